package ldap

import "time"

// SetServiceClock replaces the clock by which a refused service account is tried again.
func (b *Backend) SetServiceClock(now func() time.Time) { b.replicas.account.now = now }

// Warm runs one round of what KeepWarm does every 40 seconds.
var Warm = (*Backend).warm
