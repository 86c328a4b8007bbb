// Package gamclient does what GAM does with an external login: it keeps users,
// roles and sessions, maps several authentication types onto one user, and
// decides what an application may read.
//
// [Open] a [Repository], then call [Repository.Login] with what a person typed,
// or [Repository.LoginVerified] with an identity that a remote provider has
// checked. Both return a [Session], or an [*Error] with GAM's [Code].
// [Application.UserInfo] turns a session into what a set of scopes releases.
package gamclient

import (
	"context"
	"database/sql"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/gambridge/gambridge/internal/base/repeat"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
)

const (
	defaultSessionLifetime = 8 * time.Hour
	defaultLockAfter       = 5
	defaultLockFor         = 5 * time.Minute
	defaultRecheckAfter    = 5 * time.Minute
	sweepEvery             = 5 * time.Minute
	// sweepBatch keeps each transaction short, since logins wait behind it.
	sweepBatch = 500
)

// Repository is safe for concurrent use, and several processes may share its database.
type Repository struct {
	handle
	inside      *identity.Repository
	config      Config
	rechecks    singleflight.Group
	downSources sync.Map // the names of the types whose last recheck failed
	seenBlocks  sync.Map // why an endpoint last refused each blocked person, for an outage of the database
	upkeep      repeat.Jobs
}

type handle = identity.Handle

func newRepository(config Config, opened *store.Store) *Repository {
	inside := &identity.Repository{Rules: config.rules(), Store: opened, Passwords: &lockout.Counter{}}
	return &Repository{handle: identity.NewHandle(inside), inside: inside, config: config}
}

// Open creates or upgrades the database, and refuses one written by a newer version.
// Until Close, expired rows are swept in the background.
func Open(ctx context.Context, config Config) (*Repository, error) {
	config, err := config.completed()
	if err != nil {
		return nil, err
	}
	opened, err := store.Open(ctx, config.Database.location(), config.storeSettings())
	if err != nil {
		return nil, ErrStorage.Because("opening the repository's database: %w", err)
	}
	r := newRepository(config, opened)
	if err := r.inside.NoteSources(ctx); err != nil { // A database that takes no writes shows that at the first login.
		config.Logger.WarnContext(ctx, "sources not noted", "cause", err)
	}
	r.upkeep.Start("sweep", func(ctx context.Context) { repeat.Every(ctx, sweepEvery, sweepEvery, r.sweepQuietly) })
	r.upkeep.Start("presence", func(ctx context.Context) {
		repeat.Every(ctx, store.PresenceEvery, store.PresenceEvery, func(ctx context.Context) {
			_ = opened.SayPresent(ctx) // A failure shows at the next login.
		})
	})
	return r, nil
}

// Close ends the background work, also that of a provider, and closes the database. It leaves
// the authentication types' backends open.
func (r *Repository) Close() error {
	r.inside.ProviderJobs.Stop()
	r.upkeep.Stop()
	return coded(r.inside.Close(), ErrStorage)
}

// GUID names the repository. It is made with the database.
func (r *Repository) GUID() string { return r.inside.GUID }

// AuthenticationTypes lists every type, the default one first.
func (r *Repository) AuthenticationTypes() []AuthenticationType {
	first, _ := r.config.authenticationType(r.config.DefaultAuthenticationType)
	rest := append(slices.Clone(r.config.AuthenticationTypes), AuthenticationType{Name: Local})
	return append([]AuthenticationType{first},
		slices.DeleteFunc(rest, func(t AuthenticationType) bool { return t.Name == first.Name })...)
}

// Ping reports whether the database answers.
func (r *Repository) Ping(ctx context.Context) error { return r.read(ctx, store.Tx.Ping) }

// Stats describes the database's connections.
func (r *Repository) Stats() sql.DBStats { return r.inside.Stats() }

// Sweep deletes expired sessions, grants and counts of failures now.
func (r *Repository) Sweep(ctx context.Context) error {
	for deleted := int64(sweepBatch); deleted >= sweepBatch; {
		if err := r.write(ctx, func(tx store.Tx) (err error) {
			deleted, err = tx.Sweep(r.config.Now(), sweepBatch)
			return err
		}); err != nil {
			return err
		}
	}
	return nil
}

func (r *Repository) sweepQuietly(ctx context.Context) {
	if err := r.Sweep(ctx); err != nil && ctx.Err() == nil {
		r.config.Logger.Warn("sweep failed", "cause", err)
	}
}

func (r *Repository) read(ctx context.Context, work func(store.Tx) error) error {
	return coded(r.inside.Read(ctx, work), ErrStorage)
}

func (r *Repository) write(ctx context.Context, work func(store.Tx) error) error {
	return coded(r.inside.Write(ctx, work), ErrStorage)
}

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
	// MayLackChanges says that the file was no backup, but a plain copy of a SQLite file without its -wal file. If a
	// server was running when the copy was made, the copy lacks the latest changes.
	MayLackChanges bool
	// NotTold says why the replaced database could not be read. Applications then get no back-channel logout for its
	// sessions. Otherwise the next provider sends those.
	NotTold error
}

// Restore replaces a repository with the contents of a backup, of either engine and any earlier format. No session or
// token survives. It refuses a database that is in use, and changes nothing unless the whole backup can be read.
func Restore(ctx context.Context, config Config, path string) (Restored, error) {
	config, err := config.completed()
	if err != nil {
		return Restored{}, err
	}
	done, err := store.Restore(ctx, config.Database.location(), path, config.storeSettings(), config.Now())
	if err != nil {
		return Restored{}, ErrStorage.Because("restoring: %w", err)
	}
	return Restored(done), nil
}

// DatabaseState says what [Open] would have to do to a database.
//
// Deprecated: It serves only the commands check and login.
type DatabaseState int

// The states.
const (
	DatabaseCurrent  DatabaseState = iota
	DatabaseNew                    // Open would create it.
	DatabaseOutdated               // Open would upgrade it.
)

// Rehearse opens a repository to see what a login would do. It is for diagnosis alone: it creates and stores nothing,
// so no failed login is counted, and a session has no token. In place of asking for a code, a login sets
// [Session].SecondFactor. Of a database that is not current, it reads an upgraded copy. A database that could not be
// written is an error.
//
// Deprecated: It serves only the commands check and login.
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
	r := newRepository(config, opened)
	r.inside.ProviderJobs.Stop()
	return r, state, nil
}
