package app

import (
	"context"
	"sync/atomic"

	"github.com/gambridge/gambridge/internal/base/names"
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
	limits := c.Throttle
	limits.Families, limits.Domains = c.BackendFamilies(), c.FamilyDomains()
	s.guesses.SetLimits(limits)
}

// ForgetFailures lifts the count under a name, which is kept without a domain that a directory strips.
func (a *App) ForgetFailures(ctx context.Context, typed string) (forgotten int, err error) {
	spellings := []string{typed}
	for _, domains := range a.Config.FamilyDomains() {
		spellings = append(spellings, names.Read(typed, domains).Name)
	}
	for _, name := range spellings {
		count, err := a.Repository.ForgetFailures(ctx, name)
		if forgotten += count; err != nil {
			return forgotten, err
		}
	}
	return forgotten, nil
}
