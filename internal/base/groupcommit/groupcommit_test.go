package groupcommit

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/gambridge/gambridge/internal/testing/testserver"
	_ "github.com/mattn/go-sqlite3"
)

// inOneGroup runs writes so that they share a transaction, and returns their errors and the rows that are then stored.
func inOneGroup(t *testing.T, writes ...func(*Tx) error) (outcome string) {
	synctest.Test(t, func(t *testing.T) {
		db, err := sql.Open("sqlite3", filepath.Join(t.TempDir(), "test.db")+"?_foreign_keys=on")
		testserver.Check(t, err)
		defer db.Close()
		_, err = db.ExecContext(t.Context(),
			"CREATE TABLE kept (id TEXT PRIMARY KEY, parent TEXT REFERENCES kept DEFERRABLE INITIALLY DEFERRED)")
		testserver.Check(t, err)
		w, release, failed := New(db), make(chan struct{}), make([]bool, len(writes))
		var all sync.WaitGroup
		all.Go(func() { _ = w.Write(t.Context(), func(*Tx) error { <-release; return nil }) })
		for i, work := range writes {
			synctest.Wait()
			all.Go(func() { failed[i] = w.Write(t.Context(), work) != nil })
		}
		synctest.Wait()
		close(release)
		all.Wait()
		var rows string
		testserver.Check(t, db.QueryRowContext(t.Context(), "SELECT coalesce(group_concat(id), '') FROM kept").Scan(&rows))
		outcome = fmt.Sprint(failed, " ", rows)
	})
	return outcome
}

// running ignores the errors of its statements, and then returns result.
func running(result error, statements ...string) func(*Tx) error {
	return func(tx *Tx) error {
		for _, statement := range statements {
			_, _ = tx.ExecContext(context.Background(), statement)
		}
		return result
	}
}

func insert(id string) string { return "INSERT INTO kept (id) VALUES ('" + id + "')" }

func TestAWriteIsStoredExactlyIfItIsAnsweredWithoutAnError(t *testing.T) {
	for name, c := range map[string]struct {
		middle func(*Tx) error
		want   string
	}{
		"a refusal":          {running(errors.New("no"), insert("b")), "[false true false] a,c"},
		"a failed statement": {running(nil, insert("b"), insert("a")), "[false true false] a,c"},
		"a panic":            {func(tx *Tx) error { _ = running(nil, insert("b"))(tx); panic("fault") }, "[false true false] a,c"},
		"a lost transaction": {
			running(nil, "INSERT OR ROLLBACK INTO kept (id) VALUES ('a')", insert("b")), "[true true false] c",
		},
		"a failed commit": {running(nil, "INSERT INTO kept VALUES ('b', 'nobody')"), "[true true true] "},
	} {
		if got := inOneGroup(t, running(nil, insert("a")), c.middle, running(nil, insert("c"))); got != c.want {
			t.Errorf("%s: failures and rows are %s, want %s", name, got, c.want)
		}
	}
}
