package idp_test

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

func TestMain(m *testing.M) { os.Exit(testserver.Main{M: m}.Run()) }

// site is two providers on one database, which take turns to answer, so every test also crosses instances.
type site struct {
	t          testing.TB
	url        string
	db         testserver.Database
	repository *gamclient.Repository
	providers  [2]*idp.Provider
	clock      *testserver.Clock
	log        *testserver.Log
}

// The applications' hosts are never called: tests read the redirects.
func application(name string) idp.Application {
	home := "https://" + name + ".test/"
	return idp.Application{
		Application:  gamclient.Application{ClientID: name, Scopes: gamclient.Scopes{"fullcontrol"}},
		ClientSecret: secretOf(name), RedirectURIs: []string{home + "callback"},
		SignOutURL: home + "signout", AfterSignOutURIs: []string{home}, PasswordGrant: name == "shop",
	}
}

func secretOf(name string) string { return "s3cret +%" + name }

var directory = contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
	switch {
	case login.Name == "notice":
		return contract.Result{Status: 77, Message: "<b>Call us</b>"}, nil
	case login.Name != "ana":
		return contract.Result{Status: contract.StatusUnknownUser}, nil
	case login.Password != right:
		return contract.Result{Status: contract.StatusWrongPassword}, nil
	}
	return testserver.RecordedResult(contract.Version2), ctx.Err()
})

func newSite(t testing.TB, db testserver.Database, change func(*gamclient.Config, *idp.Config)) *site {
	t.Helper()
	s := &site{t: t, db: db, clock: &testserver.Clock{}, log: &testserver.Log{}}
	var turn atomic.Int64
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.providers[turn.Add(1)%2].ServeHTTP(w, r)
	}))
	s.url = "http://" + server.Listener.Addr().String() + "/sso"
	logger := slog.New(slog.NewTextHandler(s.log, nil))
	repository := gamclient.Config{
		Database: gamclient.Database{Driver: gamclient.Driver(db.Driver), DSN: db.DSN}, Now: s.clock.Now, Logger: logger,
		Roles: []gamclient.Role{{Name: "Sales", ExternalID: "sales"}}, DefaultAuthenticationType: "staff",
		AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: "staff", Authenticator: directory, Function: gamclient.AuthenticationAndRoles},
		},
	}
	provider := idp.Config{
		URL: s.url, Secret: strings.Repeat("s", 32), MaxRenewals: 2, Now: s.clock.Now, Logger: logger,
		Applications: []idp.Application{application("shop"), application("crm"), application("wiki")},
	}
	if change != nil {
		change(&repository, &provider)
	}
	for i := range s.providers {
		opened, err := gamclient.Open(t.Context(), repository)
		testserver.Check(t, err)
		t.Cleanup(func() { _ = opened.Close() })
		s.repository = opened
		s.providers[i], err = idp.New(opened, provider)
		testserver.Check(t, err)
	}
	server.Start()
	t.Cleanup(func() {
		server.Close()
		if leak := regexp.MustCompile(right + `|s3cret|[\w-]{40}`).FindString(s.log.String()); leak != "" {
			t.Errorf("%s is in the log:\n%s", leak, s.log)
		}
	})
	return s
}

func onEachStore(t *testing.T, test func(t *testing.T, s *site)) {
	t.Run("SQLite", func(t *testing.T) { test(t, newSite(t, testserver.SQLite(t), nil)) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, newSite(t, testserver.PostgreSQL(t), nil)) })
}

// form sets names and values over defaults. The value "-" removes a name.
func form(pairs ...string) url.Values {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if values.Set(pairs[i], pairs[i+1]); pairs[i+1] == "-" {
			values.Del(pairs[i])
		}
	}
	return values
}

func (s *site) route(name string) string { return s.url + "/oauth/gam/" + name }

func (s *site) signInURL(app string, more ...string) string {
	return s.route("signin?") + form(append([]string{
		"response_type", "code", "client_id", app, "redirect_uri", "https://" + app + ".test/callback", "state", "st&te",
	}, more...)...).Encode()
}

// code signs in, with the password if it is asked for.
func (s *site) code(browser *harness.Browser, app string, more ...string) string {
	s.t.Helper()
	page := browser.Open(s.signInURL(app, more...))
	if page.Status == http.StatusOK {
		page = browser.Submit(page, "username", "ana", "password", right)
	}
	if !strings.HasPrefix(page.Location, "https://"+app+".test/callback?") || page.Query().Get("state") != "st&te" {
		s.t.Fatalf("HTTP %d %s%s", page.Status, page.Location, page.Body)
	}
	return page.Query().Get("code")
}

// reply is any JSON answer of the provider.
type reply struct {
	Access   string `json:"access_token"`
	Refresh  string `json:"refresh_token"`
	Scope    string
	UserGUID string `json:"user_guid"`
	Error    struct{ Code, Message string }
	gamclient.UserInfo
	page harness.Page
}

func (s *site) read(page harness.Page) reply {
	s.t.Helper()
	r := reply{page: page}
	testserver.Check(s.t, json.Unmarshal([]byte(page.Body), &r))
	if (page.Status == http.StatusOK) != (r.Error.Code == "") || page.Header.Get("Cache-Control") != "no-store" {
		s.t.Errorf("HTTP %d %v %s", page.Status, page.Header, page.Body)
	}
	return r
}

func (s *site) token(route, app string, pairs ...string) reply {
	s.t.Helper()
	return s.read(harness.NewBrowser(s.t).SendForm(s.route(route),
		form(append([]string{"client_id", app, "client_secret", secretOf(app)}, pairs...)...)))
}

func (s *site) exchange(app, code string, more ...string) reply {
	s.t.Helper()
	return s.token("access_token", app, append([]string{
		"grant_type", "authorization_code", "code", code, "redirect_uri", "https://" + app + ".test/callback",
	}, more...)...)
}

func (s *site) refresh(app, token string) reply {
	s.t.Helper()
	return s.token("access_token", app, "grant_type", "refresh_token", "refresh_token", token)
}

func (s *site) password(app string, more ...string) reply {
	s.t.Helper()
	return s.token("v2.0/access_token", app,
		append([]string{"grant_type", "password", "username", "ana", "password", right}, more...)...)
}

func (s *site) signIn(browser *harness.Browser, app string) reply {
	s.t.Helper()
	return s.exchange(app, s.code(browser, app))
}

func (s *site) userInfo(authorization string) reply {
	s.t.Helper()
	caller := harness.NewBrowser(s.t)
	caller.Header.Set("Authorization", authorization)
	return s.read(caller.Open(s.route("userinfo")))
}

func (s *site) expect(what string, got reply, code string) {
	s.t.Helper()
	if got.Error.Code != code {
		s.t.Errorf("%s: got %s, want the code %q", what, got.page.Body, code)
	}
}

func (s *site) expectErrorPage(what string, page harness.Page, code string) {
	s.t.Helper()
	if page.Status != http.StatusBadRequest || page.Location != "" ||
		!strings.Contains(page.Body, "Error code "+code+"<") {
		s.t.Errorf("%s: want the error page for %s, got HTTP %d %s %s",
			what, code, page.Status, page.Location, page.Body[max(0, len(page.Body)-200):])
	}
}

func (s *site) isSignedIn(browser *harness.Browser) bool {
	return browser.Open(s.signInURL("shop")).Status == http.StatusFound
}
