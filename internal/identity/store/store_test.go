package store

import (
	"context"
	"database/sql"
	"errors"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/source"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// explainer asks SQLite how it would run each statement.
// tableScan passes over the scan of a list that is an argument, and of a constant.
var tableScan = regexp.MustCompile(`SCAN [^jC]`)

type explainer struct {
	*sql.DB
	t *testing.T
}

func (e explainer) explain(query string, args []any) {
	steps, err := all(Tx{ctx: e.t.Context(), db: e.DB}, func(step *string) []any {
		return []any{new(int), new(int), new(int), step}
	}, "EXPLAIN QUERY PLAN "+query, args...)
	testserver.Check(e.t, err)
	if plan := strings.Join(steps, "; "); tableScan.MatchString(plan) || !strings.Contains(plan, "INDEX") {
		e.t.Errorf("%s\n\t%s", query, plan)
	}
}

func (e explainer) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	e.explain(query, args)
	return e.DB.QueryContext(ctx, query, args...)
}

func (e explainer) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	e.explain(query, args)
	return e.DB.ExecContext(ctx, query, args...)
}

// The fixtures of format 1 hold every other field.
func TestFormat1KeepsWhatGuardsAUser(t *testing.T) {
	var old format1User
	testserver.Check(t, details[format1User]{&old}.Scan(`{"email_unverified":true,"inactive":true,"name_writer":"web",`+
		`"external_id":"5","external_id_writer":"hq","remote_guid":"g","blocked_by":["staff"]}`))
	got, want := old.withLinks(), []Link{{Type: "hq", ID: "g", IsGUID: true}, {Type: "staff", Blocked: true}}
	if !got.EmailUnverified || !got.Inactive || got.NameWriter != "web" || !reflect.DeepEqual(got.Links, want) {
		t.Errorf("got %+v", got)
	}
}

func TestSQLiteSyncsEachCommit(t *testing.T) {
	s, err := Open(t.Context(), Location{DSN: filepath.Join(t.TempDir(), "gam.db")}, Settings{})
	testserver.Check(t, err)
	defer s.Close()
	const full = 2
	if got, err := one(all(Tx{ctx: t.Context(), db: s.writer}, single[int], "PRAGMA synchronous")); err != nil ||
		got != full {
		t.Errorf("synchronous is %d, %v", got, err)
	}
}

// A second transaction that cannot get the lock at once proves that the first holds it.
func TestWhatAWriteReadsIsLocked(t *testing.T) {
	db := testserver.StartPostgreSQL(t).NewDatabase(t, "")
	s, err := Open(t.Context(), Location{DSN: db.DSN, PostgreSQL: true}, Settings{})
	testserver.Check(t, err)
	defer s.Close()
	testserver.Check(t, s.Write(t.Context(), func(tx Tx) error {
		return errors.Join(tx.InsertUser(User{
			GUID: "u", Name: "ana", Type: "x",
			Links: []Link{{Person: source.Account{Source: "x", ID: "1"}}},
		}),
			tx.InsertSession(Session{TokenHash: "s", UserGUID: "u"}), tx.InsertGrant(Grant{ID: "g", SessionID: "s", Step: 1}))
	}))
	const users, sessions = "SELECT 1 FROM gambridge_users FOR UPDATE NOWAIT", "SELECT 1 FROM gambridge_sessions FOR UPDATE NOWAIT"
	for i, c := range []struct {
		read  func(Tx) error
		rival string
	}{
		{func(tx Tx) error { _, err := tx.User("u"); return err }, users},
		{func(tx Tx) error { _, err := tx.Users(ByName, "ana", "x"); return err }, users},
		{func(tx Tx) error { _, err := tx.UsersWithID("1"); return err }, users},
		{func(tx Tx) error { _, err := tx.Sessions([]string{"s"}); return err }, sessions},
		{func(tx Tx) error { _, err := tx.SessionsOfUser("u"); return err }, sessions},
		{func(tx Tx) error { _, err := tx.ChangeGrant("g", func(*Grant) error { return nil }); return err }, sessions},
		{
			func(tx Tx) error { return tx.Lock("key") },
			"SELECT 1 / (count(*) = 0)::int FROM pg_locks WHERE locktype = 'advisory'",
		},
	} {
		testserver.Check(t, s.Write(t.Context(), func(tx Tx) error {
			err := c.read(tx)
			if _, rivalErr := db.DB.ExecContext(t.Context(), c.rival); rivalErr == nil {
				t.Errorf("read %d has locked nothing", i)
			}
			return err
		}))
		db.Exec(t, c.rival)
	}
}

func TestADeadlockIsRetried(t *testing.T) {
	s, err := Open(t.Context(),
		Location{DSN: testserver.StartPostgreSQL(t).NewDatabase(t, "").DSN, PostgreSQL: true}, Settings{})
	testserver.Check(t, err)
	defer s.Close()
	var bothHoldOne sync.WaitGroup
	bothHoldOne.Add(2)
	outcomes := testserver.InParallel(2, func(i int) error {
		meet := sync.OnceFunc(func() { bothHoldOne.Done(); bothHoldOne.Wait() })
		return s.Write(t.Context(), func(tx Tx) error {
			err := tx.Lock("ab"[i : i+1])
			meet()
			return errors.Join(err, tx.Lock("ba"[i:i+1]))
		})
	})
	if outcomes[nil] != 2 {
		t.Error(outcomes)
	}
}

func TestEveryLookUpUsesAnIndex(t *testing.T) {
	s, err := Open(t.Context(), Location{DSN: filepath.Join(t.TempDir(), "gam.db")}, Settings{})
	testserver.Check(t, err)
	defer s.Close()
	tx := Tx{ctx: t.Context(), db: explainer{s.writer, t}, sqlite: true}
	for _, index := range []UserIndex{ByGUID, ByName, ByEmail, ByExternalID, ByDevice} {
		_, _ = tx.Users(index, "x", "")
		_, _ = tx.Users(index, "x", "local")
	}
	_, _ = tx.UsersAfter(User{}, 1)
	_, _, _ = tx.Session("x")
	_, _ = tx.SessionsOfUser("x")
	_, _ = tx.Sessions([]string{"x"})
	_, _ = tx.RemoteSessions("x", nil)
	_, _ = tx.RemoteSessions("", []string{"x"})
	_, _ = tx.RemoteSessions("x", []string{"x"})
	_, _ = tx.SessionsInSameBrowser([]string{"x"})
	_, _ = tx.GrantsAfter("x", 1)
	_, _ = tx.HasDueNotices("x", time.Now())
	_, _ = tx.Undelivered("x")
	_, _ = tx.DropPendingOf("x"), tx.ChangeSessions([]string{"x"}, EndSession, time.Now())
	_ = tx.RevokeGrants([]string{"x"}, time.Now())
	_, _ = tx.Grant("x")
	_, _ = tx.Grants("x")
	_, _ = tx.BrowserSessions("x")
	_, _ = tx.UsersWithID("x")
	_, _ = tx.UsersOfSource("x", "", 1)
	_, _ = tx.Source("x")
	_, _ = tx.ChangeGrant("x", nil)
	_, _ = tx.Failures("x")
	_, _ = tx.Sweep(time.Now(), 1)
	_, _ = tx.SetFailures("x", nil), tx.DeleteUser("x")
}
