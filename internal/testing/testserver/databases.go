//go:build unix

package testserver

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	_ "github.com/go-sql-driver/mysql" // These register the drivers.
	_ "github.com/jackc/pgx/v5/stdlib"
	_ "github.com/mattn/go-sqlite3"
)

// DatabaseServer is a running PostgreSQL, MariaDB or MySQL.
type DatabaseServer struct {
	*Process
	// Driver is the configuration's name for it.
	Driver string
	dsn    func(database string) string
}

// Database is an empty database of the test's own.
type Database struct {
	Driver, DSN string
	DB          *sql.DB
}

var postgres, mariadb, mysql5, mysql8 shared[DatabaseServer]

// PostgreSQL returns a new database on the package's server.
func PostgreSQL(t testing.TB) Database {
	t.Helper()
	return postgres.get(t, StartPostgreSQL).NewDatabase(t, "")
}

// MariaDB returns a new database on the package's server.
func MariaDB(t testing.TB) Database {
	t.Helper()
	return mariadb.get(t, StartMariaDB).NewDatabase(t, "CHARACTER SET utf8mb4")
}

// MySQL5 returns a new database on the package's MySQL 5.7.
func MySQL5(t testing.TB) Database {
	t.Helper()
	start := func(t testing.TB) *DatabaseServer { return startMySQL(t, "5.7") }
	return mysql5.get(t, start).NewDatabase(t, "CHARACTER SET utf8mb4")
}

// MySQL8 returns a new database on the package's MySQL 8.4.
func MySQL8(t testing.TB) Database {
	t.Helper()
	start := func(t testing.TB) *DatabaseServer { return startMySQL(t, "8.4", "--mysqlx=OFF", "--skip-log-bin") }
	return mysql8.get(t, start).NewDatabase(t, "")
}

// SQLite returns a new database in a temporary folder.
func SQLite(t testing.TB) Database {
	t.Helper()
	return open(t, "sqlite", WriteFile(t, t.TempDir(), "users #1.db", ""))
}

// StartMariaDB starts a server of the test's own.
func StartMariaDB(t testing.TB) *DatabaseServer {
	t.Helper()
	return startMySQLFamily(t, "mariadb", Need(t, "mariadbd"),
		[]string{Need(t, "mariadb-install-db"), "--auth-root-authentication-method=normal", "--skip-test-db"})
}

// startMySQL starts the server that .ci/install has put in place.
func startMySQL(t testing.TB, version string, options ...string) *DatabaseServer {
	t.Helper()
	prefix := "/opt/gambridge-test/mysql-" + version
	daemon := Need(t, prefix+"/bin/mysqld")
	options = append(options, "--lc-messages-dir="+prefix+"/share/mysql")
	return startMySQLFamily(t, "mysql-"+version, daemon, []string{daemon, "--initialize-insecure"}, options...)
}

// startMySQLFamily takes a name for the template, the command that makes the system tables,
// and more options for the server.
func startMySQLFamily(t testing.TB, name, daemon string, initialize []string, options ...string) *DatabaseServer {
	t.Helper()
	dir, address := tempDir(t), FreeAddress(t)
	_, port, _ := net.SplitHostPort(address)
	s := &DatabaseServer{Driver: "mysql", dsn: func(database string) string {
		return "root@tcp(" + address + ")/" + database
	}}
	small := []string{
		"--no-defaults", "--datadir=" + dir + "/data", "--tmpdir=" + dir, "--innodb-log-file-size=8M",
		"--innodb-buffer-pool-size=16M", "--innodb-flush-log-at-trx-commit=0", "--performance-schema=OFF",
	}
	s.Process = NewProcess(t, address, slices.Concat([]string{daemon}, small, options,
		[]string{"--bind-address=127.0.0.1", "--port=" + port, "--socket=" + dir + "/socket"})...)
	s.dropRoot(t, dir)
	s.initialize(t, name, dir, slices.Concat(initialize[:1], small, initialize[1:])...)
	s.start(t)
	return s
}

