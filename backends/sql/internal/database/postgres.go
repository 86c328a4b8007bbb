package sql

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

var postgresEngine = engine{
	syntax:     syntax{placeholder: "$", nestedComments: true, postgresStrings: true},
	exampleDSN: "postgres://user:password@host:5432/database?sslmode=verify-full",
	opener:     postgresOpener, classify: classifyPostgreSQL, isTimeout: isPostgreSQLTimeout,
	takesBatches: true, endsCleanly: true,
	tls: tlsSettings{
		on: "sslmode=verify-full", off: "sslmode=disable", trustCA: "sslrootcert=ca.pem",
		otherName: "sslmode=verify-ca", unchecked: "sslmode=require",
	},
}

func postgresOpener(dsn string, timeout time.Duration) (opener, error) {
	config, err := pgx.ParseConfig(dsn)
	if err != nil {
		return nil, err
	}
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

var errStrayAnswer = errors.New("the answer is to another question")

func (s postgresSession) close() { _ = s.conn.Close(context.Background()) }

func (s postgresSession) prepare(context.Context, []string) error { return nil }

func (s postgresSession) run(ctx context.Context, requests []request) (tables []table, err error) {
	batch, nonce := &pgx.Batch{}, rand.Text()
	batch.Queue(preamble, nonce, strconv.FormatInt(s.timeout.Milliseconds()+1, 10), s.charset.name)
	for _, r := range requests {
		if r, err = s.charset.encode(r); err != nil {
			return nil, err
		}
		batch.Queue(r.text, r.values...)
	}
	answers := s.conn.SendBatch(ctx, batch)
	defer func() { err = s.charset.explain(cmp.Or(err, answers.Close())) }()
	echo, err := s.read(answers, 1)
	if err == nil && (len(echo.rows) == 0 || len(echo.columns) == 0 || echo.rows[0][0].text != nonce) {
		err = errStrayAnswer
	}
	for i := 0; err == nil && i < len(requests); i++ {
		var result table
		result, err = s.read(answers, requests[i].limit)
		tables = append(tables, result)
	}
	return tables, err
}

func (s postgresSession) read(answers pgx.BatchResults, limit int) (result table, err error) {
	rows, err := answers.Query()
	if err != nil {
		return table{}, err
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
		if len(result.rows) == limit {
			return result, errTooManyRows
		}
		row := make([]cell, len(types))
		for i, raw := range rows.RawValues() {
			row[i].columnType, raw = result.types[i], s.charset.decode(raw)
			value, err := types[i].Codec.DecodeDatabaseSQLValue(s.conn.TypeMap(), types[i].OID, pgtype.TextFormatCode, raw)
			if err = cmp.Or(err, row[i].Scan(value)); err != nil {
				return table{}, err
			}
		}
		result.rows = append(result.rows, row)
	}
	return result, rows.Err()
}

func isPostgreSQLTimeout(err error) bool {
	const queryCanceled, lockNotAvailable = "57014", "55P03"
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (failure.Code == queryCanceled || failure.Code == lockNotAvailable)
}

func classifyPostgreSQL(err error) fault {
	if errors.Is(err, errNotInCharset) {
		return faultInput
	}
	failure, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || len(failure.Code) < 2 {
		return faultOutage
	}
	switch class := failure.Code[:2]; {
	case class == "22":
		return faultInput
	case class == "28", class == "3D":
		return faultAccount
	case slices.Contains([]string{"0A", "21", "2F", "38", "39", "3F", "42", "P0"}, class), failure.Code == "25006":
		return faultQuery
	}
	return faultOutage
}
