// Package database runs queries. Each engine has a file, and [Pool] holds the connections to any of them.
package database

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
)

// The names of the drivers, as the configuration writes them.
const (
	SQLite     = "sqlite"
	PostgreSQL = "postgres"
	MySQL      = "mysql"
	SQLServer  = "sqlserver"
	Oracle     = "oracle"
)

// Fault says whose problem a failed query is.
type Fault int

// The faults.
const (
	FaultOutage  Fault = iota
	FaultQuery         // a missing table or column, a syntax error, a write, no privilege
	FaultAccount       // the DSN's user, password or database
	FaultInput         // a value that does not fit a type: the typed name, a parameter, or one in the row
)

// opener connects over the given sockets.
type opener func(context.Context, *sockets) (session, error)

// Engine is what differs between the kinds of database.
type Engine struct {
	Syntax     sqltext.Syntax
	ExampleDSN string
	// opener reads a DSN. timeout is the limit for each statement.
	opener func(dsn string, timeout time.Duration) (opener, error)
	// classify goes by the server's code, since its messages may be translated.
	classify func(error) Fault
	// isTimeout is set for a server that ends a statement at the timeout by itself. It recognises the server's report.
	isTimeout func(error) bool
	// takesBatches says that one connection answers several requests as soon as it does one.
	takesBatches bool
	// endsCleanly says that the driver has read the whole answer when it reports the server's refusal of a query.
	endsCleanly bool
	TLS         TLSSettings
}

// TLSSettings are an engine's words in a DSN. Those that it lacks are empty.
type TLSSettings struct {
	On, Off, TrustCA, OtherName, Unchecked, OldVersion string
}

// FaultOf says whose problem an error is.
func (e Engine) FaultOf(err error) Fault {
	if errors.Is(err, ErrTooManyRows) {
		return FaultQuery
	}
	return e.classify(err)
}

// survives reports whether a connection is fit for use after this error.
func (e Engine) survives(err error) bool {
	kind := e.classify(err)
	return e.endsCleanly && (kind == FaultQuery || kind == FaultInput || e.isTimeout != nil && e.isTimeout(err))
}

// Engines holds each engine under its driver's name.
var Engines = map[string]Engine{
	SQLite: sqliteEngine, PostgreSQL: postgresEngine, MySQL: mysqlEngine, SQLServer: sqlServerEngine, Oracle: oracleEngine,
}

var (
	plainName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	// reserved are the words of SQL that tables of users are likely to have as names.
	reserved = []string{"user", "key", "group", "order", "level", "uid", "default", "desc", "table", "check", "access"}
)

// QuoteName returns a table's or a column's name as a query must write it.
func QuoteName(driver, name string) string {
	isFolded := driver == PostgreSQL && name != strings.ToLower(name) || driver == Oracle && name != strings.ToUpper(name)
	isWord := slices.Contains(reserved, strings.ToLower(name)) || slices.Contains(sqltext.Writes, strings.ToLower(name))
	switch {
	case plainName.MatchString(name) && !isFolded && !isWord:
		return name
	case driver == MySQL:
		return "`" + strings.ReplaceAll(name, "`", "``") + "`"
	case driver == SQLServer:
		return "[" + strings.ReplaceAll(name, "]", "]]") + "]"
	}
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}
