// Package groupcommit lets writes to one SQLite database wait for the disk together.
//
// SQLite has one writer at a time, and a commit waits for the disk. So the writes that queue up during one commit share
// the next transaction. Each has a savepoint of its own, and none is answered before that transaction is on disk.
package groupcommit

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"runtime/debug"
)

// maxGroup bounds how long a group keeps other processes from writing.
const maxGroup = 64

// Writer is safe for concurrent use.
type Writer struct {
	db *sql.DB
	// Whoever holds the one place in lead runs a group, and takes the others' writes from waiting.
	lead    chan struct{}
	waiting chan *write
}

type write struct {
	work func(*Tx) error
	err  error
	done chan struct{}
}

// New returns a writer to a database.
func New(db *sql.DB) *Writer {
	return &Writer{db: db, lead: make(chan struct{}, 1), waiting: make(chan *write)}
}

// Write stores what work did, unless work returns an error. work may run on another caller's goroutine. ctx limits only
// the wait for a turn, because SQLite undoes the whole transaction when a statement is interrupted.
func (w *Writer) Write(ctx context.Context, work func(*Tx) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	own := &write{work: work, done: make(chan struct{})}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case w.waiting <- own:
	case w.lead <- struct{}{}:
		group, err := w.runGroup(own)
		<-w.lead
		for _, each := range group {
			// Even a refusal may rest on an earlier write of the group, so a failed commit replaces it.
			each.err = cmp.Or(err, each.err)
			close(each.done)
		}
	}
	<-own.done
	return own.err
}

// runGroup runs first, and then the writes that are waiting, in one transaction.
func (w *Writer) runGroup(first *write) (group []*write, err error) {
	group = []*write{first}
	conn, err := w.db.Conn(context.Background())
	if err != nil {
		return group, err
	}
	defer conn.Close()
	if err := exec(conn, "BEGIN IMMEDIATE"); err != nil {
		return group, err
	}
	for i := 0; err == nil && i < len(group); i++ {
		if err = group[i].run(conn); err == nil && len(group) < maxGroup {
			select {
			case next := <-w.waiting:
				group = append(group, next)
			default:
			}
		}
	}
	if err == nil {
		err = exec(conn, "COMMIT")
	}
	if err != nil {
		_ = exec(conn, "ROLLBACK") // After some errors, SQLite has rolled back already.
	}
	return group, err
}

// run notes the outcome of one write. It returns an error only if the whole transaction is lost, as on a full disk.
func (w *write) run(conn *sql.Conn) error {
	if err := exec(conn, "SAVEPOINT one"); err != nil {
		return err
	}
	tx := &Tx{conn: conn}
	if w.err = cmp.Or(tx.call(w.work), tx.failure); w.err != nil && exec(conn, "ROLLBACK TO one") != nil {
		return cmp.Or(tx.failure, errors.New("SQLite has rolled the transaction back"))
	}
	return exec(conn, "RELEASE one")
}

func exec(conn *sql.Conn, statement string) error {
	_, err := conn.ExecContext(context.Background(), statement)
	return err
}

// Tx runs the statements of one write. After a failure it runs no more, since SQLite may have left the transaction and
// would then store each statement by itself.
type Tx struct {
	conn    *sql.Conn
	failure error
}

// call turns a panic into an error, so that the other writes of the group are still answered.
func (t *Tx) call(work func(*Tx) error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return work(t)
}

// Note takes the error of reading a query's rows. SQLite runs a statement with RETURNING only then.
func (t *Tx) Note(err error) { t.failure = cmp.Or(t.failure, err) }

// ExecContext is that of [sql.Conn], but ignores the context.
func (t *Tx) ExecContext(_ context.Context, query string, args ...any) (result sql.Result, err error) {
	if t.failure == nil {
		result, t.failure = t.conn.ExecContext(context.Background(), query, args...)
	}
	return result, t.failure
}

// QueryContext is that of [sql.Conn], but ignores the context.
func (t *Tx) QueryContext(_ context.Context, query string, args ...any) (rows *sql.Rows, err error) {
	if t.failure == nil {
		//nolint:sqlclosecheck // The caller closes the rows.
		rows, t.failure = t.conn.QueryContext(context.Background(), query, args...)
	}
	return rows, t.failure
}
