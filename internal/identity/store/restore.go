package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/mattn/go-sqlite3"

	"github.com/gambridge/gambridge/internal/base/private"
)

var errInUse = errors.New("is in use; stop every gambridge that has it open, and try again")

// Restored says what [Restore] did. gamclient.Restored explains the fields.
type Restored struct {
	Users          int
	SetAside       string
	MayLackChanges bool
	NotTold        error
}

// Restore replaces a repository with a backup or a plain copy, less its sessions. The applications of the replaced
// sessions get notices, which are dated now.
func Restore(
	ctx context.Context, to Location, path string, settings Settings, now time.Time,
) (done Restored, err error) {
	to, path = to.resolved(), Location{DSN: path}.resolved().DSN
	if _, err := os.Stat(path + "-wal"); err == nil && isInUse(ctx, path) {
		return done, fmt.Errorf("%s %w", path, errInUse)
	}
	if err := to.refuseInUse(ctx); err != nil {
		return done, err
	}
	done.MayLackChanges = mayLackChanges(path)
	partial := partialName(to.DSN)
	if to.PostgreSQL {
		partial = partialName(filepath.Join(os.TempDir(), "gambridge"))
	}
	defer removeSQLite(partial)
	if done.Users, err = copyToFile(ctx, Location{DSN: path}, partial); err != nil {
		return done, fmt.Errorf("%s: %w", path, err)
	}
	upgraded, err := Open(ctx, Location{DSN: partial}, settings)
	if err != nil {
		return done, err
	}
	// The replaced database may be damaged, which must not stop a restore.
	replaced, _, err := Rehearse(ctx, to, settings)
	if done.NotTold = err; err == nil {
		done.NotTold = errors.Join(upgraded.inheritNotices(ctx, replaced, now), replaced.Close())
	}
	if to.PostgreSQL || holdsOtherTables(ctx, to.DSN) {
		return done, errors.Join(fill(ctx, to, upgraded), upgraded.Close())
	}
	// Once more, since a large copy takes a while.
	if err := cmp.Or(upgraded.Close(), to.refuseInUse(ctx)); err != nil {
		return done, err
	}
	done.SetAside, err = swapIn(partial, to.DSN)
	return done, err
}

func fill(ctx context.Context, to Location, source *Store) error {
	target, err := Open(ctx, to, source.settings)
	if err != nil {
		return err
	}
	_, err = target.replaceRows(ctx, source, append(slices.Clone(keptTables[Format]), "gambridge_notices"))
	return errors.Join(err, target.Close())
}

// holdsOtherTables finds a file that the repository shares with an application, whose tables must stay.
func holdsOtherTables(ctx context.Context, path string) bool {
	db, err := connectSQLite(path, lookingOptions(path), 1)
	if err != nil {
		return false
	}
	defer db.Close()
	others, err := one(all(Tx{ctx: ctx, db: db, sqlite: true}, single[int],
		"SELECT count(*) FROM sqlite_master WHERE tbl_name NOT GLOB 'gambridge_*' AND tbl_name NOT GLOB 'sqlite_*'"))
	return err == nil && others > 0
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
	s, format, err := look(ctx, at)
	if errors.Is(err, errNewer) {
		return fmt.Errorf("%w into an empty database", err)
	}
	if err != nil || s == nil {
		return err
	}
	defer s.Close()
	isPresent, err := s.isPresent(ctx, format)
	if isPresent {
		return fmt.Errorf("the database %w", errInUse)
	}
	return err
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

// mayLackChanges reports whether a file is a plain copy of a SQLite repository without its -wal file. The latest
// changes of a running server are only in that file. A backup does not use a -wal file, which its header shows.
func mayLackChanges(path string) bool {
	const versionAt, writeAheadLog = 18, 2 // See "The Database Header" in SQLite's file format.
	path = Location{DSN: path}.resolved().DSN
	if _, err := os.Stat(path + "-wal"); err == nil {
		return false
	}
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	var version [1]byte
	_, err = file.ReadAt(version[:], versionAt)
	return err == nil && version[0] == writeAheadLog
}
