package identity

import (
	"slices"
	"strings"
	"sync"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// Policy says who may use one application.
type Policy struct {
	// AllowedRoles holds names. Without any, everybody may enter.
	AllowedRoles []string
	SecondFactor bool
}

// Entrant is what a [Policy] asks about a session and its user.
type Entrant struct {
	Roles Roles
	// HasSecondFactor says that the person gave a code here, or that their remote provider has reported a second factor.
	HasSecondFactor bool
}

// MayEnter is the one decision on whether someone who is signed in may use an application. It returns nil,
// [ErrNotAllowed] or [ErrSecondFactorNeeded].
func (p Policy) MayEnter(who Entrant) error {
	hasRole := slices.ContainsFunc(p.AllowedRoles, func(name string) bool {
		_, has := who.Roles.ByName(name)
		return has
	})
	switch {
	case len(p.AllowedRoles) > 0 && !hasRole:
		return ErrNotAllowed.Because("the user has none of the allowed_roles (%s)", strings.Join(p.AllowedRoles, ", "))
	case p.SecondFactor && !who.HasSecondFactor:
		return ErrSecondFactorNeeded.Because("the application requires a second factor, and the login had none")
	}
	return nil
}

// MayKeep applies the policy of a stored grant's application to the grant's session and user.
func (r *Rules) MayKeep(grant store.Grant, row store.UsersSession) error {
	gaveCode := row.Session.SecondFactor && (!row.Session.SecondFactorAdded || grant.WithSecondFactor)
	who := Entrant{Roles: r.RolesOf(row.User), HasSecondFactor: gaveCode || row.Session.SecondFactorElsewhere}
	return r.Policies.Of(grant.ClientID).MayEnter(who)
}

// Policies holds each application's policy. A provider fills it, so that a change of roles can end tokens at once.
type Policies struct{ byClientID sync.Map }

// Set adds or replaces an application's policy.
func (p *Policies) Set(clientID string, policy Policy) { p.byClientID.Store(clientID, policy) }

// Of returns the zero Policy for an unknown application.
func (p *Policies) Of(clientID string) Policy {
	stored, _ := p.byClientID.Load(clientID)
	policy, _ := stored.(Policy)
	return policy
}

// UpdateUser stores a user whose roles may have changed. It ends the grants of the applications that they may no longer
// use, and leaves their sessions alone.
func (r *Rules) UpdateUser(tx store.Tx, before, after store.User) error {
	if err := tx.UpdateUser(before, after); err != nil || slices.Equal(before.Roles, after.Roles) {
		return err
	}
	// Only the roles have changed, so the second factor counts as given.
	who := Entrant{Roles: r.RolesOf(after), HasSecondFactor: true}
	_, err := r.End(tx, Ending{
		Reason: NotAllowed, User: after.GUID, Change: store.KeepSession,
		Grants: func(grant store.Grant) bool { return r.Policies.Of(grant.ClientID).MayEnter(who) != nil },
	})
	return err
}
