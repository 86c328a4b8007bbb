package idp_test

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestOneInstanceAgainstAnother(t *testing.T) {
	var upstream *harness.Site
	branch := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		upstream = newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, up *idp.Config) {
			up.Applications[0].RedirectURIs, up.Applications[0].RequirePKCE = []string{c.URL + "/oauth/gam/callback"}, true
		})
		gam := &remote.GAM{
			URL: upstream.URL, ClientID: "shop", ClientSecret: harness.SecretOf("shop"), Scopes: gamclient.Scopes{"fullcontrol"},
		}
		r.DefaultAuthenticationType, r.AuthenticationTypes = "", []gamclient.AuthenticationType{
			{
				Name: "hq", Kind: gamclient.KindGAMRemote, RedirectProvider: gam,
				Impersonate: "local", Function: gamclient.AuthenticationAndRoles,
			},
			{Name: "rest", Kind: gamclient.KindGAMRemote, PasswordProvider: gam, Impersonate: "local"},
			{
				Name: "broken", Kind: gamclient.KindGAMRemote,
				PasswordProvider: &remote.GAM{URL: upstream.URL, ClientID: "shop", ClientSecret: "old"},
			},
		}
	})
	browser := harness.NewBrowser(t)
	there := browser.Open(browser.Submit(browser.Open(branch.SignInURL("crm")), "authentication_type_name", "hq").Location)
	back := browser.Open(browser.Submit(there, "username", "ana", "password", right).Location)
	info := branch.UserInfo(branch.Exchange("crm", back.Query().Get("code")).Access)
	if want := upstream.UserInfo(upstream.PasswordGrant("shop").Access); info.Page.Body != want.Page.Body || !info.Has("guid") {
		t.Fatalf("got  %swant %s", info.Page.Body, want.Page.Body)
	}
	if got := branch.PasswordGrant("shop", "authentication_type_name", "rest"); got.UserGUID != info.GUID {
		t.Errorf("GAMRemoteREST gives %s", got.Page.Body)
	}
	branch.Expect("a wrong password",
		branch.PasswordGrant("shop", "authentication_type_name", "rest", "password", "guess"), 11)
	branch.Expect("a wrong client secret", branch.PasswordGrant("shop", "authentication_type_name", "broken"), 12)
	branch.Expect("a redirect type's password", branch.PasswordGrant("shop", "authentication_type_name", "hq"), 3)
}

// mockProvider moves a preset to a local server, which answers as the provider's documentation shows.
func mockProvider(t *testing.T, preset remote.OAuth2, userInfo string) *remote.OAuth2 {
	routes := http.NewServeMux()
	server := httptest.NewServer(routes)
	t.Cleanup(server.Close)
	move := func(address *string, handler http.HandlerFunc) {
		parsed, _ := url.Parse(*address)
		routes.Handle(parsed.Path, handler)
		*address = server.URL + parsed.RequestURI()
	}
	// The code is the PKCE challenge, so that the mock needs no memory.
	move(&preset.AuthorizeURL, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, r.FormValue("redirect_uri")+"?"+harness.Form("state", r.FormValue("state"),
			"code", cmp.Or(r.FormValue("code_challenge"), "no PKCE")).Encode(), http.StatusFound)
	})
	move(&preset.TokenURL, func(w http.ResponseWriter, r *http.Request) {
		_, secret, isBasic := r.BasicAuth()
		proof := oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier"))
		if strings.Contains(preset.UserInfoURL, "/me?fields=") && !r.Form.Has("code_verifier") { // Facebook's.
			proof = "no PKCE"
		}
		if isBasic != preset.BasicAuth ||
			secret+r.PostFormValue("client_secret") != "s3cret" || proof != r.FormValue("code") {
			http.Error(w, "refused "+r.PostForm.Encode(), http.StatusBadRequest)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"access_token":"theirs","token_type":"bearer"}`)
	})
	move(&preset.UserInfoURL, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") == "Bearer theirs" {
			_, _ = io.WriteString(w, userInfo)
		}
	})
	preset.ClientID, preset.ClientSecret = "us", "s3cret"
	return &preset
}

func remoteSite(t *testing.T, kind gamclient.Kind, provider *remote.OAuth2) *harness.Site {
	return newSite(t, testserver.SQLite(t), func(r *gamclient.Config, _ *idp.Config) {
		for _, name := range []string{"web", "other"} {
			r.AuthenticationTypes = append(r.AuthenticationTypes, gamclient.AuthenticationType{
				Name: name, Kind: kind, RedirectProvider: provider,
				Impersonate: "local", Function: gamclient.AuthenticationAndRoles,
			})
		}
	})
}

// visitRemote returns the callback that the provider sends the browser to.
func visitRemote(s *harness.Site, browser *harness.Browser) string {
	return browser.Open(browser.Submit(browser.Open(s.SignInURL("shop")),
		"authentication_type_name", "web").Location).Location
}

func TestOAuth2Providers(t *testing.T) {
	tagged := remote.Google()
	tagged.Fields = remote.Fields{
		ExternalID: "user.id", Username: "user.login", Email: "mail",
		EmailVerified: "checked", Roles: "https://idp.test/roles",
	}
	for _, c := range []struct {
		kind           gamclient.Kind
		preset         remote.OAuth2
		userInfo, want string
	}{
		{
			"google", remote.Google(), `{"sub":"1076","email":"ana@example.test","email_verified":true,"given_name":"Ana"}`,
			"existing: ana@example.test|ana@example.test|1076|Ana|[]",
		},
		{
			"facebook", remote.Facebook(), `{"id":"500","first_name":"Ana"}`,
			"new: 67008cce-dde3-563d-8039-08dbb83475e1||500|Ana|[]",
		},
		{
			"twitter", remote.Twitter(),
			`{"data":{"id":"2244","name":"Ana M","username":"ana_m","confirmed_email":"ana@example.test"}}`,
			"existing: ana_m|ana@example.test|2244|Ana M|[]",
		},
		{
			"oauth2", tagged, `{"user":{"id":9007199254740993,"login":"am"},"mail":null,"https://idp.test/roles":["x","sales"]}`,
			"new: am||9007199254740993||[sales]",
		},
		{"oauth2", tagged, `{"user":{"id":1},"mail":"ana@example.test","checked":"false"}`, "conflict with another account"},
		{
			"google", remote.Google(), `{"sub":"1076","email":"ana@example.test","email_verified":false}`,
			"conflict with another account",
		},
		{"google", remote.Google(), `{"sub":"1076","email":"ana@example.test"}`, "conflict with another account"},
		{"google", remote.Google(), `{"sub":"1","x":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + "}", "not set up"},
		{"google", remote.Google(), `<html>`, "not set up correctly"},
	} {
		s, browser := remoteSite(t, c.kind, mockProvider(t, c.preset, c.userInfo)), harness.NewBrowser(t)
		existing, err := s.Repository.AddUser(t.Context(), gamclient.NewUser{Name: "ana", Email: "ana@example.test"})
		testserver.Check(t, err)
		back := browser.Open(visitRemote(s, browser))
		got := back.Body
		if code := back.Query().Get("code"); code != "" {
			i := s.UserInfo(s.Exchange("shop", code).Access)
			harness.ExpectEqual(t, "an empty field is still sent", i.Has("email") && i.Has("first_name"), true)
			got = fmt.Sprintf("%s: %s|%s|%s|%s|%v", map[bool]string{true: "existing", false: "new"}[i.GUID == existing.GUID],
				i.Username, i.Email, i.ExternalID, i.FirstName, i.Roles)
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %s", c.userInfo, got, c.want)
		}
	}
}

