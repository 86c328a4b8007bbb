package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"io/fs"
	"time"

	"github.com/google/uuid"
	"github.com/pressly/goose/v3"
)

//go:embed migrations/*.sql
var migrations embed.FS

const (
	migrationTimeout = 30 * time.Minute
	migrationTries   = 6
	migrationBatch   = 500
)

// Settings are what a migration must know of the configuration.
type Settings struct {
	// Types has the names of the authentication types.
	Types []string
	// Target returns the type whose users an authentication type's logins become.
	Target func(authenticationType string) string
	// Trace finds the person of a link of format 2.
	Trace func(Link) Link
	// LockFor gives the time of a failed login, of which format 1 kept only the expiry.
	LockFor time.Duration
}

var errNewer = errors.New("the database was written by a newer gambridge")

func (s *Store) migrate(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, migrationTimeout)
	defer cancel()
	if !s.sqlite {
		if err := s.Read(ctx, func(t Tx) error { return s.reader.PingContext(t.ctx) }); err != nil {
			return err
		}
	}
	// Two instances may start together. Each step is a transaction, so the one that loses finds it done on its next try.
	// A lock for the session would not survive a pooler.
	err := s.migrateOnce(ctx)
	for try := 1; err != nil && try < migrationTries && !errors.Is(err, errNewer) && ctx.Err() == nil; try++ {
		time.Sleep(time.Duration(try) * 20 * time.Millisecond)
		err = s.migrateOnce(ctx)
	}
	return err
}

func (s *Store) migrateOnce(ctx context.Context) error {
	provider, err := s.migrator()
	if err != nil {
		return err
	}
	current, latest, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if current > latest {
		return newerError(current)
	}
	if current < latest {
		if _, err := provider.Up(ctx); err != nil {
			return err
		}
	}
	err = s.Read(ctx, func(t Tx) (err error) {
		s.GUID, err = t.repositoryGUID()
		return err
	})
	if !errors.Is(err, ErrNotFound) {
		return err
	}
	return s.Write(ctx, func(t Tx) (err error) {
		if _, err := t.exec("INSERT INTO gambridge_repository (only_row, guid) VALUES (1, $1) ON CONFLICT DO NOTHING",
			uuid.NewString()); err != nil {
			return err
		}
		s.GUID, err = t.repositoryGUID()
		return err
	})
}

func (s *Store) migrator() (*goose.Provider, error) {
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return nil, err
	}
	step := func(format int64, migrate func(Tx, Settings) error) *goose.Migration {
		return goose.NewGoMigration(format, &goose.GoFunc{RunTx: func(ctx context.Context, transaction *sql.Tx) error {
			return migrate(Tx{ctx: ctx, db: transaction, sqlite: s.sqlite}, s.settings)
		}}, nil)
	}
	options := []goose.ProviderOption{
		goose.WithTableName("gambridge_migrations"), goose.WithDisableGlobalRegistry(true),
		goose.WithGoMigrations(step(2, Tx.migrateToFormat2), step(3, Tx.migrateToFormat3)),
	}
	if s.sqlite {
		return goose.NewProvider(goose.DialectSQLite3, s.writer, files, options...)
	}
	return goose.NewProvider(goose.DialectPostgres, s.writer, files, options...)
}

func (t Tx) repositoryGUID() (string, error) {
	return one(all(t, single[string], "SELECT guid FROM gambridge_repository WHERE only_row = 1"))
}

// updateDetails writes the details of many users in one statement.
func (t Tx) updateDetails(users []User) (err error) {
	var values []any
	for _, user := range users {
		values = append(values, user.GUID, detailsOf(user))
	}
	if len(values) > 0 {
		_, err = t.exec("WITH changed (guid, details) AS (VALUES "+t.placeholders(len(values), 2)+
			") UPDATE gambridge_users SET details = changed.details FROM changed WHERE gambridge_users.guid = changed.guid",
			values...)
	}
	return err
}
