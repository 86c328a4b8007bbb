package sql

import (
	"context"
	"database/sql"
	"errors"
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
	// spelled holds the names as the database has them.
	spelled []string
	types   []string
	rows    [][]cell
}

func (t *table) addColumn(name, columnType string) {
	t.columns, t.types = append(t.columns, strings.ToLower(name)), append(t.types, columnType)
	t.spelled = append(t.spelled, name)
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

func (b *Backend) request(compiled statement, given arguments, limit int) request {
	return request{key: compiled.key, text: compiled.text, values: b.bind(compiled, given), limit: limit}
}

// query returns the rows so far with errTooManyRows.
func (b *Backend) query(ctx context.Context, compiled statement, given arguments, limit int) (table, error) {
	tables, err := b.queryAll(ctx, b.request(compiled, given, limit))
	if len(tables) == 0 {
		return table{}, err
	}
	return tables[0], err
}

// queryAll answers the requests within the timeout, which includes the wait for a connection.
func (b *Backend) queryAll(ctx context.Context, requests ...request) ([]table, error) {
	if len(requests) == 0 {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	return b.pool.run(ctx, requests)
}

func (b *Backend) classify(err error) fault { return b.engine.faultOf(err) }