func TestACallbackBelongsToOneBrowserTypeAndMoment(t *testing.T) {
	s := remoteSite(t, gamclient.KindGoogle, mockProvider(t, remote.Google(), `{"sub":"1"}`))
	browser, victim := harness.NewBrowser(t), harness.NewBrowser(t)
	visitRemote(s, victim)
	s.ExpectErrorPage("another browser", victim.Open(visitRemote(s, browser)), 530)
	s.ExpectErrorPage("another type's address",
		browser.Open(strings.Replace(visitRemote(s, browser), "/web?", "/other?", 1)), 222)
	page := browser.Open(strings.Replace(visitRemote(s, browser), "code=", "code=stolen", 1))
	if page.Status != http.StatusBadGateway {
		t.Errorf("an injected code gives HTTP %d", page.Status)
	}
	late := visitRemote(s, browser)
	s.Clock.Pass(10 * time.Minute)
	s.ExpectErrorPage("late", browser.Open(late), 531)
	if s.IsSignedIn(browser) || s.IsSignedIn(victim) {
		t.Error("one of these signed in")
	}
	good := visitRemote(s, browser)
	browser.Open(good)
	s.ExpectErrorPage("twice", browser.Open(good), 530)
}

func TestARequestThatCannotFitInTheCookieIsRefused(t *testing.T) {
	s, browser := remoteSite(t, gamclient.KindGoogle,
		mockProvider(t, remote.Google(), `{"sub":"1"}`)), harness.NewBrowser(t)
	page := browser.Open(s.SignInURL("shop", "initial_properties", `[{"Value":"`+strings.Repeat("ñ", 400)+`"}]`))
	s.ExpectErrorPage("large properties", browser.Submit(page, "authentication_type_name", "web"), 1000)
}

func TestASignOutGoesOnToARemoteGAM(t *testing.T) {
	for _, forwards := range []bool{true, false} {
		var upstream *harness.Site
		branch := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
			upstream = newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, up *idp.Config) {
				up.Applications[1].RedirectURIs, up.Applications[1].AfterSignOutURIs = []string{c.URL +
					"/oauth/gam/callback"}, []string{c.URL + "/oauth/gam/signedout"}
			})
			r.AuthenticationTypes = append(r.AuthenticationTypes, gamclient.AuthenticationType{
				Name: "hq", Kind: gamclient.KindGAMRemote, ForwardSignOut: forwards,
				RedirectProvider: &remote.GAM{URL: upstream.URL, ClientID: "crm", ClientSecret: harness.SecretOf("crm")},
			})
		})
		browser := harness.NewBrowser(t)
		there := browser.Open(browser.Submit(browser.Open(branch.SignInURL("shop")),
			"authentication_type_name", "hq").Location)
		tokens := branch.Exchange("shop",
			browser.Open(browser.Submit(there, "username", "ana", "password", right).Location).Query().Get("code"))
		page := browser.Open(signOutURL(branch, "shop", tokens.Access))
		for strings.HasPrefix(page.Location, "http://127.") {
			page = browser.Open(page.Location)
		}
		if !strings.HasPrefix(page.Location, "https://shop.test/") || upstream.IsSignedIn(browser) == forwards {
			t.Errorf("forwarding %v ends at %s%s", forwards, page.Location, page.Body)
		}
	}
}
