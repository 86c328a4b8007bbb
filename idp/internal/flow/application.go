package flow

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Application is idp.Application, which explains the fields. Its defaults are filled in.
type Application struct {
	gamclient.Application
	Title, ClientSecret, PreviousClientSecret string
	RedirectURIs, AfterSignOutURIs            []string
	SignOutURL, BackChannelLogoutURI          string
	SignOutMode                               gamclient.SignOutMode
	Key                                       *contract.Key
	PasswordGrant, ClientCredentials          bool
	Public, RequirePKCE                       bool
	TokenLifetime                             time.Duration
	Policy                                    identity.Policy
	Claims                                    []Claim
}

// Claim is idp.Claim.
type Claim struct{ Name, Attribute string }

// MayEnter applies the application's policy to a session.
func (app Application) MayEnter(session gamclient.Session) error {
	who := identity.Entrant{HasSecondFactor: session.SecondFactor || session.SecondFactorElsewhere}
	for _, role := range session.User.Roles {
		who.Roles = append(who.Roles, identity.Role(role))
	}
	if refusal, refuses := errors.AsType[*identity.Error](app.Policy.MayEnter(who)); refuses {
		return gamclient.Code(refusal.Code).Because("%s may not use %s: %w", session.User.Name, app.ClientID, refusal.Cause)
	}
	return nil
}

// loopbackPort finds the port of a loopback address, which a native application learns only when it starts.
var loopbackPort = regexp.MustCompile(`^(http://(?:127\.0\.0\.1|\[::1\]|localhost))(?::\d{1,5})?([/?]|$)`)

// IsAt reports whether an address is a registered one. For a public application, a loopback address may have any port.
func (app Application) IsAt(address, registered string) bool {
	withoutPort := func(address string) string { return loopbackPort.ReplaceAllString(address, "$1$2") }
	return address == registered || app.Public && withoutPort(address) == withoutPort(registered)
}

// ScopeOpenID marks a request, a grant or an application of OpenID Connect.
const ScopeOpenID = store.ScopeOpenID

// ForGAM returns the application as GAM's routes see it, without OpenID Connect's scopes.
func (app Application) ForGAM() gamclient.Application {
	rules := app.Application
	rules.Scopes = slices.DeleteFunc(slices.Clone(app.Scopes), access.IsOpenIDScope)
	return rules
}

// UsesOpenID reports whether the application may use OpenID Connect.
func (app Application) UsesOpenID() bool { return slices.Contains(app.Scopes, ScopeOpenID) }

// IsOpenID reports whether a grant was asked for with OpenID Connect.
func IsOpenID(grant gamclient.Grant) bool { return slices.Contains(grant.Scopes, ScopeOpenID) }

// Application returns the application with this client id.
func (f *Flow) Application(clientID string) (*Application, error) {
	at := slices.IndexFunc(f.Applications, func(app Application) bool { return app.ClientID == clientID })
	if at < 0 {
		return nil, gamclient.ErrClientNotFound.Because("no application has the client_id %.60q", clientID)
	}
	return &f.Applications[at], nil
}

// AuthenticateClient returns the application that calls a token route, and its form as the dialect reads it.
// A public application proves nothing here.
func (f *Flow) AuthenticateClient(r *http.Request, dialect Dialect) (*Application, url.Values, error) {
	id := r.PostForm.Get("client_id")
	basicID, basicSecret, isBasic := r.BasicAuth()
	if isBasic {
		// RFC 6749 URL-encodes both, and many clients do not.
		decodedID, _ := url.QueryUnescape(basicID)
		if id != "" && id != decodedID {
			return nil, nil, gamclient.ErrInvalidInput.Because("the form and the Authorization header name different clients")
		}
		id = decodedID
	}
	app, err := f.Application(id)
	if err != nil {
		return nil, nil, err
	}
	form, err := dialect.TokenFields(app, r.PostForm)
	if err != nil || app.Public {
		return app, form, err
	}
	given := []string{form.Get("client_secret")}
	if isBasic {
		decodedSecret, _ := url.QueryUnescape(basicSecret)
		given = []string{basicSecret, decodedSecret}
	}
	if err := f.CheckSecret(r.Context(), app, given...); err != nil {
		return nil, nil, err
	}
	return app, form, nil
}

// CheckSecret compares an application's secret with each spelling that was given.
func (f *Flow) CheckSecret(ctx context.Context, app *Application, given ...string) error {
	is := func(want string) bool {
		return want != "" && slices.ContainsFunc(given, func(secret string) bool { return SameSecret(secret, want) })
	}
	switch {
	case is(app.ClientSecret):
	case is(app.PreviousClientSecret):
		f.Logger.WarnContext(ctx, "previous client secret used", "client_id", app.ClientID)
	default:
		return gamclient.ErrWrongClientSecret.Because("wrong secret for the application %s", app.ClientID)
	}
	return nil
}
