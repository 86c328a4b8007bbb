package sql

import "context"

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
	opener     func(dsn string) (opener, error)
	// classify goes by the server's code, since its messages may be translated.
	classify func(error) fault
	// takesBatches says that one connection answers several requests as soon as it does one.
	takesBatches bool
	// endsCleanly says that the driver has read the whole answer when it reports the server's refusal of a query.
	endsCleanly bool
	tls         tlsSettings
}

// survives reports whether a connection is fit for use after this error.
func (e engine) survives(err error) bool {
	kind := e.classify(err)
	return e.endsCleanly && (kind == faultQuery || kind == faultInput)
}

var engines = map[Driver]engine{
	SQLite: sqliteEngine, PostgreSQL: postgresEngine, MySQL: mysqlEngine, SQLServer: sqlServerEngine, Oracle: oracleEngine,
}