// RestartWithTLS makes the server offer TLS.
func (s *DatabaseServer) RestartWithTLS(t testing.TB, certificate Certificate) {
	t.Helper()
	dir := s.own(t, tempDir(t))
	cert := s.own(t, WriteFile(t, dir, "cert.pem", ReadFile(t, certificate.CertFile)))
	key := s.own(t, WriteFile(t, dir, "key.pem", ReadFile(t, certificate.KeyFile)))
	s.command = append(s.command, map[string][]string{
		"postgres": {"--ssl=on", "--ssl_cert_file=" + cert, "--ssl_key_file=" + key},
		"mysql":    {"--ssl-cert=" + cert, "--ssl-key=" + key},
	}[s.Driver]...)
	s.Kill()
	s.Start(t)
}

// RestartInSpanish makes PostgreSQL translate its messages.
func (s *DatabaseServer) RestartInSpanish(t testing.TB) {
	t.Helper()
	dir := s.own(t, tempDir(t))
	s.run(t, Need(t, "localedef"), "-i", "es_ES", "-f", "UTF-8", filepath.Join(dir, "es_ES.UTF-8"))
	s.Env, s.command = []string{"LOCPATH=" + dir}, append(s.command, "--lc_messages=es_ES.UTF-8")
	s.Kill()
	s.Start(t)
}

var goDrivers = map[string]string{
	"sqlite": "sqlite3", "postgres": "pgx", "mysql": "mysql", "sqlserver": "sqlserver", "oracle": "oracle",
}

func (s *DatabaseServer) start(t testing.TB) {
	t.Helper()
	s.ready = func() error { return s.exec("SELECT 1") }
	s.Start(t)
}

func (s *DatabaseServer) exec(statement string) error {
	db, err := sql.Open(goDrivers[s.Driver], s.dsn(s.Driver)) // Each has a system database of that name.
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(context.Background(), statement)
	return err
}

// NewDatabase creates a database with these options.
func (s *DatabaseServer) NewDatabase(t testing.TB, options string) Database {
	t.Helper()
	name := "db_" + strings.ToLower(rand.Text())
	Check(t, s.exec(fmt.Sprintf("CREATE DATABASE %s %s", name, options)))
	return open(t, s.Driver, s.dsn(name))
}

// Named returns the database of GAMBRIDGE_TEST_DRIVER and GAMBRIDGE_TEST_DSN, if they are set.
// With -short there is none.
func Named(t testing.TB) (db Database, isNamed bool) {
	if driver := os.Getenv("GAMBRIDGE_TEST_DRIVER"); driver != "" && !testing.Short() {
		return open(t, driver, os.Getenv("GAMBRIDGE_TEST_DSN")), true
	}
	return Database{}, false
}

func open(t testing.TB, driver, dsn string) Database {
	t.Helper()
	db, err := sql.Open(goDrivers[driver], dsn)
	Check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return Database{driver, dsn, db}
}

// Exec runs a statement, with ? for each argument on every engine.
func (d Database) Exec(t testing.TB, statement string, args ...any) {
	t.Helper()
	numbered := map[string]string{"postgres": "$", "sqlserver": "@p", "oracle": ":"}[d.Driver]
	for i := 0; numbered != "" && i < len(args); i++ {
		statement = strings.Replace(statement, "?", fmt.Sprint(numbered, i+1), 1)
	}
	if _, err := d.DB.ExecContext(t.Context(), statement, args...); err != nil {
		t.Fatalf("%s: %v", statement, err)
	}
}

// BehindPgBouncer returns the database as reached through a pooler in transaction mode, which takes turns among its
// two connections and clears each after every transaction.
func BehindPgBouncer(t testing.TB, db Database) Database {
	t.Helper()
	dir, address := tempDir(t), FreeAddress(t)
	dsn, err := url.Parse(db.DSN)
	Check(t, err)
	host, port, _ := net.SplitHostPort(address)
	conf := fmt.Sprintf(`[databases]
* = host=%s port=%s user=postgres
[pgbouncer]
listen_addr = %s
listen_port = %s
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
server_round_robin = 1
server_reset_query_always = 1
`, dsn.Hostname(), dsn.Port(), host, port)
	pooler := NewProcess(t, address, Need(t, "pgbouncer"), WriteFile(t, dir, "pgbouncer.ini", conf))
	pooler.dropRoot(t, dir)
	pooler.own(t, dir+"/pgbouncer.ini")
	pooler.Start(t)
	dsn.Host = address
	db.DSN = dsn.String()
	return db
}
