// Package store keeps the repository's rows in SQLite or PostgreSQL.
//
// What is looked up has a column and an index. The rest of a row is JSON in its
// details column, so the JSON names in this package are part of the stored format.
package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gambridge/gambridge/internal/base/groupcommit"
	"github.com/gambridge/gambridge/internal/base/postgres"
	"github.com/gambridge/gambridge/internal/lockout"
	_ "github.com/mattn/go-sqlite3" // Registers the driver.
)

// operationTimeout keeps a frozen database from holding a login for ever.
const operationTimeout = 10 * time.Second

// ErrNotFound is returned for a row that does not exist.
var ErrNotFound = errors.New("not found")

// Store is an open database.
type Store struct {
	// writer has one connection on SQLite, so that writers queue here and not in SQLite's sleeping retries.
	reader, writer *sql.DB
	sqlite         bool
	// groups writes to SQLite, and primary connects to PostgreSQL. The other one is nil.
	groups                *groupcommit.Writer
	primary               *postgres.Primary
	writesSinceCheckpoint atomic.Int64
	settings              Settings
	// presence names the memo of SayPresent.
	presence string
	// IsRehearsal says that every change is dropped.
	IsRehearsal bool
	// GUID is made with the database and names the repository.
	GUID string
}

// Close closes the connections.
func (s *Store) Close() error {
	s.sayGone()
	return errors.Join(s.reader.Close(), s.writer.Close())
}

// Stats describes the pool that reads.
func (s *Store) Stats() sql.DBStats { return s.reader.Stats() }

// Tx runs the store's queries, inside a transaction if it came from [Store.Write].
type Tx struct {
	ctx context.Context
	db  interface {
		ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
		QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	}
	sqlite bool
	// forUpdate is the clause that keeps a row as it was read until the transaction ends.
	forUpdate    string
	dropsChanges bool
}

// Context returns that of the call.
func (t Tx) Context() context.Context { return t.ctx }

// Lock makes transactions that name a common key take turns, even if no row has it yet. SQLite's always do.
func (t Tx) Lock(keys ...string) error {
	if t.sqlite {
		return nil
	}
	var ids []int64
	for _, key := range keys {
		if key != "" {
			digest := fnv.New64a()
			digest.Write([]byte(key))
			ids = append(ids, int64(digest.Sum64()))
		}
	}
	slices.Sort(ids) // One order for all, so no deadlock.
	_, err := t.exec("SELECT pg_advisory_xact_lock(id) FROM unnest($1::bigint[]) AS id", ids)
	return err
}

// Ping reads a row.
func (t Tx) Ping() error {
	_, err := t.repositoryGUID()
	return err
}

// spell turns $1 into ?1 for SQLite, which would number $-names by first appearance.
func (t Tx) spell(query string) string {
	if t.sqlite {
		return strings.ReplaceAll(query, "$", "?")
	}
	return query
}

func (t Tx) exec(query string, args ...any) (changed int64, err error) {
	if t.dropsChanges {
		return 0, nil
	}
	result, err := t.db.ExecContext(t.ctx, t.spell(query), args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// all reads every row of a query. targets gives the places to scan one row into.
func all[Row any](t Tx, targets func(*Row) []any, query string, args ...any) ([]Row, error) {
	rows, err := t.db.QueryContext(t.ctx, t.spell(query), args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var found []Row
	for rows.Next() {
		var row Row
		if err := rows.Scan(targets(&row)...); err != nil {
			return nil, err
		}
		found = append(found, row)
	}
	if group, isGrouped := t.db.(*groupcommit.Tx); isGrouped {
		group.Note(rows.Err())
	}
	return found, rows.Err()
}

func one[Row any](rows []Row, err error) (row Row, _ error) {
	if err == nil && len(rows) == 0 {
		err = ErrNotFound
	}
	if err != nil {
		return row, err
	}
	return rows[0], nil
}

func single[Value any](target *Value) []any { return []any{target} }

// details scans a details column into its row.
type details[Row any] struct{ row *Row }

func (d details[Row]) Scan(value any) error {
	text, isText := value.(string)
	if !isText {
		return fmt.Errorf("a details column holds %T, not text", value)
	}
	return json.Unmarshal([]byte(text), d.row)
}

// millis scans a time. It leaves the time as it is if the column holds 0.
type millis struct{ at *time.Time }

func (m millis) Scan(value any) error {
	number, isNumber := value.(int64)
	if !isNumber {
		return fmt.Errorf("a time column holds %T, not a number", value)
	}
	if number != 0 {
		*m.at = time.UnixMilli(number)
	}
	return nil
}

func detailsOf[Row User | Session | Grant | Source | Notice | []lockout.Failure](row Row) string {
	text, _ := json.Marshal(row) // These types hold nothing that can fail to encode.
	return string(text)
}

func nullIfEmpty(text string) sql.NullString { return sql.NullString{String: text, Valid: text != ""} }

// among returns a condition and its one argument, $1, which holds a list of any length.
func (t Tx) among(column string, list []string) (condition string, argument any) {
	if !t.sqlite {
		return column + " = ANY($1)", list
	}
	text, _ := json.Marshal(list) // Strings always encode.
	return column + " IN (SELECT value FROM json_each($1))", string(text)
}

// placeholders writes ($1, $2), ($3, $4) and so on.
func (t Tx) placeholders(count, perRow int) string {
	var rows, places []string
	for i := range count {
		place := "$" + strconv.Itoa(i+1)
		if t.sqlite {
			place = "?" // Numbered ones cost time in the square of their count.
		}
		if places = append(places, place); len(places) == perRow {
			rows, places = append(rows, "("+strings.Join(places, ", ")+")"), nil
		}
	}
	return strings.Join(rows, ", ")
}
