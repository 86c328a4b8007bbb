package sql

import (
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/text/encoding/charmap"
)

// charset is the encoding in which a session talks to PostgreSQL. The server normally converts text to UTF-8.
// A database with the encoding SQL_ASCII does not know what its bytes mean, so the session converts them itself.
type charset struct {
	name string
	// table is nil for UTF-8.
	table *charmap.Charmap
	// isAssumed says that the database is SQL_ASCII, and that the DSN does not say what its text is.
	isAssumed bool
}

var legacyCharsets = map[string]*charmap.Charmap{
	"LATIN1": charmap.ISO8859_1, "LATIN2": charmap.ISO8859_2, "LATIN9": charmap.ISO8859_15,
	"WIN1250": charmap.Windows1250, "WIN1251": charmap.Windows1251, "WIN1252": charmap.Windows1252,
}

const sqlASCIIAdvice = "the database's encoding is SQL_ASCII, so PostgreSQL does not know how its accents are " +
	"stored; say how in dsn, with client_encoding=LATIN1, WIN1252 or UTF8"

var errNotInCharset = errors.New("a character does not exist in the client_encoding of dsn")

// chooseCharset takes the server's encoding and the DSN's client_encoding.
func chooseCharset(server, named string) charset {
	named = strings.ToUpper(strings.ReplaceAll(named, "-", ""))
	if table := legacyCharsets[named]; server == "SQL_ASCII" && table != nil {
		return charset{name: named, table: table}
	}
	return charset{name: "UTF8", isAssumed: server == "SQL_ASCII" && named != "UTF8"}
}

func (c charset) encode(r request) (request, error) {
	if c.table == nil {
		return r, nil
	}
	var failure error
	convert := func(text string) string {
		encoded, err := c.table.NewEncoder().String(text)
		if err != nil {
			failure = errNotInCharset
		}
		return encoded
	}
	r.text, r.values = convert(r.text), slices.Clone(r.values)
	for i, value := range r.values {
		switch value := value.(type) {
		case string:
			r.values[i] = convert(value)
		case sql.NullString:
			r.values[i] = sql.NullString{String: convert(value.String), Valid: value.Valid}
		}
	}
	return r, failure
}

// decode keeps nil, which is NULL, apart from empty text.
func (c charset) decode(raw []byte) []byte {
	if c.table == nil || len(raw) == 0 {
		return raw
	}
	decoded, _ := c.table.NewDecoder().Bytes(raw) // A table of single bytes decodes any input.
	return decoded
}

// explain adds the remedy to the server's complaint about text that is not UTF-8.
func (c charset) explain(err error) error {
	const invalidByteSequence = "22021"
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok && c.isAssumed && failure.Code == invalidByteSequence {
		return fmt.Errorf("%w; %s", err, sqlASCIIAdvice)
	}
	return err
}
