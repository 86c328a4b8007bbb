package sql

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"slices"
	"strings"
)

// session is one connection. Unless run returns no error, it is never used again.
type session interface {
	// run reads every answer to its end. It stops at the first request that fails, and returns what it had read.
	run(ctx context.Context, requests []request) ([]table, error)
	// prepare spares later requests a round trip, if the engine needs one for a new statement.
	prepare(ctx context.Context, statements []string) error
	close()
}

// request is a statement with its values.
type request struct {
	// key names it in errors.
	key    string
	text   string
	values []any
	// limit is the most rows that it may return.
	limit int
}

// plainSession is a session through database/sql. It holds its one connection for life, so that package's own pool,
// which trusts a driver to know when a connection is spoilt, has no say.
type plainSession struct {
	driver   Driver
	db       *sql.DB
	conn     *sql.Conn
	prepared map[string]*sql.Stmt
}

// maxPrepared is above the statements of any login, and keeps those of a check from piling up in the server.
const maxPrepared = 64

func newPlainSession(ctx context.Context, kind Driver, db *sql.DB) (session, error) {
	conn, err := db.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &plainSession{driver: kind, db: db, conn: conn, prepared: map[string]*sql.Stmt{}}, nil
}

func (s *plainSession) close() {
	_ = s.conn.Close()
	_ = s.db.Close()
}

func (s *plainSession) prepare(ctx context.Context, statements []string) error {
	for _, text := range statements {
		if s.driver != MySQL || s.prepared[text] != nil || len(s.prepared) >= maxPrepared {
			continue
		}
		prepared, err := s.conn.PrepareContext(ctx, text) //nolint:sqlclosecheck // It lasts as long as the connection.
		if err != nil {
			return err
		}
		s.prepared[text] = prepared
	}
	return nil
}

func (s *plainSession) run(ctx context.Context, requests []request) (tables []table, err error) {
	if s.driver == MySQL {
		// Without a round trip, this fails if anything has arrived since the last answer.
		err = s.conn.Raw(func(conn any) error {
			if resetter, can := conn.(driver.SessionResetter); can {
				return resetter.ResetSession(ctx)
			}
			return nil
		})
	}
	for i := 0; err == nil && i < len(requests); i++ {
		var result table
		result, err = s.read(ctx, requests[i])
		tables = append(tables, result)
	}
	return tables, err
}

func (s *plainSession) send(ctx context.Context, r request) (*sql.Rows, error) {
	if len(r.values) > 0 {
		if err := s.prepare(ctx, []string{r.text}); err != nil {
			return nil, err
		}
	}
	if prepared := s.prepared[r.text]; prepared != nil {
		return prepared.QueryContext(ctx, r.values...)
	}
	return s.conn.QueryContext(ctx, r.text, r.values...)
}

func (s *plainSession) read(ctx context.Context, r request) (result table, err error) {
	rows, err := s.send(ctx, r)
	if err != nil {
		return table{}, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	types, err := rows.ColumnTypes()
	if err != nil {
		return table{}, err
	}
	blank := make([]cell, len(types))
	for i, column := range types {
		blank[i] = cell{columnType: typeName(s.driver, column.DatabaseTypeName()), bytesAreBinary: s.driver == SQLite}
		result.addColumn(column.Name(), blank[i].columnType)
	}
	for rows.Next() {
		if len(result.rows) == r.limit {
			return result, errTooManyRows // The rows so far still serve as a sample.
		}
		row, targets := slices.Clone(blank), make([]any, len(types))
		for i := range row {
			targets[i] = &row[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return table{}, err
		}
		result.rows = append(result.rows, row)
	}
	return result, rows.Err()
}

func typeName(kind Driver, reported string) string {
	if kind == Oracle && reported == "NCHAR" {
		return "VARCHAR2" // go-ora's name for a padded column, national or not, is CHAR.
	}
	return strings.ToUpper(reported)
}
