package identity

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

// Local is the authentication type of users whose password the repository keeps.
const Local = "local"

// Rules are the repository's settings, with their defaults filled in. gamclient.Config explains them.
type Rules struct {
	// Types includes [Local].
	Types []Type
	// Backends has those of the types, and any others that the configuration has.
	Backends    source.Chain
	Roles       Roles
	DefaultRole string
	// FindsByName and FindsByEmail say what people may type to identify themselves.
	FindsByName, FindsByEmail                          bool
	SecondFactorRoles                                  []string
	Secret                                             string
	SessionLifetime, RecheckAfter, ReauthenticateAfter time.Duration
	// Lockout is the rule of lock_after and lock_for.
	Lockout  lockout.Rule
	Policies *Policies
	Logger   *slog.Logger
	Now      func() time.Time
}

// Type is an authentication type.
type Type struct {
	Name string
	// Target is the type that this type's users belong to. It differs from Name under impersonation.
	Target string
	// Kind is a gamclient.Kind.
	Kind string
	// Chain has the type's backends. Without a chain, the type is a source by itself.
	Chain source.Chain
	// Issuer names the remote provider, if the configuration alone tells which one that is.
	Issuer string
	// Rechecker is nil unless the type can be asked without a password.
	Rechecker contract.Rechecker
	// IsExternal says that a backend or a service checks the password. IsDirect says that it is one of our backends.
	// Somebody else's service is trusted only as far as GAM trusts it.
	IsExternal, IsDirect                     bool
	TakesPassword, TakesRoles, MatchIDOnly   bool
	OffersSecondFactor, RequiresSecondFactor bool
}

// The kinds that have rules of their own.
const (
	KindGAMRemote = "gam_remote"
	KindGoogle    = "google"
	KindFacebook  = "facebook"
	KindSAML2     = "saml2"
)

// Type returns the authentication type with this name.
func (r *Rules) Type(name string) (t Type, isConfigured bool) {
	return generic.Find(r.Types, func(t Type) bool { return t.Name == name })
}

// TargetOf returns the Target of a type. A type that is no longer configured is its own target.
func (r *Rules) TargetOf(name string) string {
	t, _ := r.Type(name)
	return cmp.Or(t.Target, name)
}

// MayBecome reports whether logins through a type may become this user. So removing impersonate takes effect.
func (r *Rules) MayBecome(t Type, user store.User) bool { return r.TargetOf(user.Type) == t.Target }

// RolesOf returns a user's roles that are still configured, or else the default role.
func (r *Rules) RolesOf(user store.User) (roles Roles) {
	for _, name := range user.Roles {
		if role, configured := r.Roles.ByName(name); configured {
			roles = append(roles, role)
		}
	}
	if role, configured := r.Roles.ByName(r.DefaultRole); configured && len(roles) == 0 {
		return Roles{role}
	}
	return roles
}

// Role is a role of the repository.
type Role struct{ Name, ExternalID string }

// Roles is a list of roles. In its look-ups, composed and decomposed accents match.
type Roles []Role

// ByName returns the role with this name.
func (roles Roles) ByName(name string) (Role, bool) {
	return roles.find(name, func(role Role) string { return role.Name })
}

// ByExternalID returns the role that sources and applications know by this id.
func (roles Roles) ByExternalID(id string) (Role, bool) {
	return roles.find(id, func(role Role) string { return role.ExternalID })
}

func (roles Roles) find(text string, field func(Role) string) (Role, bool) {
	if role, found := generic.Find(roles, func(role Role) bool { return field(role) == text }); found {
		return role, text != ""
	}
	return generic.Find(roles, func(role Role) bool { return names.Composed(field(role)) == names.Composed(text) })
}
