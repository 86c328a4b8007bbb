//go:build unix

package testserver

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// newPostgreSQL describes a server, and returns its empty data folder and the folder of its programs.
func newPostgreSQL(t testing.TB) (s *DatabaseServer, dir, bin string) {
	t.Helper()
	initdb, err := filepath.EvalSymlinks(Need(t, "initdb"))
	Check(t, err)
	bin, dir = filepath.Dir(initdb), tempDir(t)
	address := FreeAddress(t)
	_, port, _ := net.SplitHostPort(address)
	s = &DatabaseServer{Driver: "postgres", dsn: func(database string) string {
		return "postgres://postgres@" + address + "/" + database + "?sslmode=disable"
	}}
	// A killed server leaves its lock file, which a child that is not yet reaped would keep in force.
	s.Process = NewProcess(t, address, "/bin/sh", "-c", `rm -f "$2/postmaster.pid"; exec "$0" "$@"`,
		filepath.Join(bin, "postgres"), "-D", dir, "-p", port,
		"-c", "listen_addresses=127.0.0.1", "-c", "unix_socket_directories=", "-c",
		"fsync=off", "-c", "dynamic_shared_memory_type=mmap", "-c", "max_connections=200")
	s.dropRoot(t, dir)
	return s, dir, bin
}

// StartPostgreSQL starts a server of the test's own. The user postgres needs no password, and any other does.
func StartPostgreSQL(t testing.TB) *DatabaseServer {
	t.Helper()
	s, dir, bin := newPostgreSQL(t)
	s.initialize(t, "postgres", dir,
		filepath.Join(bin, "initdb"), "-D", dir, "-U", "postgres", "-E", "UTF8", "--no-locale", "--no-sync")
	WriteFile(t, dir, "pg_hba.conf", "host all,replication postgres 127.0.0.1/32 trust\n"+
		"host all all 127.0.0.1/32 scram-sha-256\n")
	s.start(t)
	return s
}

// StartReplica starts a standby of a PostgreSQL server. From then on, each commit there waits for the standby.
func (s *DatabaseServer) StartReplica(t testing.TB) *DatabaseServer {
	t.Helper()
	replica, dir, bin := newPostgreSQL(t)
	Check(t, os.Chmod(dir, 0o700))
	replica.run(t, filepath.Join(bin, "pg_basebackup"), "-d", s.dsn("postgres"), "-D", dir,
		"--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	replica.start(t)
	s.Set(t, "synchronous_standby_names", "*")
	Eventually(t, func() error { return s.exec("SELECT 1 / count(*) FROM pg_stat_replication WHERE sync_state = 'sync'") })
	return replica
}

// Promote turns a standby into a server that takes writes.
func (s *DatabaseServer) Promote(t testing.TB) {
	t.Helper()
	Check(t, s.exec("SELECT pg_promote()"))
}

// Set changes a setting of a PostgreSQL server, also for its open connections.
func (s *DatabaseServer) Set(t testing.TB, name, value string) {
	t.Helper()
	Check(t, s.exec(fmt.Sprintf("ALTER SYSTEM SET %s = '%s'", name, value)))
	Check(t, s.exec("SELECT pg_reload_conf()"))
}

// On returns the same database at another address, such as a replica's.
func (d Database) On(t testing.TB, address string) Database {
	t.Helper()
	parsed, err := url.Parse(d.DSN)
	Check(t, err)
	return open(t, d.Driver, strings.Replace(d.DSN, parsed.Host, address, 1))
}
