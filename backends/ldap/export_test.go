package ldap

import "time"

// SetServiceClock replaces the clock by which a refused service account is tried again.
func (b *Backend) SetServiceClock(now func() time.Time) { b.replicas.account.now = now }

// Warm runs one round of what KeepWarm does every 40 seconds.
var Warm = (*Backend).warm

// SetLifetime replaces the time after which a connection is not used any more.
func (b *Backend) SetLifetime(lifetime time.Duration) {
	for _, s := range b.replicas.servers {
		s.lifetime = lifetime
	}
}
