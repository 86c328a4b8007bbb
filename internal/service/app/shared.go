package app

import (
	"sync/atomic"

	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/service/config"
)

// Shared is what outlives a reload, so that a reload hands out no new guesses and resets no counter.
type Shared struct {
	Metrics *Metrics

	running atomic.Int64
	guesses lockout.Counter
}

// NewShared starts with no counts, under a configuration's limits.
func NewShared(c *config.Config) *Shared {
	s := &Shared{Metrics: newMetrics()}
	s.Adopt(c)
	return s
}

// Adopt applies a configuration's limits. Call it once that configuration is in use.
func (s *Shared) Adopt(c *config.Config) {
	s.guesses.SetLimits(c.Throttle)
}
