package app

import (
	"context"
	"sync/atomic"

	"github.com/gambridge/gambridge/internal/config"
	"github.com/gambridge/gambridge/internal/guess"
)

// Shared is what outlives a reload, so that a reload hands out no new guesses and resets no counter.
type Shared struct {
	Metrics *Metrics

	running atomic.Int64
	guesses guess.Counter
}

// NewShared starts with no counts, under a configuration's limits.
func NewShared(c *config.Config) *Shared {
	s := &Shared{Metrics: newMetrics()}
	s.Adopt(c)
	return s
}

// Adopt applies a configuration's limits. Call it once that configuration is in use.
func (s *Shared) Adopt(c *config.Config) {
	limits := c.Throttle
	limits.Families = c.BackendFamilies()
	s.guesses.SetLimits(limits)
}

// Counting returns a context whose logins share this process's count of guesses.
func (s *Shared) Counting(ctx context.Context) context.Context {
	return guess.WithCounter(ctx, &s.guesses)
}
