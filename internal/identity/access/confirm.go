package access

import (
	"time"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Doubt says what a session needs before it can be relied on.
type Doubt int

// The doubts.
const (
	NoDoubt   Doubt = iota
	AskSource       // The source's last answer is older than recheck_after.
	TooOld          // The source cannot be asked, and the login is older than reauthenticate_after.
)

// DoubtAbout judges a session that began at started, through a type, by its user's links.
func DoubtAbout(r *identity.Rules, authenticationType string, started time.Time, links []store.Link) Doubt {
	confirmed, canBeAsked := lastConfirmed(r, authenticationType, links)
	switch {
	case canBeAsked && !IsFresh(r, confirmed):
		return AskSource
	case !canBeAsked && IsTooOld(r, started):
		return TooOld
	}
	return NoDoubt
}

// IsFresh reports whether a source's answer of this time can still be relied on. A time in the future shows that the
// clock has been set back, so such an answer may be of any age.
func IsFresh(r *identity.Rules, confirmed time.Time) bool {
	const betweenInstances = 5 * time.Second // Their clocks may differ by this much.
	age := r.Now().Sub(confirmed)
	return age > -min(betweenInstances, r.RecheckAfter) && age < r.RecheckAfter
}

// IsTooOld reports whether a login of this time has passed reauthenticate_after.
func IsTooOld(r *identity.Rules, started time.Time) bool {
	return r.ReauthenticateAfter > 0 && r.Now().Sub(started).Abs() >= r.ReauthenticateAfter
}

// lastConfirmed returns the time of the answer that a session through a type relies on.
func lastConfirmed(r *identity.Rules, authenticationType string, links []store.Link) (at time.Time, canBeAsked bool) {
	if authenticationType == identity.Local {
		at = r.Now()
		for _, link := range links {
			if other, isConfigured := r.Type(link.Type); (other.IsDirect || !isConfigured) && !IsFresh(r, link.Confirmed) {
				at = link.Confirmed
			}
		}
		return at, true
	}
	t, _ := r.Type(authenticationType)
	for _, link := range links {
		if link.Type == t.Name && !link.Confirmed.Before(at) {
			at, canBeAsked = link.Confirmed, t.IsDirect && link.ID != "" && t.Rechecker.CanRecheck(link.ID)
		}
	}
	return at, canBeAsked
}
