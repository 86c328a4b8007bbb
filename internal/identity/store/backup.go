package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"strings"
)

// keptTables are those of a backup in each format, parents first. Sessions, grants, their notices and logins that
// wait for a code are left out, so that no copy can bring a revoked token back.
var keptTables = map[int64][]string{
	1: {"gambridge_repository", "gambridge_users", "gambridge_failures"},
	2: {"gambridge_repository", "gambridge_users", "gambridge_links", "gambridge_guesses", "gambridge_memos"},
	3: {
		"gambridge_repository", "gambridge_users", "gambridge_links", "gambridge_sources", "gambridge_lockouts",
		"gambridge_memos",
	},
}

// Backup copies a repository, as it stands at one moment and in the format that it has, to a new private SQLite file.
func Backup(ctx context.Context, from Location, path string) (users int, err error) {
	if _, err := os.Lstat(path); err == nil {
		return 0, fmt.Errorf("%s exists and is never overwritten; choose another name", path)
	}
	partial := partialName(path)
	defer removeSQLite(partial)
	if users, err = copyToFile(ctx, from, partial); err != nil {
		return 0, err
	}
	return users, os.Rename(partial, path)
}

// partialName is where a file is built, so that a failure leaves none that looks whole.
func partialName(path string) string { return path + ".partial-" + strings.ToLower(rand.Text()[:8]) }

func removeSQLite(path string) {
	for _, suffix := range []string{"", "-wal", "-shm", "-journal"} {
		_ = os.Remove(path + suffix) // Most are not there.
	}
}

func copyToFile(ctx context.Context, from Location, path string) (users int, err error) {
	source, format, err := look(ctx, from)
	if err != nil {
		return 0, err
	}
	if source == nil {
		return 0, ErrNoRepository
	}
	defer source.Close()
	if err := createPrivately(path); err != nil {
		return 0, err
	}
	// Without a journal, no part of it is ever in a file that others may read.
	db, err := connectSQLite(path, "_journal_mode=MEMORY&_synchronous=FULL&_foreign_keys=on", 1)
	if err != nil {
		return 0, err
	}
	target := onSQLite(db, db, Settings{})
	defer func() { err = cmp.Or(err, target.Close()) }()
	return target.becomeCopyOf(ctx, source, format, keptTables[format])
}

// becomeCopyOf gives an empty store the source's format, and the rows of some of its tables.
func (s *Store) becomeCopyOf(ctx context.Context, source *Store, format int64, tables []string) (users int, err error) {
	migrator, err := s.migrator()
	if err == nil {
		_, err = migrator.UpTo(ctx, format)
	}
	if err != nil {
		return 0, err
	}
	return s.replaceRows(ctx, source, tables)
}

// ErrNoRepository is returned for a database that was never used, or is another program's.
var ErrNoRepository = errors.New("it does not exist, or holds no repository of gambridge")

// replaceRows makes this store hold the source's rows and no others, in one transaction. It has no time limit.
func (s *Store) replaceRows(ctx context.Context, source *Store, tables []string) (users int, err error) {
	var snapshot sql.TxOptions
	if !source.sqlite {
		snapshot = sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true}
	}
	reading, err := source.writer.BeginTx(ctx, &snapshot)
	if err != nil {
		return 0, err
	}
	defer reading.Rollback() //nolint:errcheck // It has only read.
	err = s.writeAtLength(ctx, func(t Tx) error {
		for _, table := range tables {
			// Sessions and grants go with their users.
			if _, err := t.exec("DELETE FROM " + table); err != nil {
				return err
			}
			if err := t.withoutIndexes(table, func() error { return t.copyTable(reading, table) }); err != nil {
				return fmt.Errorf("copying %s: %w", table, err)
			}
		}
		users, err = one(all(t, single[int], "SELECT count(*) FROM gambridge_users"))
		return err
	})
	return users, err
}

// withoutIndexes builds a SQLite table's indexes after fill. Kept up to date row by row, indexes that have outgrown the
// cache would cost a read and a write for each row.
func (t Tx) withoutIndexes(table string, fill func() error) error {
	if !t.sqlite {
		return fill()
	}
	type index struct{ name, definition string }
	indexes, err := all(t, func(i *index) []any { return []any{&i.name, &i.definition} },
		"SELECT name, sql FROM sqlite_master WHERE type = 'index' AND tbl_name = $1 AND name GLOB 'gambridge_*'", table)
	for i := 0; err == nil && i < len(indexes); i++ {
		_, err = t.exec("DROP INDEX " + indexes[i].name)
	}
	if err == nil {
		err = fill()
	}
	for i := 0; err == nil && i < len(indexes); i++ {
		_, err = t.exec(indexes[i].definition)
	}
	return err
}

// rowsPerInsert keeps a restore over a network from taking a round trip for each row.
const rowsPerInsert = 100

func (t Tx) copyTable(source *sql.Tx, table string) error {
	query := "SELECT * FROM " + table
	if table == "gambridge_memos" {
		query += " WHERE name NOT LIKE 'pending:%' AND name NOT LIKE 'present:%' AND name NOT LIKE 'idp:client:%'"
	}
	// The first column leads the primary key, whose index cannot be dropped. Rows in its order only append to it.
	// The context is checked at each insert. Watching it here would cost a goroutine for each row.
	rows, err := source.QueryContext(context.WithoutCancel(t.ctx), query+" ORDER BY 1")
	if err != nil {
		return err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	var values []any
	for err == nil && rows.Next() {
		row, targets := make([]any, len(columns)), make([]any, len(columns))
		for i := range row {
			targets[i] = &row[i]
		}
		err = rows.Scan(targets...)
		if values = append(values, row...); err == nil && len(values) == rowsPerInsert*len(columns) {
			values, err = nil, t.insertRows(table, columns, values)
		}
	}
	if err = cmp.Or(err, rows.Err()); err != nil || len(values) == 0 {
		return err
	}
	return t.insertRows(table, columns, values)
}

func (t Tx) insertRows(table string, columns []string, values []any) error {
	var quoted []string
	for _, column := range columns {
		quoted = append(quoted, `"`+strings.ReplaceAll(column, `"`, `""`)+`"`)
	}
	_, err := t.exec("INSERT INTO "+table+" ("+strings.Join(quoted, ", ")+") VALUES "+
		t.placeholders(len(values), len(columns)), values...)
	return err
}
