package lockout

import (
	"context"
	"sync/atomic"

	"github.com/gambridge/gambridge/contract"
)

// Limits are the settings of a [Counter].
type Limits struct {
	// Throttle limits the failures of a backend's account.
	Throttle Rule
	// SamePassword limits the accounts that one password fails on.
	SamePassword Rule
}

// Counter is what one process knows of guesses. It outlives a reload. Its zero value limits nothing.
type Counter struct {
	limits atomic.Pointer[Limits]
	outage Outage
	turns  turns
	memory memory
	sprays sprays
}

// Outage returns what the process knows for the time that the repository's database is down.
func (c *Counter) Outage() *Outage { return &c.outage }

// SetLimits keeps the counts.
func (c *Counter) SetLimits(limits Limits) { c.limits.Store(&limits) }

// Limits returns those in force.
func (c *Counter) Limits() Limits {
	if limits := c.limits.Load(); limits != nil {
		return *limits
	}
	return Limits{}
}

// Join adds this counter's throttle to the login's attempt. If nobody has begun an attempt, Join begins one for this
// name, which counts in the counter's memory. A nil Counter adds no limit.
func (c *Counter) Join(ctx context.Context, name string) *Attempt {
	if c == nil {
		c = &Counter{}
	}
	attempt := From(ctx)
	if attempt == nil {
		attempt = &Attempt{Counter: c, Login: contract.Login{Name: name}}
	}
	attempt.Obey(c.Limits().Throttle)
	return attempt
}
