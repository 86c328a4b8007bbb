package sql

import (
	"context"
	"errors"
	"time"
)

// Driver names a database engine.
type Driver string

// The engines.
const (
	SQLite     Driver = "sqlite"
	PostgreSQL Driver = "postgres"
	MySQL      Driver = "mysql" // and MariaDB
	SQLServer  Driver = "sqlserver"
	Oracle     Driver = "oracle"
)

// Drivers lists every engine.
func Drivers() []Driver { return []Driver{SQLite, PostgreSQL, MySQL, SQLServer, Oracle} }

// fault says whose problem a failed query is.
type fault int

const (
	faultOutage  fault = iota
	faultQuery         // a missing table or column, a syntax error, a write, no privilege
	faultAccount       // the DSN's user, password or database
	faultInput         // a value that does not fit a type: the typed name, a parameter, or one in the row
)

// opener connects over the given sockets.
type opener func(context.Context, *sockets) (session, error)

type engine struct {
	syntax     syntax
	exampleDSN string
	// opener reads a DSN. timeout is the limit for each statement.
	opener func(dsn string, timeout time.Duration) (opener, error)
	// classify goes by the server's code, since its messages may be translated.
	classify func(error) fault
	// isTimeout is set for a server that ends a statement at the timeout by itself. It recognises the server's report.
	isTimeout func(error) bool
	// takesBatches says that one connection answers several requests as soon as it does one.
	takesBatches bool
	// endsCleanly says that the driver has read the whole answer when it reports the server's refusal of a query.
	endsCleanly bool
	tls         tlsSettings
}

// faultOf is classify, for the errors of this package too.
func (e engine) faultOf(err error) fault {
	if errors.Is(err, errTooManyRows) {
		return faultQuery
	}
	return e.classify(err)
}

// survives reports whether a connection is fit for use after this error.
func (e engine) survives(err error) bool {
	kind := e.classify(err)
	return e.endsCleanly && (kind == faultQuery || kind == faultInput || e.isTimeout != nil && e.isTimeout(err))
}

var engines = map[Driver]engine{
	SQLite: sqliteEngine, PostgreSQL: postgresEngine, MySQL: mysqlEngine, SQLServer: sqlServerEngine, Oracle: oracleEngine,
}
