package app

import (
	"maps"
	"slices"
	"sync/atomic"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/admin"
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

// Admin acts on the open repository, and writes to the audit trail.
func (a *App) Admin() admin.Admin {
	domains := slices.Concat(slices.Collect(maps.Values(a.Config.FamilyDomains()))...)
	return admin.Admin{Repository: identity.Of(a.Repository), Audit: a.Logger, Domains: domains}
}
