package ldap

import (
	"context"
	"time"
)

// SetServiceClock replaces the clock by which a refused service account is tried again.
func (b *Backend) SetServiceClock(now func() time.Time) { b.replicas.Account.Now = now }

// Warm runs one round of what KeepWarm does every 40 seconds.
func (b *Backend) Warm(ctx context.Context) { b.replicas.Warm(ctx) }

// SetLifetime replaces the time after which a connection is not used any more.
func (b *Backend) SetLifetime(lifetime time.Duration) { b.replicas.Lifetime = lifetime }
