package database

import (
	"context"
	"database/sql"
	"errors"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/mattn/go-sqlite3"

	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
)

var sqliteEngine = Engine{
	Syntax:     sqltext.Syntax{Placeholder: "?", Backticks: true, Brackets: true},
	ExampleDSN: "users.db", opener: sqliteOpener, classify: classifySQLite, takesBatches: true, endsCleanly: true,
}

// sqliteOpener opens the file read-only, which also keeps a mistyped path from becoming an empty database.
func sqliteOpener(dsn string, _ time.Duration) (opener, error) {
	location, options := "file:"+(&url.URL{Path: filepath.ToSlash(dsn)}).EscapedPath(), ""
	if strings.HasPrefix(dsn, "file:") {
		location, options, _ = strings.Cut(dsn, "?")
	}
	settings, err := url.ParseQuery(options)
	if err != nil {
		return nil, err
	}
	settings.Set("mode", "ro")
	settings.Set("_query_only", "true")
	return func(ctx context.Context, _ *sockets) (session, error) {
		db, err := sql.Open("sqlite3", location+"?"+settings.Encode())
		if err != nil {
			return nil, err
		}
		return newPlainSession(ctx, SQLite, db)
	}, nil
}

func classifySQLite(err error) Fault {
	failure, ok := errors.AsType[sqlite3.Error](err)
	if ok && (failure.Code == sqlite3.ErrError || failure.Code == sqlite3.ErrReadonly) {
		return FaultQuery
	}
	return FaultOutage
}
