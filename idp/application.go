package idp

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
)

// Application is a client of the provider. With the scope openid among its Scopes it may use OpenID Connect, and
// then also have profile, email, roles, phone, address, groups and offline_access.
type Application struct {
	gamclient.Application
	// Title is shown on the login page in place of ClientID.
	Title        string
	ClientSecret string
	// PreviousClientSecret is accepted too, while the application changes over. Each use is logged.
	PreviousClientSecret string
	// RedirectURIs and AfterSignOutURIs are compared as exact strings.
	RedirectURIs     []string
	AfterSignOutURIs []string
	// SignOutURL is visited when another application signs the browser out.
	SignOutURL string
	// SignOutMode is the reach of a sign-out that this application starts.
	SignOutMode gamclient.SignOutMode
	// Key is the application's key for Encrypt64. A GAMRemote application may use it at every step, and any other
	// gets and sends its sign-out parameters under it.
	Key           *contract.Key
	PasswordGrant bool
	RequirePKCE   bool
	// BackChannelLogoutURI is sent OpenID Connect's logout token whenever a sign-in to this application ends.
	BackChannelLogoutURI string
	// AllowedRoles holds names of the repository's roles, of which a person needs one. Without any, everybody may enter.
	AllowedRoles []string
	// RequireSecondFactor asks for a code from whoever has signed in without a second factor.
	RequireSecondFactor bool
	// TokenLifetime is the provider's when zero.
	TokenLifetime time.Duration
	// Public is for an application that cannot keep a secret, such as a page in a browser. It needs PKCE, and a loopback
	// address among its RedirectURIs stands for any port (RFC 8252, section 7.3).
	Public bool
	// ClientCredentials lets the application get tokens that stand for itself, and for no user.
	ClientCredentials bool
	// Claims are added to those of OpenID Connect: the claim groups under that scope, and any other under profile.
	Claims []Claim
}

// Claim is an application's own claim. Its value is a user's attribute, or the roles if Attribute is empty.
type Claim struct{ Name, Attribute string }

func (app Application) inside() flow.Application {
	inside := flow.Application{
		Application: app.Application, Title: app.Title,
		ClientSecret: app.ClientSecret, PreviousClientSecret: app.PreviousClientSecret, Key: app.Key,
		RedirectURIs: app.RedirectURIs, AfterSignOutURIs: app.AfterSignOutURIs,
		SignOutURL: app.SignOutURL, SignOutMode: app.SignOutMode, BackChannelLogoutURI: app.BackChannelLogoutURI,
		PasswordGrant: app.PasswordGrant, ClientCredentials: app.ClientCredentials,
		Public: app.Public, RequirePKCE: app.RequirePKCE || app.Public, TokenLifetime: app.TokenLifetime,
		Policy: identity.Policy{AllowedRoles: app.AllowedRoles, SecondFactor: app.RequireSecondFactor},
	}
	for _, claim := range app.Claims {
		inside.Claims = append(inside.Claims, flow.Claim(claim))
	}
	return inside
}

// MayEnter says whether a session's user may use the application. It returns nil, [gamclient.ErrNotAllowed] or
// [gamclient.ErrSecondFactorNeeded]. The provider asks this at every step that gives or honours a token.
func (app Application) MayEnter(session gamclient.Session) error {
	return app.inside().MayEnter(session)
}

func (c Config) checkApplication(app Application) (problems []error) {
	need := func(holds bool, format string, args ...any) {
		if !holds {
			problems = append(problems, fmt.Errorf(format, args...))
		}
	}
	need(app.ClientID != "" && (app.ClientSecret != "" || app.Public), "it needs a client_id and a client_secret")
	need(len(app.RedirectURIs) > 0 || app.PasswordGrant || app.ClientCredentials,
		"it needs redirect_uris, password_grant or client_credentials")
	need(!app.Public || app.ClientSecret+app.PreviousClientSecret == "" && app.Key == nil,
		"public: a public application has no secret and no key; remove them, or remove public")
	need(!app.Public || !app.PasswordGrant && !app.ClientCredentials && !app.GAMRemote,
		"public: password_grant, client_credentials and gam_remote need a secret")
	need(app.TokenLifetime == 0 || app.TokenLifetime >= time.Second, "token_lifetime: it is at least 1s")
	for i, claim := range app.Claims {
		isRepeated := slices.ContainsFunc(app.Claims[:i], func(other Claim) bool { return other.Name == claim.Name })
		need(claim.Name != "" && !isRepeated, "claims: each needs a name of its own")
		need(!access.IsReservedClaim(claim.Name), "claims: %s: OpenID Connect has this claim; choose another name", claim.Name)
	}
	modes := []gamclient.SignOutMode{"", gamclient.SignOutAll, gamclient.SignOutProvider, gamclient.SignOutApplication}
	need(slices.Contains(modes, app.SignOutMode), "sign_out_mode: it is all, provider or application")
	if err := checkScopes(app.inside()); err != nil {
		problems = append(problems, fmt.Errorf("scopes: %w", err))
	}
	addresses := slices.Concat(app.RedirectURIs, app.AfterSignOutURIs)
	for _, optional := range []string{app.SignOutURL, app.BackChannelLogoutURI} {
		if optional != "" {
			addresses = append(addresses, optional)
		}
	}
	for _, address := range addresses {
		if err := c.checkURL(address); err != nil {
			problems = append(problems, err)
		}
	}
	return problems
}

func checkScopes(app flow.Application) error {
	switch {
	case !app.UsesOpenID() && (len(app.ForGAM().Scopes) < len(app.Scopes) || app.BackChannelLogoutURI != ""):
		return errors.New("add openid, which the rest of OpenID Connect needs")
	case len(app.ForGAM().Scopes) > 0:
		_, err := app.ForGAM().GrantScopes(app.ForGAM().Scopes)
		return err
	case app.UsesOpenID() && !app.PasswordGrant:
		return nil
	}
	return errors.New("name at least one, such as " + gamclient.ScopeUserData)
}

// checkAgainst refuses settings that the repository cannot serve.
func (app Application) checkAgainst(rules *identity.Rules) error {
	for _, name := range app.AllowedRoles {
		if _, exists := rules.Roles.ByName(name); !exists {
			return fmt.Errorf("applications: %s: allowed_roles: %q is not the name of a role", app.ClientID, name)
		}
	}
	if app.RequireSecondFactor && rules.Secret == "" {
		return fmt.Errorf("applications: %s: a second factor needs the repository's Secret", app.ClientID)
	}
	return nil
}
