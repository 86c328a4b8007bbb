package database

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"golang.org/x/text/encoding/charmap"

	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/internal/base/postgres"
)

var postgresEngine = Engine{
	Syntax:     sqltext.Syntax{Placeholder: "$", NestedComments: true, PostgresStrings: true},
	ExampleDSN: "postgres://user:password@host:5432/database?sslmode=verify-full",
	opener:     postgresOpener, classify: classifyPostgreSQL, isTimeout: isPostgreSQLTimeout,
	takesBatches: true, endsCleanly: true,
	TLS: TLSSettings{
		On: "sslmode=verify-full", Off: "sslmode=disable", TrustCA: "sslrootcert=ca.pem",
		OtherName: "sslmode=verify-ca", Unchecked: "sslmode=require",
	},
}

func postgresOpener(dsn string, timeout time.Duration) (opener, error) {
	config, err := pgx.ParseConfig(dsn)
	if err != nil {
		return nil, err
	}
	postgres.ShareTime(config, timeout)
	named := config.RuntimeParams["client_encoding"]
	// pgx sends UTF-8 and does not say so, which garbles text on a LATIN1 database.
	config.RuntimeParams["client_encoding"] = "UTF8"
	// Nothing is prepared, so a query needs one round trip and leaves nothing behind in a pooler's connection.
	config.DefaultQueryExecMode = pgx.QueryExecModeExec
	return func(ctx context.Context, s *sockets) (session, error) {
		own := config.Copy()
		own.DialFunc, own.TLSConfig = s.DialContext, s.watching(own.TLSConfig)
		conn, err := pgx.ConnectConfig(ctx, own)
		if err != nil {
			return nil, err
		}
		return postgresSession{conn, timeout, chooseCharset(conn.PgConn().ParameterStatus("server_encoding"), named)}, nil
	}, nil
}

type postgresSession struct {
	conn    *pgx.Conn
	timeout time.Duration
	charset charset
}

// preamble holds for its batch alone, which is one transaction. Its echo shows that the answer is to this batch.
// The timeout ends a query that waits for a lock, because the server does not notice a client that has left.
const preamble = "SELECT $1::text, set_config('transaction_read_only', 'on', true), " +
	"set_config('datestyle', 'ISO', true), set_config('bytea_output', 'hex', true), " +
	"set_config('statement_timeout', $2, true), set_config('client_encoding', $3, true)"

func (s postgresSession) close() { _ = s.conn.Close(context.Background()) }

func (s postgresSession) prepare(context.Context, string) error { return nil }

func (s postgresSession) run(ctx context.Context, requests []Request) (tables []Table, err error) {
	batch, nonce := &pgx.Batch{}, rand.Text()
	batch.Queue(preamble, nonce, strconv.FormatInt(s.timeout.Milliseconds()+1, 10), s.charset.name)
	for _, r := range requests {
		if r, err = s.charset.encode(r); err != nil {
			return nil, err
		}
		batch.Queue(r.Text, r.Values...)
	}
	answers := s.conn.SendBatch(ctx, batch)
	defer func() { err = s.charset.explain(cmp.Or(err, answers.Close())) }()
	echo, err := s.read(answers, 1)
	if err == nil && (len(echo.Rows) == 0 || len(echo.Columns) == 0 || echo.Rows[0][0].Text != nonce) {
		err = errors.New("the answer is to another question")
	}
	for i := 0; err == nil && i < len(requests); i++ {
		var result Table
		result, err = s.read(answers, requests[i].Limit)
		tables = append(tables, result)
	}
	return tables, err
}

func (s postgresSession) read(answers pgx.BatchResults, limit int) (result Table, err error) {
	rows, err := answers.Query()
	if err != nil {
		return Table{}, err
	}
	defer rows.Close()
	var types []*pgtype.Type
	for _, field := range rows.FieldDescriptions() {
		known, found := s.conn.TypeMap().TypeForOID(field.DataTypeOID)
		if !found {
			known = &pgtype.Type{Codec: pgtype.TextCodec{}, OID: field.DataTypeOID}
		}
		types = append(types, known)
		result.addColumn(string(s.charset.decode([]byte(field.Name))), strings.ToUpper(known.Name))
	}
	for rows.Next() {
		if len(result.Rows) == limit {
			return result, ErrTooManyRows
		}
		row := make([]Cell, len(types))
		for i, raw := range rows.RawValues() {
			row[i].columnType, raw = result.Types[i], s.charset.decode(raw)
			value, err := types[i].Codec.DecodeDatabaseSQLValue(s.conn.TypeMap(), types[i].OID, pgtype.TextFormatCode, raw)
			if err = cmp.Or(err, row[i].Scan(value)); err != nil {
				return Table{}, err
			}
		}
		result.Rows = append(result.Rows, row)
	}
	return result, rows.Err()
}

func isPostgreSQLTimeout(err error) bool {
	const queryCanceled, lockNotAvailable = "57014", "55P03"
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (failure.Code == queryCanceled || failure.Code == lockNotAvailable)
}

func classifyPostgreSQL(err error) Fault {
	if errors.Is(err, errNotInCharset) {
		return FaultInput
	}
	failure, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || len(failure.Code) < 2 {
		return FaultOutage
	}
	switch class := failure.Code[:2]; {
	case class == "22":
		return FaultInput
	case class == "28", class == "3D":
		return FaultAccount
	case slices.Contains([]string{"0A", "21", "2F", "38", "39", "3F", "42", "P0"}, class), failure.Code == "25006":
		return FaultQuery
	}
	return FaultOutage
}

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

// SQLASCIIAdvice tells the administrator how to name the encoding.
const SQLASCIIAdvice = "the database's encoding is SQL_ASCII, so PostgreSQL does not know how its accents are " +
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

func (c charset) encode(r Request) (Request, error) {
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
	r.Text, r.Values = convert(r.Text), slices.Clone(r.Values)
	for i, value := range r.Values {
		switch value := value.(type) {
		case string:
			r.Values[i] = convert(value)
		case sql.NullString:
			r.Values[i] = sql.NullString{String: convert(value.String), Valid: value.Valid}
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
		return fmt.Errorf("%w; %s", err, SQLASCIIAdvice)
	}
	return err
}
