package sql_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// sessions counts the server's other sessions in this database, and those of them that wait in a query of users.
func sessions(t *testing.T, db testserver.Database) (open, waiting int) {
	t.Helper()
	query := "SELECT count(*), count(CASE WHEN info LIKE 'SELECT * FROM users%' THEN 1 END) " +
		"FROM information_schema.processlist WHERE db = database() AND id <> connection_id()"
	if db.Driver == "postgres" {
		query = "SELECT count(*), count(CASE WHEN wait_event_type = 'Lock' THEN 1 END) " +
			"FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
	}
	testserver.Check(t, db.DB.QueryRowContext(t.Context(), query).Scan(&open, &waiting))
	return open, waiting
}

// lockUsers locks the table in a session of its own. On MySQL that is a slow change to a MyISAM table, during which
// not even MariaDB notices a client that has left.
func lockUsers(t *testing.T, db testserver.Database, kind string) (unlock func()) {
	t.Helper()
	locker, err := db.DB.Conn(t.Context())
	testserver.Check(t, err)
	run := func(statement string) {
		_, err := locker.ExecContext(t.Context(), statement)
		testserver.Check(t, err)
	}
	switch {
	case db.Driver == "postgres":
		run("BEGIN; LOCK TABLE users")
		return func() { run("ROLLBACK") }
	case kind == "LOCK TABLES":
		run("LOCK TABLES users WRITE")
		return func() { run("UNLOCK TABLES") }
	}
	var id int
	testserver.Check(t, locker.QueryRowContext(t.Context(), "SELECT connection_id()").Scan(&id))
	go func() {
		_, _ = locker.ExecContext(context.WithoutCancel(t.Context()), "UPDATE users SET busy = sleep(600)")
	}()
	testserver.Eventually(t, func() error {
		const sleeping = "SELECT id FROM information_schema.processlist WHERE id = ? AND state = 'User sleep'"
		return db.DB.QueryRowContext(t.Context(), sleeping, id).Scan(&id)
	})
	return func() { db.Exec(t, fmt.Sprint("KILL QUERY ", id)) }
}

func TestALockedTableCollectsNoSessions(t *testing.T) {
	const maxConnections, spare, locker = 3, 1, 1
	for _, kind := range []string{"LOCK TABLES", "UPDATE"} {
		onEachServer(t, func(t *testing.T, db testserver.Database) {
			t.Parallel()
			db.Exec(t, "CREATE TABLE users (code INT, password_hash TEXT, busy INT)"+
				map[string]string{"mysql": " ENGINE = MyISAM"}[db.Driver])
			db.Exec(t, "INSERT INTO users VALUES (1, ?, 0)", right)
			backend := open(t, db, sql.Config{
				UserQuery: "SELECT * FROM users WHERE code = :login", Password: password.Scheme{Format: password.Clear},
				Timeout: time.Second, MaxConnections: maxConnections,
			})
			unlock := lockUsers(t, db, kind)
			for round := range 5 {
				testserver.InParallel(8, func(int) bool {
					expect(t, backend, "1", right, contract.StatusUnavailable)
					return true
				})
				if _, waiting := sessions(t, db); waiting > maxConnections+spare {
					t.Fatalf("%d queries wait after round %d", waiting, round)
				}
			}
			testserver.Eventually(t, func() error {
				if open, waiting := sessions(t, db); waiting > 0 || open > maxConnections+locker {
					return fmt.Errorf("%d sessions are open, and %d of them still wait", open, waiting)
				}
				return nil
			})
			unlock()
			testserver.Eventually(t, func() error { return backend.Ping(t.Context()) })
		})
	}
}

func TestTheServersOwnLimitIsTheWholeTimeout(t *testing.T) {
	onEachServer(t, func(t *testing.T, db testserver.Database) {
		limit, want := "@@lock_wait_timeout", "42"
		if db.Driver == "postgres" {
			limit, want = "current_setting('statement_timeout')", "42001ms"
		}
		config := clearText(", " + limit + " AS last_name")
		config.Timeout = 42 * time.Second
		if got := expect(t, open(t, db, config), "ana", right, contract.StatusOK).User.LastName; got != want {
			t.Errorf("the limit is %s, want %s", got, want)
		}
	})
}
