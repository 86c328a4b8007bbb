package flow

import (
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Application has the fields of idp.Application, which explains them.
type Application struct {
	gamclient.Application
	Title, ClientSecret, PreviousClientSecret string
	RedirectURIs, AfterSignOutURIs            []string
	SignOutURL                                string
	SignOutMode                               gamclient.SignOutMode
	Key                                       *contract.Key
	PasswordGrant, RequirePKCE                bool
	BackChannelLogoutURI                      string
}

// ScopeOpenID marks a request, a grant or an application of OpenID Connect.
const ScopeOpenID = store.ScopeOpenID

// OpenIDScopes are those that an application's settings may hold. offline_access changes nothing.
var OpenIDScopes = []string{ScopeOpenID, "profile", "email", "roles", "phone", "address", "offline_access"}

// ForGAM returns the application as GAM's routes see it, without OpenID Connect's scopes.
func (app Application) ForGAM() gamclient.Application {
	rules := app.Application
	rules.Scopes = slices.DeleteFunc(slices.Clone(app.Scopes), func(scope string) bool {
		return slices.Contains(OpenIDScopes, scope)
	})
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

// authenticateClient returns the application that calls a token route, and its form as the dialect reads it.
func (f *Flow) authenticateClient(r *http.Request, dialect Dialect) (*Application, url.Values, error) {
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
	if err != nil {
		return nil, nil, err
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
