package lockout

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// patience is how long a login at an endpoint waits for the database.
	patience = 3 * time.Second
	// restAfterSilence spares the next logins that wait.
	restAfterSilence = 10 * time.Second
)

// Outage keeps the endpoints working while the repository's database is down. Its zero value is ready.
type Outage struct {
	// records repeats what this process has read or written there, and holds what it could not write.
	records   memory
	restUntil atomic.Pointer[time.Time]
	reported  atomic.Bool
}

// Try reports whether the database did the work. It logs the first failure of an outage.
func (o *Outage) Try(ctx context.Context, logger *slog.Logger, work func(context.Context) error) bool {
	if until := o.restUntil.Load(); until != nil && time.Now().Before(*until) {
		return false
	}
	limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	err := work(limited)
	if err != nil && errors.Is(limited.Err(), context.DeadlineExceeded) {
		o.restUntil.Store(new(time.Now().Add(restAfterSilence)))
	}
	if wasReported := o.reported.Swap(err != nil); err != nil && !wasReported {
		logger.ErrorContext(ctx, "failed logins are counted in memory until the repository's database answers",
			"cause", err)
	}
	return err == nil
}

// Fallback returns a store that never fails: while database fails, the store counts in memory.
func (o *Outage) Fallback(database Store, logger *slog.Logger) Store {
	return fallback{o, database, logger}
}

type fallback struct {
	*Outage
	database Store
	logger   *slog.Logger
}

func (f fallback) Failures(ctx context.Context, key string) ([]Failure, error) {
	f.Try(ctx, f.logger, func(ctx context.Context) error {
		stored, err := f.database.Failures(ctx, key)
		if err != nil {
			return err
		}
		return f.records.Update(ctx, key, func(known []Failure) []Failure { return withUnwritten(stored, known) })
	})
	return f.records.Failures(ctx, key)
}

func (f fallback) Update(ctx context.Context, key string, change func([]Failure) []Failure) error {
	known, _ := f.records.Failures(ctx, key) // Memory cannot fail.
	var changed []Failure
	wasWritten := f.Try(ctx, f.logger, func(ctx context.Context) error {
		return f.database.Update(ctx, key, func(stored []Failure) []Failure {
			changed = change(withUnwritten(stored, known))
			return changed
		})
	})
	if !wasWritten {
		return f.records.Update(ctx, key, change)
	}
	return f.records.Update(ctx, key, func([]Failure) []Failure { return withUnwritten(changed, nil) })
}

// withUnwritten returns the failures that the database has, and then the known ones that it has missed.
func withUnwritten(stored, known []Failure) (all []Failure) {
	for _, failure := range stored {
		failure.isInDatabase = true
		all = append(all, failure)
	}
	unwritten := slices.DeleteFunc(slices.Clone(known), func(failure Failure) bool { return failure.isInDatabase })
	return append(all, unwritten...)
}
