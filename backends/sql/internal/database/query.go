package database

import (
	"cmp"
	"context"
	"crypto/x509"
	"database/sql"
	"database/sql/driver"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	mssql "github.com/microsoft/go-mssqldb"

	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/contract"
)

// MaxRows bounds roles and attribute values. More is refused, never cut.
const MaxRows = 20_000

// ErrTooManyRows says that a query has more rows than its request's limit.
var ErrTooManyRows = errors.New("it returns too many rows")

// Arguments are the values behind a statement's names. Those left unset are NULL.
type Arguments struct {
	Login    contract.Login
	Password sql.NullString
	Code     Cell
}

// Request gives a statement its values, and the most rows that it may return.
func (p *Pool) Request(compiled sqltext.Statement, given Arguments, limit int) Request {
	values := make([]any, len(compiled.Parameters))
	for i, name := range compiled.Parameters {
		switch name {
		case sqltext.Login:
			values[i] = sql.NullString{String: given.Login.Name, Valid: given.Login.Name != ""}
		case sqltext.Password:
			values[i] = given.Password
		case sqltext.Code:
			values[i] = given.Code.Native
			if p.Driver == PostgreSQL && given.Code.Native != nil && given.Code.binary == nil {
				values[i] = given.Code.Text // pgx fits text to any type, but a number only to a number.
			}
		default:
			value, sent := given.Login.Parameter(strings.TrimPrefix(name, sqltext.CustomPrefix))
			values[i] = sql.NullString{String: value, Valid: sent}
		}
	}
	return Request{key: compiled.Key, Text: compiled.Text, Values: values, Limit: limit}
}

// Query returns the rows so far with [ErrTooManyRows].
func (p *Pool) Query(ctx context.Context, compiled sqltext.Statement, given Arguments, limit int) (Table, error) {
	tables, err := p.QueryAll(ctx, p.Request(compiled, given, limit))
	if len(tables) == 0 {
		return Table{}, err
	}
	return tables[0], err
}

// QueryText compiles a query and runs it. It is for diagnosis: the queries of a login are compiled once.
func (p *Pool) QueryText(ctx context.Context, query string, given Arguments) (Table, error) {
	compiled, err := p.Syntax.Compile(query, sqltext.AnyParameter)
	if err != nil {
		return Table{}, err
	}
	return p.Query(ctx, compiled, given, MaxRows)
}

// QueryAll answers the requests within the timeout, which includes the wait for a connection.
func (p *Pool) QueryAll(ctx context.Context, requests ...Request) ([]Table, error) {
	if len(requests) == 0 {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, p.Timeout)
	defer cancel()
	return p.run(ctx, requests)
}

// SelectValues returns a query for one row from no table.
func (p *Pool) SelectValues(values string) string {
	if p.Driver == Oracle {
		return "SELECT " + values + " FROM dual"
	}
	return "SELECT " + values
}

// Facts are what a connection shows about itself.
type Facts struct {
	// IsExposed says that queries travel to another machine without encryption.
	IsExposed bool
	// IsCharsetAssumed says that the session had to guess how the database stores text. See [SQLASCIIAdvice].
	IsCharsetAssumed bool
	// Certificate is the server's that ends first, or nil.
	Certificate *x509.Certificate
}

// Inspect runs an empty query on one connection, and describes that connection.
func (p *Pool) Inspect(ctx context.Context) (Facts, error) {
	ctx, cancel := context.WithTimeout(ctx, p.Timeout)
	defer cancel()
	l, err := p.acquire(ctx)
	if err != nil {
		return Facts{}, err
	}
	var found atomic.Pointer[Facts] // The query may end after this function has given up.
	err = p.start(l, 1, func(ctx context.Context, c connection) ([]Table, error) {
		tables, err := c.run(ctx, []Request{{Text: p.SelectValues("1"), Limit: 1}})
		socket := c.sockets.last()
		postgres, _ := c.session.(postgresSession)
		found.Store(&Facts{
			IsExposed:        socket != nil && socket.isExposed() && (p.Driver != Oracle || !hasOracleEncryption(p.DSN)),
			IsCharsetAssumed: postgres.charset.isAssumed, Certificate: c.sockets.certificate.Load(),
		})
		return tables, err
	}).wait(ctx).err
	return *cmp.Or(found.Load(), &Facts{}), err
}

// Table is a query's result, with column names in lower case.
type Table struct {
	Columns []string
	// Spelled holds the names as the database has them.
	Spelled []string
	Types   []string
	Rows    [][]Cell
}

func (t *Table) addColumn(name, columnType string) {
	t.Columns, t.Types = append(t.Columns, strings.ToLower(name)), append(t.Types, columnType)
	t.Spelled = append(t.Spelled, name)
}

// First returns a column of the first row, or an empty cell.
func (t Table) First(column string) *Cell {
	if at := slices.Index(t.Columns, strings.ToLower(column)); at >= 0 && len(t.Rows) > 0 {
		return &t.Rows[0][at]
	}
	return &Cell{}
}

// Cell is one value of a row. NULL reads as empty.
type Cell struct {
	// columnType is the engine's name for it, in upper case. It is set before Scan.
	columnType string
	// bytesAreBinary is for SQLite, whose driver gives bytes for blobs alone, whatever was declared.
	bytesAreBinary bool
	// Text has lost the padding of a CHAR column. Bytes that are not text are hexadecimal.
	Text string
	// binary is set for a binary column.
	binary []byte
	// Native is what to bind when the value goes back into a query.
	Native driver.Value
}

// Scan implements sql.Scanner.
func (c *Cell) Scan(value any) error {
	c.Native = value
	switch value := value.(type) {
	case nil:
	case string:
		c.Text = strings.TrimRight(value, " ")
	case []byte:
		return c.scanBytes(slices.Clone(value))
	case float64:
		c.Text = strconv.FormatFloat(value, 'f', -1, 64)
	case time.Time:
		c.Text = formatTime(value)
	default:
		c.Text = fmt.Sprint(value)
	}
	return nil
}

// scanBytes exists because several drivers give bytes for text and decimals too.
func (c *Cell) scanBytes(value []byte) error {
	text := string(value)
	c.Native, c.Text = text, strings.TrimRight(text, " ")
	switch {
	case c.columnType == "UNIQUEIDENTIFIER":
		var id mssql.UniqueIdentifier
		err := id.Scan(value)
		c.Native, c.Text = id.String(), strings.ToLower(id.String())
		return err
	case c.columnType == "BIT" && len(value) == 1 && value[0] <= 1:
		c.Text = strconv.Itoa(int(value[0]))
	case c.bytesAreBinary || isBinaryType(c.columnType):
		c.Native, c.binary, c.Text = value, value, text
		if contract.CleanText(text) != text {
			c.Text = hex.EncodeToString(value)
		}
	}
	return nil
}

func isBinaryType(name string) bool {
	return slices.ContainsFunc([]string{"BLOB", "BINARY", "BYTEA", "RAW", "IMAGE"}, func(part string) bool {
		return strings.Contains(name, part)
	})
}

// LostSpaces reports trailing spaces that were part of the value, and not the padding of a CHAR column.
func (c *Cell) LostSpaces() bool {
	original, isText := c.Native.(string)
	isPadded := strings.Contains(c.columnType, "CHAR") && !strings.Contains(c.columnType, "VAR")
	return isText && !isPadded && strings.HasSuffix(original, " ")
}

// Bytes returns a binary value as it is, and any other as its text.
func (c *Cell) Bytes() []byte {
	if c.binary != nil {
		return c.binary
	}
	return []byte(c.Text)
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
