package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5"
	_ "github.com/mattn/go-sqlite3" // Registers the driver.

	"github.com/gambridge/gambridge/internal/base/groupcommit"
	"github.com/gambridge/gambridge/internal/base/postgres"
	"github.com/gambridge/gambridge/internal/base/private"
)

// applicationName marks our connections to PostgreSQL, by which a restore sees that the database is in use.
const applicationName = "gambridge repository"

// connectTimeout is what the hosts of a DSN share. It leaves time to find out first that an open connection hangs.
const connectTimeout = operationTimeout * 3 / 4

// Location is a SQLite file or a PostgreSQL database.
type Location struct {
	DSN        string
	PostgreSQL bool
}

// resolved follows a link, since SQLite keeps its side files beside the real file.
func (at Location) resolved() Location {
	if at.PostgreSQL {
		return at
	}
	if linked, err := filepath.EvalSymlinks(at.DSN); err == nil {
		at.DSN = linked
	} else if unmade, err := os.Readlink(at.DSN); err == nil && filepath.IsAbs(unmade) {
		at.DSN = unmade
	} else if err == nil {
		at.DSN = filepath.Join(filepath.Dir(at.DSN), unmade)
	}
	return at
}

// Open creates or upgrades the database. A new file is private.
func Open(ctx context.Context, at Location, settings Settings) (*Store, error) {
	at = at.resolved()
	s, err := connect(at, settings)
	if err != nil {
		return nil, err
	}
	protectSideFiles := func() {
		if s.sqlite && s.writer.PingContext(ctx) == nil {
			private.Inherit(at.DSN, at.DSN+"-wal", at.DSN+"-shm")
		}
	}
	protectSideFiles() // An upgrade writes every row to them.
	if err := s.migrate(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	protectSideFiles() // A new database had none.
	if s.sqlite {
		_, _ = s.writer.ExecContext(ctx, setAutoCheckpoint) // Without it, writes are only slower.
	} else {
		s.primary.AcceptsReadOnly.Store(false)
	}
	s.presence = "present:" + rand.Text()
	_ = s.SayPresent(ctx) // A database that takes no writes shows that at the first login.
	return s, nil
}

func connect(at Location, settings Settings) (*Store, error) {
	if at.PostgreSQL {
		return connectPostgreSQL(at.DSN, settings)
	}
	_, missing := os.Stat(at.DSN)
	if err := createPrivately(at.DSN); err != nil {
		return nil, err
	}
	if missing != nil {
		_ = private.OwnLike(at.DSN, filepath.Dir(at.DSN)) // A command run by root must not shut the server out.
	}
	const options = "_journal_mode=WAL&_synchronous=FULL&_foreign_keys=on&_busy_timeout=8000&_txlock=immediate&_stmt_cache_size=64"
	reader, readerErr := connectSQLite(at.DSN, options+"&_query_only=true", 4)
	// 8 MB hold the inner pages of the indexes of a million users.
	writer, writerErr := connectSQLite(at.DSN, options+"&_cache_size=-8000", 1)
	return onSQLite(reader, writer, settings), errors.Join(readerErr, writerErr)
}

func onSQLite(reader, writer *sql.DB, settings Settings) *Store {
	return &Store{reader: reader, writer: writer, groups: groupcommit.New(writer), sqlite: true, settings: settings}
}

func connectSQLite(path, options string, connections int) (*sql.DB, error) {
	db, err := sql.Open("sqlite3", "file:"+(&url.URL{Path: filepath.ToSlash(path)}).EscapedPath()+"?"+options)
	if err == nil {
		db.SetMaxOpenConns(connections)
		db.SetMaxIdleConns(connections)
	}
	return db, err
}

// createPrivately never opens a file that exists: closing it would drop the locks that SQLite holds in this process.
func createPrivately(path string) error {
	file, err := private.Create(path)
	if errors.Is(err, os.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	return file.Close()
}

// connectPostgreSQL prefers a host that takes writes, and accepts any other until [Open] has finished.
func connectPostgreSQL(dsn string, settings Settings) (*Store, error) {
	config, err := pgx.ParseConfig(dsn)
	if err != nil {
		// The driver's own error may quote the password.
		return nil, errors.New("the DSN cannot be read; it looks like postgres://user:password@host:5432/database")
	}
	config.RuntimeParams["client_encoding"] = "UTF8"
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], applicationName)
	if config.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		// A pooler such as PgBouncer may give each transaction another connection, which lacks what was prepared.
		config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	primary := postgres.NewPrimary(config, connectTimeout)
	primary.AcceptsReadOnly.Store(true)
	db := sql.OpenDB(primary)
	db.SetMaxOpenConns(16)
	db.SetMaxIdleConns(16)
	db.SetConnMaxIdleTime(2 * time.Minute)
	return &Store{reader: db, writer: db, primary: primary, settings: settings}, nil
}
