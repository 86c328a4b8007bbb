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
	"cmp"
	"context"
	"database/sql"
	"log/slog"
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
	config       Config
	store        *store.Store
	codeCounter  lockout.Counter
	rechecks     singleflight.Group
	downSources  sync.Map // the names of the types whose last recheck failed
	stopSweeping context.CancelFunc
	sweeping     sync.WaitGroup
}

type handle = identity.Handle

func newHandle() handle {
	return identity.NewHandle(&identity.Repository{Passwords: &lockout.Counter{}})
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
	background, stop := context.WithCancel(context.Background())
	r := &Repository{handle: newHandle(), config: config, store: opened, stopSweeping: stop}
	r.sweeping.Go(func() { repeat.Every(background, sweepEvery, sweepEvery, r.sweepQuietly) })
	r.sweeping.Go(func() {
		// A failure shows at the next login.
		repeat.Every(background, store.PresenceEvery, store.PresenceEvery, func(ctx context.Context) {
			_ = opened.SayPresent(ctx)
		})
	})
	return r, nil
}

// completed checks a configuration, and fills in the defaults.
func (c Config) completed() (Config, error) {
	if err := c.Validate(); err != nil {
		return c, coded(err, ErrInvalidInput)
	}
	c.DefaultAuthenticationType = cmp.Or(c.DefaultAuthenticationType, Local)
	c.SessionLifetime = cmp.Or(c.SessionLifetime, defaultSessionLifetime)
	c.LockAfter, c.LockFor = cmp.Or(c.LockAfter, defaultLockAfter), cmp.Or(c.LockFor, defaultLockFor)
	c.RecheckAfter = cmp.Or(c.RecheckAfter, defaultRecheckAfter)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Now == nil {
		c.Now = time.Now
	}
	return c, nil
}

func (c Config) storeSettings() store.Settings {
	return store.Settings{Target: c.targetOf, LockFor: c.LockFor}
}

func (d Database) location() store.Location {
	return store.Location{DSN: d.DSN, PostgreSQL: d.Driver == PostgreSQL}
}

// Close closes the database. It leaves the authentication types' backends open.
func (r *Repository) Close() error {
	r.stopSweeping()
	r.sweeping.Wait()
	return coded(r.store.Close(), ErrStorage)
}

// GUID names the repository. It is made with the database.
func (r *Repository) GUID() string { return r.store.GUID }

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
func (r *Repository) Stats() sql.DBStats { return r.store.Stats() }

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
	return coded(r.store.Read(ctx, work), ErrStorage)
}

func (r *Repository) write(ctx context.Context, work func(store.Tx) error) error {
	return coded(r.store.Write(ctx, work), ErrStorage)
}
