//go:build unix

package testserver

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"slices"
	"testing"
	"unicode/utf16"
)

// TDS is a scripted stand-in for SQL Server, written from its protocol's specification, MS-TDS. It runs no SQL.
type TDS struct {
	// Certificate turns TLS on: for the whole connection if the client asks for that, and else for the login.
	Certificate *Certificate
	// OnlyCipher makes it an old Windows, which has TLS 1.0 with this one cipher suite.
	OnlyCipher uint16
	// Answer is called for each query. The password must be [Password].
	Answer func(TDSQuery) TDSAnswer
}

// TDSQuery is what the driver sent.
type TDSQuery struct {
	Text string
	// Values holds text as it is, NULL as <null>, and any other value's bytes in hexadecimal.
	Values    []string
	Encrypted bool
}

// The kinds of message.
const (
	tdsBatch    = 1
	tdsCall     = 3
	tdsReply    = 4
	tdsPrelogin = 18
)

// Start returns the address.
func (s TDS) Start(t testing.TB) string {
	t.Helper()
	listener := Listen(t)
	go func() {
		for {
			connection, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer connection.Close()
				_ = s.serve(connection) // A test sees any failure from the client's side.
			}()
		}
	}()
	return listener.Addr().String()
}

func (s TDS) serve(raw net.Conn) error {
	forLogin, forQueries, err := s.agreeOnTLS(raw)
	if err != nil {
		return err
	}
	_, login, err := readTDS(forLogin)
	if err != nil {
		return err
	}
	if tdsPassword(login) != Password {
		return writeTDS(forQueries, tdsReply, TDSAnswer{Error: 18456, Severity: 14}.encode())
	}
	if err := writeTDS(forQueries, tdsReply, slices.Concat(tdsLoginAccepted(), TDSAnswer{}.encode())); err != nil {
		return err
	}
	for {
		kind, message, err := readTDS(forQueries)
		if err != nil || kind != tdsBatch && kind != tdsCall { // Such as an attention, which a stalled server ignores.
			return cmp.Or(err, errors.New("not a query"))
		}
		query := readTDSQuery(kind, message)
		query.Encrypted = forQueries != raw
		if err := writeTDS(forQueries, tdsReply, s.Answer(query).encode()); err != nil {
			return err
		}
	}
}

func (s TDS) agreeOnTLS(raw net.Conn) (forLogin, forQueries net.Conn, err error) {
	const optionEncryption, optionSize, off, unsupported = 1, 5, 0, 2
	_, options, err := readTDS(raw)
	if err != nil {
		return nil, nil, err
	}
	var wish byte
	for at := 0; options[at] != 0xFF; at += optionSize {
		if options[at] == optionEncryption {
			wish = options[binary.BigEndian.Uint16(options[at+1:])]
		}
	}
	if s.Certificate == nil {
		wish = unsupported
	}
	if err := writeTDS(raw, tdsReply, []byte{optionEncryption, 0, optionSize + 1, 0, 1, 0xFF, wish}); err != nil ||
		wish == unsupported {
		return raw, raw, err
	}
	carrier := &tdsHandshake{Conn: raw}
	settings := &tls.Config{Certificates: []tls.Certificate{s.Certificate.Pair}, MaxVersion: tls.VersionTLS12}
	if s.OnlyCipher != 0 {
		settings.MinVersion, settings.MaxVersion = tls.VersionTLS10, tls.VersionTLS10
		settings.CipherSuites = []uint16{s.OnlyCipher}
	}
	secured := tls.Server(carrier, settings)
	err = secured.Handshake() //nolint:noctx // It ends with the connection.
	if carrier.isOver = true; wish == off {
		return secured, raw, err
	}
	return secured, secured, err
}

// tdsHandshake carries TLS's handshake inside prelogin messages.
type tdsHandshake struct {
	net.Conn
	unread bytes.Buffer
	isOver bool
}

func (c *tdsHandshake) Read(buffer []byte) (int, error) {
	if c.isOver {
		return c.Conn.Read(buffer)
	}
	if c.unread.Len() == 0 {
		_, message, err := readTDS(c.Conn)
		if err != nil {
			return 0, err
		}
		c.unread.Write(message)
	}
	return c.unread.Read(buffer)
}

func (c *tdsHandshake) Write(data []byte) (int, error) {
	if c.isOver {
		return c.Conn.Write(data)
	}
	const alertRecord = 21
	if data[0] == alertRecord {
		return 0, errors.New("like Windows, this server hangs up without an alert")
	}
	return len(data), writeTDS(c.Conn, tdsPrelogin, data)
}

const tdsHeader, tdsLastPacket = 8, 1

func readTDS(from io.Reader) (kind byte, message []byte, err error) {
	for header := make([]byte, tdsHeader); header[1]&tdsLastPacket == 0; kind = header[0] {
		if _, err := io.ReadFull(from, header); err != nil {
			return 0, nil, err
		}
		packet := make([]byte, binary.BigEndian.Uint16(header[2:])-tdsHeader)
		if _, err := io.ReadFull(from, packet); err != nil {
			return 0, nil, err
		}
		message = append(message, packet...)
	}
	return kind, message, nil
}

// writeTDS takes a message that fits one packet.
func writeTDS(to io.Writer, kind byte, message []byte) error {
	header := binary.BigEndian.AppendUint16([]byte{kind, tdsLastPacket}, uint16(tdsHeader+len(message)))
	_, err := to.Write(slices.Concat(header, []byte{0, 0, 1, 0}, message))
	return err
}

func fromWide(data []byte) string {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = binary.LittleEndian.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

func wide(text string) (data []byte) {
	for _, unit := range utf16.Encode([]rune(text)) {
		data = binary.LittleEndian.AppendUint16(data, unit)
	}
	return data
}

func tdsPassword(login []byte) string {
	const place = 44
	start, length := binary.LittleEndian.Uint16(login[place:]), binary.LittleEndian.Uint16(login[place+2:])
	hidden := slices.Clone(login[start : start+2*length])
	for i, b := range hidden {
		b ^= 0xA5
		hidden[i] = b<<4 | b>>4
	}
	return fromWide(hidden)
}
