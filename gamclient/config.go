package gamclient

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/base/secrets"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

// Local is the authentication type of users whose password the repository keeps. It always exists.
const Local = "local"

// Config describes a repository. Only Database is needed.
type Config struct {
	Database            Database
	AuthenticationTypes []AuthenticationType
	// DefaultAuthenticationType serves a login that names none. Empty means [Local].
	DefaultAuthenticationType string
	Roles                     []Role
	// DefaultRole is the name of the role of a user who has none. It is not stored.
	DefaultRole    string
	Identification Identification
	// SessionLifetime is 8 h when zero.
	SessionLifetime time.Duration
	// After LockAfter failed logins (zero means 5), each within LockFor (zero means 5 min)
	// of the one before, an account is refused for LockFor.
	LockAfter int
	LockFor   time.Duration
	// RecheckAfter is how long the answer of a [contract.Rechecker] is relied on. Zero means 5 min.
	RecheckAfter time.Duration
	// ReauthenticateAfter limits the sessions and refreshes of types that cannot be asked again. Zero means no limit.
	ReauthenticateAfter time.Duration
	// SecondFactor holds for the types that take a password and do not say otherwise. Users who have one of
	// SecondFactorRoles, by name, need it through every such type.
	SecondFactor      SecondFactor
	SecondFactorRoles []string
	// Secret encrypts the secrets of second factors, and has at least 32 characters. Changing it makes them unreadable.
	// It is also the key of the digests by which a reset in a table is noticed, so changing it ends those sessions.
	// Without it, the reset of a weakly hashed password is not noticed.
	Secret string
	// AnonymousUsers allows [Repository.LoginAnonymous].
	AnonymousUsers bool

	// Logger gets one line for each login. Nil logs nothing.
	Logger *slog.Logger
	// OnLogin, if set, is told of each login, with a nil error for a success.
	OnLogin func(authenticationType string, took time.Duration, err error)
	// Now is the clock. Nil means time.Now.
	Now func() time.Time

	// backendsHandle lets gambridge's own server name the backends that no type asks.
	backendsHandle //nolint:unused // Package source reaches it through its methods.
}

type backendsHandle = source.Handle //nolint:unused // Config embeds it.

// Database says where the repository is kept.
type Database struct {
	// Driver is SQLite when empty.
	Driver Driver
	// DSN is a file's path for SQLite.
	DSN string
}

// Driver names a database engine.
type Driver string

// Several instances on different machines need PostgreSQL.
const (
	SQLite     Driver = "sqlite"
	PostgreSQL Driver = "postgres"
)

// Role is a role of the repository. Providers and applications know it by its ExternalID.
type Role struct {
	Name       string
	ExternalID string
}

// Identification says what people type to identify themselves.
type Identification string

// The zero Identification means ByNameOrEmail.
const (
	ByNameOrEmail Identification = "name_or_email"
	ByName        Identification = "name"
	ByEmail       Identification = "email"
)

// Function says whether a type also decides its users' roles.
type Function string

// The zero Function means OnlyAuthentication.
const (
	OnlyAuthentication     Function = "only_authentication"
	AuthenticationAndRoles Function = "authentication_and_roles"
)

// Kind chooses the rules by which a login is matched to a user, and by which that user is named.
type Kind string

// The zero Kind means KindExternal.
const (
	KindExternal  Kind = "external" // web service, Custom and direct backends
	KindGAMRemote Kind = "gam_remote"
	KindOAuth2    Kind = "oauth2"
	KindGoogle    Kind = "google"
	KindFacebook  Kind = "facebook"
	KindTwitter   Kind = "twitter"
	KindSAML2     Kind = "saml2"
)

// AuthenticationType is one way to log in.
type AuthenticationType struct {
	Name string
	// Title is shown on the login page in place of Name.
	Title string
	Kind  Kind
	// KindExternal needs an Authenticator: a backend, or a client of package soap or custom. A backend is a
	// [contract.Rechecker]: two of its ids are two people, and its names and emails win over what was typed.
	// The links of a backends.Chain name the sources. Any other type is one source, which has the type's name.
	Authenticator contract.Authenticator
	// Other kinds may have one of these three. With neither, logins enter through [Repository.LoginVerified].
	PasswordProvider PasswordProvider
	RedirectProvider RedirectProvider
	VisitProvider    VisitProvider
	// ForwardSignOut passes a sign-out on to a provider that is a [SignOutForwarder].
	ForwardSignOut bool

	Function Function
	// Impersonate names the type whose users this type's logins become.
	Impersonate string
	// SecondFactor overrides the repository's.
	SecondFactor SecondFactor
	// MatchIDOnly turns off matching by name and email.
	MatchIDOnly bool
}

