package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/gambridge/gambridge/internal/base/private"
)

// Format is the one that this version writes.
const Format = 3

// look connects without creating or changing anything. The format is 0, and the store nil, if there is no repository.
func look(ctx context.Context, at Location) (s *Store, format int64, err error) {
	s, at = &Store{sqlite: true}, at.resolved()
	if at.PostgreSQL {
		s, err = connectPostgreSQL(at.DSN, Settings{})
	} else if _, err = os.Stat(at.DSN); errors.Is(err, fs.ErrNotExist) {
		return nil, 0, nil
	} else if err == nil {
		s.reader, err = connectSQLite(at.DSN, lookingOptions(at.DSN), 1)
	}
	if err != nil {
		return nil, 0, err
	}
	s.writer, s.IsRehearsal = s.reader, true
	err = s.Read(ctx, func(t Tx) (err error) {
		if format, err = t.format(); err == nil && format > 0 {
			s.GUID, err = t.repositoryGUID()
		}
		return err
	})
	if errors.Is(err, ErrNotFound) { // Its first start was cut short.
		format, err = 0, nil
	}
	if err == nil && format > Format {
		err = newerError(format)
	}
	if err != nil || format == 0 {
		return nil, 0, errors.Join(err, s.Close())
	}
	return s, format, nil
}

// lookingOptions leave no trace. A connection that may only read cannot remove the side files that it has made, and
// one that may write would move a log that it finds into the database.
func lookingOptions(path string) string {
	if _, err := os.Stat(path + "-wal"); err == nil {
		return "mode=ro&_busy_timeout=8000"
	}
	if private.CheckWritable(path) != nil || private.CheckWritable(path+"-wal") != nil {
		return "mode=ro&immutable=1" // As on a disc that holds backups.
	}
	return "mode=rw&_query_only=true&_busy_timeout=8000"
}

func (t Tx) format() (int64, error) {
	exists := "SELECT count(to_regclass('gambridge_migrations'))"
	if t.sqlite {
		exists = "SELECT count(*) FROM sqlite_master WHERE name = 'gambridge_migrations'"
	}
	if count, err := one(all(t, single[int], exists)); err != nil || count == 0 {
		return 0, err
	}
	return one(all(t, single[int64], "SELECT coalesce(max(version_id), 0) FROM gambridge_migrations"))
}

// Rehearse opens a store that drops every change, and tells the format that it found: 0 if there is no repository.
// Unless that is [Format], the store is a temporary copy that has been upgraded. The real database stays as it is.
// Rehearse fails where the real database could not be written.
func Rehearse(ctx context.Context, at Location, settings Settings) (s *Store, format int64, err error) {
	if err := checkWritable(ctx, at.resolved()); err != nil {
		return nil, 0, err
	}
	found, format, err := look(ctx, at)
	if err != nil || format == Format {
		return found, format, err
	}
	// SQLite keeps a database without a name in a private file, and deletes the file when the connection closes.
	temporary, err := connectSQLite("", "_foreign_keys=on", 1)
	if err != nil {
		return nil, 0, err
	}
	s = onSQLite(temporary, temporary, settings)
	if found != nil {
		tables := append(slices.Clone(keptTables[format]), "gambridge_sessions", "gambridge_grants")
		_, err = s.becomeCopyOf(ctx, found, format, tables)
		err = errors.Join(err, found.Close())
	}
	if err == nil {
		err = s.migrate(ctx)
	}
	if s.IsRehearsal = true; err != nil {
		return nil, 0, errors.Join(err, s.Close())
	}
	return s, format, nil
}

// IsOutdated reports whether [Open] would upgrade the database.
func IsOutdated(ctx context.Context, at Location) (bool, error) {
	found, format, err := look(ctx, at)
	if found == nil {
		return false, err
	}
	return format < Format, found.Close()
}

func checkWritable(ctx context.Context, at Location) error {
	if !at.PostgreSQL {
		return cmp.Or(private.CheckWritable(at.DSN), private.CheckWritable(at.DSN+"-wal"))
	}
	s, err := connectPostgreSQL(at.DSN, Settings{})
	if err != nil {
		return err
	}
	defer s.Close()
	return s.Read(ctx, func(t Tx) error {
		mayWrite, err := one(all(t, single[bool], `SELECT current_setting('transaction_read_only') = 'off' AND coalesce(
			has_table_privilege(to_regclass('gambridge_sessions'), 'INSERT'), has_schema_privilege(current_schema(), 'CREATE'), false)`))
		if err == nil && !mayWrite {
			return errors.New("the database is read-only, or this user may not create and change its tables")
		}
		return err
	})
}

func newerError(format int64) error {
	return fmt.Errorf("%w: its format is %d and this version knows %d; upgrade, or restore a backup",
		errNewer, format, Format)
}
