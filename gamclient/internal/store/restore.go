package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/mattn/go-sqlite3"

	"github.com/gambridge/gambridge/internal/private"
)

var errInUse = errors.New("is in use; stop every gambridge that has it open, and try again")

// Restore replaces a repository with a backup or a plain copy, less its sessions.
// A SQLite file that was there is kept, and setAside names it.
func Restore(ctx context.Context, to Location, path string, settings Settings) (users int, setAside string, err error) {
	if !to.PostgreSQL {
		if linked, err := filepath.EvalSymlinks(to.DSN); err == nil {
			to.DSN = linked
		}
	}
	if _, err := os.Stat(path + "-wal"); err == nil && isInUse(ctx, path) {
		return 0, "", fmt.Errorf("%s %w", path, errInUse)
	}
	if err := to.refuseInUse(ctx); err != nil {
		return 0, "", err
	}
	partial := partialName(to.DSN)
	if to.PostgreSQL {
		partial = partialName(filepath.Join(os.TempDir(), "gambridge"))
	}
	defer removeSQLite(partial)
	if users, err = copyToFile(ctx, Location{DSN: path}, partial); err != nil {
		return 0, "", fmt.Errorf("%s: %w", path, err)
	}
	upgraded, err := Open(ctx, Location{DSN: partial}, settings)
	if err != nil {
		return 0, "", err
	}
	if to.PostgreSQL {
		return users, "", errors.Join(fill(ctx, to, upgraded), upgraded.Close())
	}
	// Once more, since a large copy takes a while.
	if err := cmp.Or(upgraded.Close(), to.refuseInUse(ctx)); err != nil {
		return 0, "", err
	}
	setAside, err = swapIn(partial, to.DSN)
	return users, setAside, err
}

func fill(ctx context.Context, to Location, source *Store) error {
	target, err := Open(ctx, to, source.settings)
	if err != nil {
		return err
	}
	_, err = target.replaceRows(ctx, source, Format)
	return errors.Join(err, target.Close())
}

// swapIn does not write into the old file, which may be too damaged for that.
func swapIn(fresh, path string) (setAside string, err error) {
	if err := private.OwnLike(fresh, path); err != nil {
		return "", err
	}
	setAside = path + ".before-restore-" + time.Now().Format("20060102-150405.000")
	for _, suffix := range []string{"-wal", "-shm", "-journal", ""} {
		err = os.Rename(path+suffix, setAside+suffix)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	if err != nil {
		setAside = ""
	}
	return setAside, os.Rename(fresh, path)
}

func (at Location) refuseInUse(ctx context.Context) error {
	if !at.PostgreSQL {
		if isInUse(ctx, at.DSN) {
			return fmt.Errorf("%s %w", at.DSN, errInUse)
		}
		return nil
	}
	db, err := connectPostgreSQL(at.DSN)
	if err != nil {
		return err
	}
	defer db.Close()
	return (&Store{reader: db}).Read(ctx, func(t Tx) error {
		others, err := one(all(t, single[int], `SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()
			AND pid <> pg_backend_pid() AND application_name IN ($1, current_setting('application_name'))`, applicationName))
		if err == nil && others > 0 {
			return fmt.Errorf("the database %w", errInUse)
		}
		return err
	})
}

// isInUse asks for the lock that no open connection allows. A file that is missing or damaged is not in use.
func isInUse(ctx context.Context, path string) bool {
	db, err := connectSQLite(path, "mode=rw&_locking_mode=EXCLUSIVE&_busy_timeout=100", 1)
	if err != nil {
		return false
	}
	defer db.Close()
	_, err = db.ExecContext(ctx, "BEGIN EXCLUSIVE; ROLLBACK")
	failure, isSQLite := errors.AsType[sqlite3.Error](err)
	return isSQLite && (failure.Code == sqlite3.ErrBusy || failure.Code == sqlite3.ErrLocked)
}
