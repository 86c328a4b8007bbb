package lockout

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	// patience is how long a login waits for the database before it counts in memory.
	patience = 3 * time.Second
	// restAfterSilence spares the next logins that wait.
	restAfterSilence = 10 * time.Second
)

// outage is what a process knows for the time that the database is down.
type outage struct {
	// stored repeats what this process has read or written there, and missed holds what it could not write.
	stored, missed memory
	restUntil      atomic.Pointer[time.Time]
	reported       atomic.Bool
}

// Fallback returns a store that never fails: while database does, it counts in memory.
func (c *Counter) Fallback(database Store, logger *slog.Logger) Store {
	return fallback{&c.outage, database, logger}
}

type fallback struct {
	*outage
	database Store
	logger   *slog.Logger
}

// try reports whether the database did the work.
func (f fallback) try(ctx context.Context, work func(context.Context) error) bool {
	if until := f.restUntil.Load(); until != nil && time.Now().Before(*until) {
		return false
	}
	limited, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	err := work(limited)
	if err != nil && errors.Is(limited.Err(), context.DeadlineExceeded) {
		f.restUntil.Store(new(time.Now().Add(restAfterSilence)))
	}
	if wasReported := f.reported.Swap(err != nil); err != nil && !wasReported {
		f.logger.ErrorContext(ctx, "failed logins are counted in memory until the repository's database answers",
			"cause", err)
	}
	return err == nil
}

func (f fallback) Failures(ctx context.Context, who Who) (failures []Failure, err error) {
	answered := f.try(ctx, func(ctx context.Context) (err error) {
		failures, err = f.database.Failures(ctx, who)
		return err
	})
	if !answered {
		failures, _ = f.stored.Failures(ctx, who)
	} else {
		f.stored.repeat(who, failures)
	}
	missed, err := f.missed.Failures(ctx, who)
	return append(failures, missed...), err
}

func (f fallback) Update(ctx context.Context, who Who, decide func([]Failure) Change) error {
	var change Change
	answered := f.try(ctx, func(ctx context.Context) error {
		return f.database.Update(ctx, who, func(failures []Failure) Change {
			missed, _ := f.missed.Failures(ctx, who)
			change = decide(append(failures, missed...))
			return change
		})
	})
	if answered {
		f.stored.apply(change)
		f.missed.apply(Change{Clear: change.Clear})
		return nil
	}
	return f.missed.Update(ctx, who, func(missed []Failure) Change {
		stored, _ := f.stored.Failures(ctx, who)
		change = decide(append(stored, missed...))
		f.stored.apply(Change{Clear: change.Clear})
		return change
	})
}
