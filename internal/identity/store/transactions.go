package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"

	"github.com/gambridge/gambridge/internal/base/groupcommit"
	"github.com/gambridge/gambridge/internal/source"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

// Read runs queries that change nothing.
func (s *Store) Read(ctx context.Context, work func(Tx) error) error {
	if s.sqlite {
		// A query of a local file is short, and watching its context would cost a goroutine for each row.
		if err := ctx.Err(); err != nil {
			return err
		}
		return work(Tx{ctx: context.WithoutCancel(ctx), db: s.reader, sqlite: true})
	}
	ctx, cancel := context.WithTimeout(ctx, operationTimeout)
	defer cancel()
	return work(Tx{ctx: ctx, db: s.reader})
}

// Write commits what work did unless it returns an error. Once Write returns nil, the change is on disk.
// work runs again if PostgreSQL gave it up to end a deadlock, as when a sign-out meets a block.
func (s *Store) Write(ctx context.Context, work func(Tx) error) error {
	const deadlockDetected = "40P01"
	ctx, cancel := context.WithTimeout(ctx, operationTimeout)
	defer cancel()
	switch {
	case s.IsRehearsal:
		return work(Tx{ctx: ctx, db: s.reader, sqlite: s.sqlite, dropsChanges: true})
	case s.sqlite:
		defer s.checkpointSoon()
		return s.groups.Write(ctx, func(db *groupcommit.Tx) error { return work(Tx{ctx: ctx, db: db, sqlite: true}) })
	}
	for {
		err := s.writeToPostgreSQL(ctx, work)
		if failure, ok := errors.AsType[*pgconn.PgError](err); !ok || failure.Code != deadlockDetected {
			return err
		}
	}
}

// beginOnPostgreSQL takes one round trip, and its settings end with the transaction, as a pooler needs.
//
// Under a stricter isolation, a read after a lock would not see its last holder's work. The two timeouts free the rows
// of an instance that has frozen: its statements wait for a lock for at most 10 s, and then hold it for at most 15 s.
const beginOnPostgreSQL = `BEGIN ISOLATION LEVEL READ COMMITTED;
	SET LOCAL statement_timeout = '10s'; SET LOCAL idle_in_transaction_session_timeout = '15s'`

// writeToPostgreSQL goes past database/sql, whose transactions cannot begin with a statement of ours.
func (s *Store) writeToPostgreSQL(ctx context.Context, work func(Tx) error) error {
	conn, err := s.writer.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	var transaction pgx.Tx
	// The connection is ours alone until Close, so it may be used outside Raw.
	if err := conn.Raw(func(raw any) (err error) {
		transaction, err = raw.(*stdlib.Conn).Conn().BeginTx(ctx, pgx.TxOptions{BeginQuery: beginOnPostgreSQL})
		return err
	}); err != nil {
		return err
	}
	defer transaction.Rollback(ctx) //nolint:errcheck // If it fails, pgx closes the connection.
	if err := work(Tx{ctx: ctx, db: conn, forUpdate: " FOR UPDATE"}); err != nil {
		return err
	}
	return transaction.Commit(ctx)
}

// writeAtLength is Write for the copy of a whole repository. It has no time limit, and nobody else uses the database.
func (s *Store) writeAtLength(ctx context.Context, work func(Tx) error) error {
	transaction, err := s.writer.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer transaction.Rollback() //nolint:errcheck // It follows a commit, or an error that is returned.
	if err := work(Tx{ctx: ctx, db: transaction, sqlite: s.sqlite}); err != nil {
		return err
	}
	return transaction.Commit()
}

// AcceptReadOnly lets a command read from a PostgreSQL server that takes no writes, if no host does.
func (s *Store) AcceptReadOnly() {
	if s.primary != nil {
		s.primary.AcceptsReadOnly.Store(true)
	}
}

// TryLogin stores what a login stores, and deletes it again before the commit. So it fails whenever a login could not be
// stored, whatever the cause, and leaves nothing behind.
func (s *Store) TryLogin(ctx context.Context) error {
	name := "readiness " + rand.Text()
	return s.Write(ctx, func(t Tx) error {
		user := User{GUID: name, Type: name, Name: name, Email: name, ExternalID: name}
		user.Links = []Link{{Person: source.Account{Source: name, ID: name}}}
		return cmp.Or(t.InsertUser(user), t.InsertSession(Session{TokenHash: name, UserGUID: name}),
			t.InsertGrant(Grant{ID: name, SessionID: name, Browser: name}), t.DeleteUser(name))
	})
}
