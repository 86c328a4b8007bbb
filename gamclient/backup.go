package gamclient

import (
	"context"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// Backup copies a repository to a new file that only its owner can read, and returns the number of users.
// It is safe while others use the database, and upgrades nothing. The copy is a SQLite file without sessions.
func Backup(ctx context.Context, database Database, path string) (users int, err error) {
	if users, err = store.Backup(ctx, database.location(), path); err != nil {
		return 0, ErrStorage.Because("backing up the repository's database: %w", err)
	}
	return users, nil
}

// Restored says what [Restore] did.
type Restored struct {
	Users int
	// SetAside is the new name of the SQLite file that was replaced, if there was one.
	SetAside string
}

// Restore replaces a repository with the contents of a backup, of either engine and any earlier format. No session or
// token survives. It refuses a database that is in use, and changes nothing unless the whole backup can be read.
func Restore(ctx context.Context, config Config, path string) (Restored, error) {
	config, err := config.completed()
	if err != nil {
		return Restored{}, err
	}
	users, setAside, err := store.Restore(ctx, config.Database.location(), path, config.storeSettings())
	if err != nil {
		return Restored{}, ErrStorage.Because("restoring: %w", err)
	}
	return Restored{users, setAside}, nil
}
