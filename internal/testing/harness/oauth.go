//go:build unix

package harness

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// The methods in this file play an application at the provider. Their argument app is a client id.
// Their argument more holds names and values in turn, which add to the usual fields or replace them: see Form.
// The usual person is ana, with testserver.Password.

// State is the state of every sign-in. It must come back unchanged, although it needs escaping.
const State = "st&te"

// SecretOf is an application's usual client secret. It needs escaping in a form and in a Basic header.
func SecretOf(app string) string { return "s3cret +%" + app }

// CallbackOf is an application's usual redirect URI. Its host is never called: tests read the redirects.
func CallbackOf(app string) string { return "https://" + app + ".test/callback" }

// Client describes an application that differs from the usual one. An empty field keeps the usual value.
type Client struct{ Secret, Callback string }

func (s *Site) secret(app string) string   { return cmp.Or(s.Clients[app].Secret, SecretOf(app)) }
func (s *Site) callback(app string) string { return cmp.Or(s.Clients[app].Callback, CallbackOf(app)) }

// Form takes names and values in turn. A later value replaces an earlier one, and the value "-" removes the name.
func Form(pairs ...string) url.Values {
	values := url.Values{}
	for pair := range slices.Chunk(pairs, 2) {
		if name, value := pair[0], pair[1]; value == "-" {
			values.Del(name)
		} else {
			values.Set(name, value)
		}
	}
	return values
}

// Route returns the address of one of the provider's routes, such as "signin".
func (s *Site) Route(name string) string { return s.URL + "/oauth/gam/" + name }

// SignInURL returns the address to which the application sends a browser to sign in.
func (s *Site) SignInURL(app string, more ...string) string {
	usual := []string{"response_type", "code", "client_id", app, "redirect_uri", s.callback(app), "state", State}
	return s.Route("signin?") + Form(append(usual, more...)...).Encode()
}

// SignOutURL returns the address to which the application sends a browser to sign out.
func (s *Site) SignOutURL(app, accessToken string, more ...string) string {
	usual := []string{"client_id", app, "token", accessToken}
	return s.Route("signout?") + Form(append(usual, more...)...).Encode()
}

// Code signs in, and returns the authorization code. It types ana's password if the provider asks for one.
func (s *Site) Code(browser *Browser, app string, more ...string) string {
	s.T.Helper()
	page := browser.Open(s.SignInURL(app, more...))
	if page.Status == http.StatusOK {
		page = browser.Submit(page, "username", "ana", "password", testserver.Password)
	}
	if !strings.HasPrefix(page.Location, s.callback(app)+"?") || page.Query().Get("state") != State {
		s.T.Fatalf("no way back to %s: HTTP %d %s%s", app, page.Status, page.Location, page.Body)
	}
	return page.Query().Get("code")
}

// SignIn is Code followed by Exchange.
func (s *Site) SignIn(browser *Browser, app string) Reply {
	s.T.Helper()
	return s.Exchange(app, s.Code(browser, app))
}

// SignInAs is SignIn for another person than ana. The browser must not be signed in yet.
func (s *Site) SignInAs(browser *Browser, name, app string) Reply {
	s.T.Helper()
	back := browser.Submit(browser.Open(s.SignInURL(app)), "username", name, "password", testserver.Password)
	return s.Exchange(app, back.Query().Get("code"))
}

// IsSignedIn reports whether the browser gets into the application shop without a login.
func (s *Site) IsSignedIn(browser *Browser) bool {
	s.T.Helper()
	return browser.Open(s.SignInURL("shop")).Status == http.StatusFound
}

// Token posts the application's id and secret, and more, to a route.
func (s *Site) Token(route, app string, more ...string) Reply {
	s.T.Helper()
	caller := NewBrowser(s.T)
	defer caller.CloseIdleConnections()
	usual := []string{"client_id", app, "client_secret", s.secret(app)}
	return s.Read(caller.SendForm(s.Route(route), Form(append(usual, more...)...)))
}

// Exchange trades an authorization code for tokens.
func (s *Site) Exchange(app, code string, more ...string) Reply {
	s.T.Helper()
	usual := []string{"grant_type", "authorization_code", "code", code, "redirect_uri", s.callback(app)}
	return s.Token("access_token", app, append(usual, more...)...)
}

// Refresh trades a refresh token for new tokens.
func (s *Site) Refresh(app, refreshToken string) Reply {
	s.T.Helper()
	return s.Token("access_token", app, "grant_type", "refresh_token", "refresh_token", refreshToken)
}

// PasswordGrant asks for tokens with ana's name and password.
func (s *Site) PasswordGrant(app string, more ...string) Reply {
	s.T.Helper()
	usual := []string{"grant_type", "password", "username", "ana", "password", testserver.Password}
	return s.Token("v2.0/access_token", app, append(usual, more...)...)
}

// LogIn is a password grant at the application shop. It stops the test unless the error number is want.
// With want 0, the login must succeed.
func (s *Site) LogIn(name, password string, want int, more ...string) Reply {
	s.T.Helper()
	got := s.PasswordGrant("shop", append([]string{"username", name, "password", password}, more...)...)
	if got.Code != want {
		s.T.Fatalf("login of %s: error %d, want %d\n%s", name, got.Code, want, s.EndOfLog())
	}
	return got
}

// UserInfo asks who a token belongs to. The argument is the whole Authorization header: GAM sends a bare token.
func (s *Site) UserInfo(authorization string) Reply {
	s.T.Helper()
	caller := NewBrowser(s.T)
	defer caller.CloseIdleConnections()
	caller.Header.Set("Authorization", authorization)
	return s.Read(caller.Open(s.Route("userinfo")))
}

// GAM returns a GeneXus application that logs in at this site. Its key may be nil.
func (s *Site) GAM(app string, key *contract.Key) *GAMApp {
	return &GAMApp{
		T: s.T, Provider: s.URL, Home: "https://" + app + ".test",
		ClientID: app, Secret: s.secret(app), Key: key, Scopes: AllGAMScopes,
	}
}
