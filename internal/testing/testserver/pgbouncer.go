//go:build unix

package testserver

import (
	"fmt"
	"net"
	"net/url"
	"testing"
)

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
