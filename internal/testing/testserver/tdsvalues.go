//go:build unix

package testserver

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"time"
)

// The types of TDS.
const (
	tdsGUID      = 0x24
	tdsBit       = 0x68
	tdsDecimal   = 0x6A
	tdsDateTime  = 0x6F
	tdsVarBinary = 0xA5
	tdsNVarChar  = 0xE7
	tdsNChar     = 0xEF
	tdsNull      = 0xFFFF
)

var tdsCollation = []byte{0x09, 0x04, 0xD0, 0x00, 0x34}

func word(n int) []byte { return binary.LittleEndian.AppendUint16(nil, uint16(n)) }

func long(n int) []byte { return binary.LittleEndian.AppendUint32(nil, uint32(n)) }

// readTDSQuery reads a batch, or a call of sp_executesql: the text, the declarations, and then the values.
func readTDSQuery(kind byte, message []byte) TDSQuery {
	rest := bytes.NewBuffer(message[binary.LittleEndian.Uint32(message):])
	if kind == tdsBatch {
		return TDSQuery{Text: fromWide(rest.Bytes())}
	}
	const procedureAndFlags = 6
	rest.Next(procedureAndFlags)
	var values []string
	for rest.Len() > 0 {
		rest.Next(2*int(rest.Next(1)[0]) + 1) // Its name and status.
		values = append(values, readTDSValue(rest))
	}
	return TDSQuery{Text: values[0], Values: values[2:]}
}

func readTDSValue(rest *bytes.Buffer) string {
	const null = "<null>"
	kind, show := rest.Next(1)[0], hex.EncodeToString
	if kind == 0x1F {
		return null
	}
	if kind != tdsNVarChar && kind != tdsVarBinary {
		return show(rest.Next(int(rest.Next(2)[1])))
	}
	isChunked := binary.LittleEndian.Uint16(rest.Next(2)) == tdsNull
	if kind == tdsNVarChar {
		rest.Next(len(tdsCollation))
		show = fromWide
	}
	if !isChunked {
		if size := binary.LittleEndian.Uint16(rest.Next(2)); size != tdsNull {
			return show(rest.Next(int(size)))
		}
		return null
	}
	if int64(binary.LittleEndian.Uint64(rest.Next(8))) == -1 {
		return null
	}
	var data []byte
	for {
		chunk := rest.Next(int(binary.LittleEndian.Uint32(rest.Next(4))))
		if data = append(data, chunk...); len(chunk) == 0 {
			return show(data)
		}
	}
}

// TDSAnswer is an error, or else at most one row.
type TDSAnswer struct {
	Error    int
	Severity byte
	Row      []TDSValue
	// IsEmpty sends the row's columns alone.
	IsEmpty bool
}

// TDSValue is a column with its value.
type TDSValue struct {
	name            string
	typeInfo, value []byte
}

func short(text string) []byte { return append([]byte{byte(len(wide(text)) / 2)}, wide(text)...) }

func (a TDSAnswer) encode() []byte {
	const columns, row, failure, done, failed = 0x81, 0xD1, 0xAA, 0xFD, 2
	end := func(status int) []byte { return slices.Concat([]byte{done}, word(status), make([]byte, 10)) }
	if a.Error != 0 {
		const message = "Un mensaje traducido."
		body := slices.Concat(long(a.Error), []byte{1, a.Severity},
			word(len(message)), wide(message), short(""), short(""), long(1))
		return slices.Concat([]byte{failure}, word(len(body)), body, end(failed))
	}
	if len(a.Row) == 0 {
		return end(0)
	}
	head, values := append([]byte{columns}, word(len(a.Row))...), []byte{row}
	for _, v := range a.Row {
		head, values = slices.Concat(head, long(0), word(1), v.typeInfo, short(v.name)), append(values, v.value...)
	}
	if a.IsEmpty {
		values = nil
	}
	return slices.Concat(head, values, end(0))
}

func tdsLoginAccepted() []byte {
	body := slices.Concat([]byte{1, 0x74, 0, 0, 4}, short("scripted"), []byte{16, 0, 0, 0})
	return slices.Concat([]byte{0xAD}, word(len(body)), body)
}

func fixed(name string, typeInfo, value []byte) TDSValue {
	return TDSValue{name, typeInfo, append([]byte{byte(len(value))}, value...)}
}

func varying(name string, kind byte, collation, value []byte) TDSValue {
	return TDSValue{name, slices.Concat([]byte{kind}, word(800), collation), append(word(len(value)), value...)}
}

// NVarChar makes a value of that type, as do the functions after it.
func NVarChar(name, text string) TDSValue {
	return varying(name, tdsNVarChar, tdsCollation, wide(text))
}

// NChar takes the text with its padding.
func NChar(name, text string) TDSValue { return varying(name, tdsNChar, tdsCollation, wide(text)) }

// VarBinary takes bytes.
func VarBinary(name string, data []byte) TDSValue { return varying(name, tdsVarBinary, nil, data) }

// UniqueIdentifier takes the 16 bytes as they travel, the first three groups reversed.
func UniqueIdentifier(name string, data []byte) TDSValue {
	return fixed(name, []byte{tdsGUID, 16}, data)
}

// Bit takes 0 or 1.
func Bit(name string, value byte) TDSValue { return fixed(name, []byte{tdsBit, 1}, []byte{value}) }

// Decimal takes a positive number without its point.
func Decimal(name string, digits int, scale byte) TDSValue {
	return fixed(name, []byte{tdsDecimal, 5, 9, scale}, append([]byte{1}, long(digits)...))
}

// DateTime takes a time in UTC.
func DateTime(name string, at time.Time) TDSValue {
	const day, ticks = 24 * time.Hour, 300
	since := at.Sub(time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC))
	return fixed(name, []byte{tdsDateTime, 8}, append(long(int(since/day)), long(int(since%day/time.Second)*ticks)...))
}
