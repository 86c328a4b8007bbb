package gamclient

import (
	"context"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// DatabaseState says what [Open] would have to do to a database.
type DatabaseState int

// The states.
const (
	DatabaseCurrent  DatabaseState = iota
	DatabaseNew                    // Open would create it.
	DatabaseOutdated               // Open would upgrade it.
)

// Rehearse opens a repository to see what a login would do. It is for diagnosis alone: it creates and stores nothing,
// so no failed login is counted, and a session has no token. In place of asking for a code, a login sets
// [Session].SecondFactor. A database that is not current looks empty. One that could not be written is an error.
func Rehearse(ctx context.Context, config Config) (*Repository, DatabaseState, error) {
	config, err := config.completed()
	if err != nil {
		return nil, 0, err
	}
	opened, format, err := store.Rehearse(ctx, config.Database.location(), config.storeSettings())
	if err != nil {
		return nil, 0, ErrStorage.Because("opening the repository's database: %w", err)
	}
	state := DatabaseCurrent
	if format == 0 {
		state = DatabaseNew
	} else if format < store.Format {
		state = DatabaseOutdated
	}
	return &Repository{handle: newHandle(), config: config, store: opened, stopSweeping: func() {}}, state, nil
}