// TakesPassword reports whether [Repository.Login] serves this type.
func (t AuthenticationType) TakesPassword() bool {
	return t.Name == Local || t.isExternal() || t.PasswordProvider != nil
}

// Redirects reports whether this type sends the browser to a remote provider.
func (t AuthenticationType) Redirects() bool {
	return t.RedirectProvider != nil || t.VisitProvider != nil
}

func (t AuthenticationType) isExternal() bool { return t.Authenticator != nil }

var typeName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,59}$`)

// Validate reports every mistake that shows without opening the database.
func (c Config) Validate() error {
	var problems []error
	need := func(holds bool, format string, args ...any) {
		if !holds {
			problems = append(problems, fmt.Errorf(format, args...))
		}
	}
	need(slices.Contains([]Driver{"", SQLite, PostgreSQL}, c.Database.Driver), "database: the driver is %s or %s, not %q",
		SQLite, PostgreSQL, c.Database.Driver)
	need(c.Database.DSN != "", "database: it needs a dsn, such as gam.db")
	dsnErr := secrets.CheckFileDSN(c.Database.DSN)
	if c.Database.Driver == PostgreSQL {
		dsnErr = secrets.CheckDSN(c.Database.DSN)
	}
	need(dsnErr == nil, "database: dsn: %w", dsnErr)
	need(slices.Contains([]Identification{"", ByNameOrEmail, ByName, ByEmail}, c.Identification),
		"identification: it is %s, %s or %s", ByNameOrEmail, ByName, ByEmail)
	need(c.SessionLifetime >= 0 && c.LockAfter >= 0 && c.LockFor >= 0,
		"session_lifetime, lock_after and lock_for must not be negative")
	need(c.RecheckAfter >= 0 && c.ReauthenticateAfter >= 0, "recheck_after and reauthenticate_after must not be negative")
	for i, role := range c.Roles {
		need(role.Name != "", "roles: each needs a name")
		need(!slices.ContainsFunc(c.Roles[:i], func(other Role) bool {
			return other.Name == role.Name || role.ExternalID != "" && other.ExternalID == role.ExternalID
		}), "roles: the name or the external id of %q is used twice", role.Name)
	}
	_, hasRole := c.rules().Roles.ByName(c.DefaultRole)
	need(c.DefaultRole == "" || hasRole, "default_role: %q is not the name of a role", c.DefaultRole)
	_, hasType := c.authenticationType(c.DefaultAuthenticationType)
	need(c.DefaultAuthenticationType == "" || hasType, "default_authentication_type: there is no type %q",
		c.DefaultAuthenticationType)
	for i, t := range c.AuthenticationTypes {
		err := c.validateType(t)
		if t.Name == Local ||
			slices.ContainsFunc(c.AuthenticationTypes[:i], func(other AuthenticationType) bool { return other.Name == t.Name }) {
			err = fmt.Errorf("the name is taken; %s always exists, and each other name is used once", Local)
		}
		need(err == nil, "authentication_types: %s: %w", t.Name, err)
	}
	return errors.Join(append(problems, c.validateSecondFactor())...)
}

func (c Config) validateType(t AuthenticationType) error {
	external := t.Kind == "" || t.Kind == KindExternal
	target, hasTarget := c.authenticationType(t.Impersonate)
	switch {
	case !typeName.MatchString(t.Name):
		return errors.New("a name has up to 60 letters, digits, dots, dashes and underscores")
	case !external &&
		!slices.Contains([]Kind{KindGAMRemote, KindOAuth2, KindGoogle, KindFacebook, KindTwitter, KindSAML2}, t.Kind):
		return fmt.Errorf("there is no kind %q", t.Kind)
	case external != (t.Authenticator != nil), external && (t.PasswordProvider != nil || t.Redirects()):
		return errors.New("an external type needs an Authenticator, and only the other kinds take a provider")
	case !slices.Contains([]Function{"", OnlyAuthentication, AuthenticationAndRoles}, t.Function):
		return fmt.Errorf("the function is %s or %s", OnlyAuthentication, AuthenticationAndRoles)
	case t.Impersonate == "":
		return nil
	case !hasTarget:
		return ErrBadImpersonation.Because("it impersonates %q, which does not exist", t.Impersonate)
	case target.Name == t.Name:
		return ErrBadImpersonation.Because("it impersonates itself; remove impersonate")
	case target.Impersonate != "":
		return ErrBadImpersonation.Because("it impersonates %s, which impersonates %s; name the last one directly",
			target.Name, target.Impersonate)
	}
	return nil
}

func (c Config) authenticationType(name string) (AuthenticationType, bool) {
	if name == Local {
		return AuthenticationType{Name: Local}, true
	}
	return generic.Find(c.AuthenticationTypes, func(t AuthenticationType) bool { return t.Name == name })
}

// completed checks a configuration, and fills in the defaults.
func (c Config) completed() (Config, error) {
	if err := c.Validate(); err != nil {
		return c, coded(err, ErrInvalidInput)
	}
	c.DefaultAuthenticationType = cmp.Or(c.DefaultAuthenticationType, Local)
	c.SessionLifetime = cmp.Or(c.SessionLifetime, defaultSessionLifetime)
	c.LockAfter, c.LockFor = cmp.Or(c.LockAfter, defaultLockAfter), cmp.Or(c.LockFor, defaultLockFor)
	c.RecheckAfter = cmp.Or(c.RecheckAfter, defaultRecheckAfter)
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	if c.Now == nil {
		c.Now = time.Now
	}
	return c, nil
}

func (c Config) storeSettings() store.Settings {
	rules := c.rules()
	settings := store.Settings{Target: rules.TargetOf, Trace: rules.TraceLink, LockFor: c.LockFor}
	for _, t := range rules.Types {
		settings.Types = append(settings.Types, t.Name)
	}
	return settings
}

func (d Database) location() store.Location {
	return store.Location{DSN: d.DSN, PostgreSQL: d.Driver == PostgreSQL}
}

// rules returns the settings as the identity layer reads them.
func (c Config) rules() identity.Rules {
	rules := identity.Rules{
		DefaultRole: c.DefaultRole, FindsByName: c.Identification != ByEmail, FindsByEmail: c.Identification != ByName,
		SecondFactorRoles: c.SecondFactorRoles, Secret: c.Secret, SessionLifetime: c.SessionLifetime,
		Lockout: lockout.Rule{Failures: c.LockAfter, Window: c.LockFor, Chained: true}, Logger: c.Logger, Now: c.Now,
		Policies:     &identity.Policies{},
		RecheckAfter: c.RecheckAfter, ReauthenticateAfter: c.ReauthenticateAfter, Backends: slices.Clone(source.Of(c)),
	}
	for _, role := range c.Roles {
		rules.Roles = append(rules.Roles, identity.Role(role))
	}
	for _, t := range append([]AuthenticationType{{Name: Local}}, c.AuthenticationTypes...) {
		rechecker, isDirect := t.Authenticator.(contract.Rechecker)
		secondFactor := cmp.Or(t.SecondFactor, c.SecondFactor)
		rules.Types = append(rules.Types, identity.Type{
			Name: t.Name, Target: cmp.Or(t.Impersonate, t.Name), Kind: string(t.Kind),
			Chain: source.ChainOf(t.Authenticator), Issuer: t.issuer(), Rechecker: rechecker,
			IsExternal: t.isExternal(), IsDirect: isDirect, TakesPassword: t.TakesPassword(),
			TakesRoles: t.Function == AuthenticationAndRoles, MatchIDOnly: t.MatchIDOnly,
			OffersSecondFactor:   t.TakesPassword() && secondFactor.isOn(),
			RequiresSecondFactor: secondFactor == SecondFactorRequired,
		})
	}
	rules.ListBackends()
	return rules
}
