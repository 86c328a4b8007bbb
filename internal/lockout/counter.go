package lockout

import (
	"context"
	"sync/atomic"
)

// Limits are the settings of a [Counter].
type Limits struct {
	// Throttle limits the failures of a backend's account.
	Throttle Rule
	// SamePassword limits the accounts that one password fails on.
	SamePassword Rule
	// Families gives one name to the sources that chains join. Any other source is a family of its own.
	Families map[string]string
	// Domains holds, for each family, those that any of its sources strips from a name.
	Domains map[string][]string
}

// Counter is what one process knows of guesses. It outlives a reload. Its zero value limits nothing.
type Counter struct {
	limits atomic.Pointer[Limits]
	turns  turns
	memory memory
	outage outage
	sprays sprays
}

// SetLimits keeps the counts.
func (c *Counter) SetLimits(limits Limits) { c.limits.Store(&limits) }

// Limits returns those in force.
func (c *Counter) Limits() Limits {
	if limits := c.limits.Load(); limits != nil {
		return *limits
	}
	return Limits{}
}

type counterKey struct{}

// WithCounter returns a context whose logins share this counter.
func WithCounter(ctx context.Context, counter *Counter) context.Context {
	return context.WithValue(ctx, counterKey{}, counter)
}

// CounterOf returns the counter of [WithCounter], or else own.
func CounterOf(ctx context.Context, own *Counter) *Counter {
	if shared, has := ctx.Value(counterKey{}).(*Counter); has {
		return shared
	}
	return own
}
