package sql

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
)

// maxRows bounds roles and attribute values. More is refused, never cut.
const maxRows = 20_000

var errTooManyRows = errors.New("it returns too many rows")

// arguments are the values behind a statement's names. Those left unset are NULL.
type arguments struct {
	login    contract.Login
	password sql.NullString
	code     cell
}

// table is a query's result, with column names in lower case.
type table struct {
	columns []string
	types   []string
	rows    [][]cell
}

// first returns a column of the first row, or an empty cell.
func (t table) first(column string) *cell {
	if at := slices.Index(t.columns, strings.ToLower(column)); at >= 0 && len(t.rows) > 0 {
		return &t.rows[0][at]
	}
	return &cell{}
}

func (b *Backend) bind(compiled statement, given arguments) []any {
	values := make([]any, len(compiled.parameters))
	for i, name := range compiled.parameters {
		switch name {
		case parameterLogin:
			values[i] = sql.NullString{String: given.login.Name, Valid: given.login.Name != ""}
		case parameterPassword:
			values[i] = given.password
		case parameterCode:
			values[i] = given.code.native
			if b.config.Driver == PostgreSQL && given.code.native != nil && given.code.binary == nil {
				values[i] = given.code.text // pgx fits text to any type, but a number only to a number.
			}
		default:
			value, sent := given.login.Parameter(strings.TrimPrefix(name, customPrefix))
			values[i] = sql.NullString{String: value, Valid: sent}
		}
	}
	return values
}

// query tries a second time on a new connection, because a pooled one may have died silently. It only reads, so that is safe.
func (b *Backend) query(ctx context.Context, compiled statement, given arguments, limit int) (table, error) {
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	values := b.bind(compiled, given)
	if b.config.Driver != SQLite {
		firstTry, cancel := context.WithTimeout(ctx, b.config.Timeout/3)
		defer cancel()
		result, err := b.readUntilDone(firstTry, compiled.text, values, limit)
		if err == nil || b.classify(err) != faultOutage || ctx.Err() != nil {
			return result, err
		}
		b.db.SetMaxIdleConns(0) // Whatever killed one idle connection has killed the others.
		b.db.SetMaxIdleConns(b.config.MaxConnections)
	}
	return b.readUntilDone(ctx, compiled.text, values, limit)
}

// readUntilDone keeps the deadline itself: when cancelled, the Oracle and SQL Server
// drivers wait for the server to agree, and SQLite sleeps on through a locked file.
func (b *Backend) readUntilDone(ctx context.Context, text string, values []any, limit int) (table, error) {
	type outcome struct {
		table
		err error
	}
	done := make(chan outcome, 1)
	go func() {
		defer func() {
			// No server's recover covers this goroutine.
			if cause := recover(); cause != nil {
				done <- outcome{err: fmt.Errorf("the driver crashed: %v", cause)}
			}
		}()
		result, err := b.read(ctx, text, values, limit)
		done <- outcome{result, err}
	}()
	select {
	case o := <-done:
		return o.table, o.err
	case <-ctx.Done():
		return table{}, fmt.Errorf("the database did not answer: %w", ctx.Err())
	}
}

func (b *Backend) read(ctx context.Context, text string, values []any, limit int) (table, error) {
	run := b.db.QueryContext
	if b.engine.readOnlyTransactions {
		transaction, err := b.db.BeginTx(ctx, &sql.TxOptions{ReadOnly: true})
		if err != nil {
			return table{}, err
		}
		defer transaction.Rollback() //nolint:errcheck // Nothing was written.
		run = transaction.QueryContext
	}
	rows, err := run(ctx, text, values...)
	if err != nil {
		return table{}, err
	}
	defer rows.Close()
	types, err := rows.ColumnTypes()
	if err != nil {
		return table{}, err
	}
	var result table
	blank := make([]cell, len(types))
	for i, column := range types {
		result.columns = append(result.columns, strings.ToLower(column.Name()))
		blank[i] = cell{columnType: strings.ToUpper(column.DatabaseTypeName()), bytesAreBinary: b.config.Driver == SQLite}
		result.types = append(result.types, blank[i].columnType)
	}
	for rows.Next() {
		if len(result.rows) == limit {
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

func (b *Backend) classify(err error) fault {
	if errors.Is(err, errTooManyRows) {
		return faultQuery
	}
	return b.engine.classify(err)
}
