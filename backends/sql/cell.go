package sql

import (
	"database/sql/driver"
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	mssql "github.com/microsoft/go-mssqldb"

	"github.com/gambridge/gambridge/contract"
)

// cell is one value of a row. NULL reads as empty.
type cell struct {
	// columnType is the engine's name for it, in upper case. It is set before Scan.
	columnType string
	// bytesAreBinary is for SQLite, whose driver gives bytes for blobs alone, whatever was declared.
	bytesAreBinary bool
	// text has lost the padding of a CHAR column. Bytes that are not text are hexadecimal.
	text string
	// binary is set for a binary column.
	binary []byte
	// native is what to bind when the value goes back into a query.
	native driver.Value
}

// Scan implements sql.Scanner.
func (c *cell) Scan(value any) error {
	c.native = value
	switch value := value.(type) {
	case nil:
	case string:
		c.text = strings.TrimRight(value, " ")
	case []byte:
		return c.scanBytes(slices.Clone(value))
	case float64:
		c.text = strconv.FormatFloat(value, 'f', -1, 64)
	case time.Time:
		c.text = formatTime(value)
	default:
		c.text = fmt.Sprint(value)
	}
	return nil
}

// scanBytes exists because several drivers give bytes for text and decimals too.
func (c *cell) scanBytes(value []byte) error {
	text := string(value)
	c.native, c.text = text, strings.TrimRight(text, " ")
	switch {
	case c.columnType == "UNIQUEIDENTIFIER":
		var id mssql.UniqueIdentifier
		err := id.Scan(value)
		c.native, c.text = id.String(), strings.ToLower(id.String())
		return err
	case c.columnType == "BIT" && len(value) == 1 && value[0] <= 1:
		c.text = strconv.Itoa(int(value[0]))
	case c.bytesAreBinary || isBinaryType(c.columnType):
		c.native, c.binary, c.text = value, value, text
		if contract.CleanText(text) != text {
			c.text = hex.EncodeToString(value)
		}
	}
	return nil
}

func isBinaryType(name string) bool {
	return slices.ContainsFunc([]string{"BLOB", "BINARY", "BYTEA", "RAW", "IMAGE"}, func(part string) bool {
		return strings.Contains(name, part)
	})
}

// lostSpaces reports trailing spaces that were part of the value, and not the padding of a CHAR column.
func (c *cell) lostSpaces() bool {
	original, isText := c.native.(string)
	isPadded := strings.Contains(c.columnType, "CHAR") && !strings.Contains(c.columnType, "VAR")
	return isText && !isPadded && strings.HasSuffix(original, " ")
}

func (c *cell) bytes() []byte {
	if c.binary != nil {
		return c.binary
	}
	return []byte(c.text)
}

func formatTime(value time.Time) string {
	switch hour, minute, second := value.Clock(); {
	case value.IsZero():
		return ""
	case hour+minute+second == 0:
		return value.Format(time.DateOnly)
	}
	return value.Format(time.RFC3339)
}
