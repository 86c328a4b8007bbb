package database

import (
	"context"
	"crypto/tls"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"os"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/internal/base/certs"
)

var mysqlEngine = Engine{
	Syntax:     sqltext.Syntax{Placeholder: "?", BackslashEscapes: true, HashComments: true, Backticks: true},
	ExampleDSN: "user:password@tcp(host:3306)/database?tls=true",
	opener:     mysqlOpener, classify: classifyMySQL, isTimeout: isMySQLTimeout, endsCleanly: true,
	TLS: TLSSettings{On: "tls=true", Off: "tls=false", TrustCA: "sslca=ca.pem", Unchecked: "tls=skip-verify"},
}

// caFile is a path, whose slashes the driver would take for the one before the database.
var caFile = regexp.MustCompile(`[?&]sslca=[^&]*`)

func mysqlOpener(dsn string, timeout time.Duration) (opener, error) {
	config, err := mysql.ParseDSN(caFile.ReplaceAllStringFunc(dsn, strings.NewReplacer("/", "%2F").Replace))
	if err != nil {
		return nil, err
	}
	config.Logger = &mysql.NopLogger{} // Failures reach the login's own log line.
	config.InterpolateParams, config.MultiStatements = false, false
	if err := trustCAFile(config); err != nil {
		return nil, err
	}
	return func(ctx context.Context, s *sockets) (session, error) {
		own := config.Clone()
		own.DialFunc, own.TLS = s.DialContext, s.watching(own.TLS)
		connector, err := mysql.NewConnector(own)
		if err != nil {
			return nil, err
		}
		opened, err := newPlainSession(ctx, MySQL, sql.OpenDB(connector))
		if err != nil {
			return nil, err
		}
		if _, err := opened.run(ctx, mysqlSettings(timeout)); err != nil {
			opened.close()
			return nil, err
		}
		return opened, nil
	}, nil
}

// mysqlSettings prepares a new session.
//
// Without autocommit, every login would see the table as the first one did. The time limits end a query that waits
// for a lock, because the server does not notice a client that has left. MySQL and MariaDB name the limit differently,
// and each reads only its own comment. The session is read-only as a whole: a read-only transaction for each query
// would cost two round trips, and a lasting one would hold up ALTER TABLE.
func mysqlSettings(timeout time.Duration) []Request {
	limits := fmt.Sprintf("SET SESSION autocommit = 1, lock_wait_timeout = %.0f "+
		"/*!50708 , max_execution_time = %d */ /*M!100101 , max_statement_time = %.3f */",
		math.Ceil(timeout.Seconds()), timeout.Milliseconds()+1, timeout.Seconds()+0.001)
	return []Request{{Text: limits}, {Text: "SET SESSION TRANSACTION READ ONLY"}}
}

// trustCAFile reads sslca, our own addition: the driver's DSN has no way to name a CA.
func trustCAFile(config *mysql.Config) error {
	path, named := config.Params["sslca"]
	if !named {
		return nil
	}
	delete(config.Params, "sslca")
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	authorities, err := certs.Parse(data)
	config.TLS, config.AllowFallbackToPlaintext = &tls.Config{RootCAs: certs.Pool(authorities)}, false
	return err
}

func classifyMySQL(err error) Fault {
	failure, ok := errors.AsType[*mysql.MySQLError](err)
	if !ok {
		return FaultOutage
	}
	switch class := string(failure.SQLState[:2]); {
	case slices.Contains([]uint16{1044, 1045, 1046, 1049, 1130, 1698, 1820, 1862, 3118, 3159, 4151}, failure.Number):
		return FaultAccount
	case failure.Number == 1203, failure.Number == 1226: // Too many connections, though in the class of syntax errors.
		return FaultOutage
	case IsCharacterSetError(err), class == "22":
		return FaultInput
	case slices.Contains([]string{"21", "23", "25", "42"}, class), failure.Number == 1111, failure.Number == 1356:
		return FaultQuery
	}
	return FaultOutage
}

func hasMySQLNumber(err error, numbers ...uint16) bool {
	failure, ok := errors.AsType[*mysql.MySQLError](err)
	return ok && slices.Contains(numbers, failure.Number)
}

// IsCharacterSetError reports that MySQL cannot convert a text to the character set of a column.
func IsCharacterSetError(err error) bool { return hasMySQLNumber(err, 1267, 1270, 1271, 3988) }

func isMySQLTimeout(err error) bool {
	const lockWait, interrupted, mariaDBStatementTime, mysqlExecutionTime = 1205, 1317, 1969, 3024
	return hasMySQLNumber(err, lockWait, interrupted, mariaDBStatementTime, mysqlExecutionTime)
}
