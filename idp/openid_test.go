package idp_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// standardSite has wiki and blog as OpenID Connect applications, and go-oidc as wiki's client.
type standardSite struct {
	*harness.Site
	provider *oidc.Provider
	client   oauth2.Config
}

func newStandardSite(t *testing.T, db testserver.Database) standardSite {
	s := standardSite{Site: newSite(t, db, func(_ *gamclient.Config, c *idp.Config) {
		blog := application("blog")
		blog.Scopes, blog.DoNotShareUserIDs = gamclient.Scopes{"openid"}, true
		c.Applications[2].Scopes, c.Applications[2].SignOutURL = gamclient.Scopes{"openid", "profile", "email", "roles"}, ""
		c.Applications = append(c.Applications, blog)
	})}
	var err error
	s.provider, err = oidc.NewProvider(t.Context(), s.URL)
	testserver.Check(t, err)
	s.client = oauth2.Config{
		ClientID: "wiki", ClientSecret: harness.SecretOf("wiki"), Endpoint: s.provider.Endpoint(),
		RedirectURL: "https://wiki.test/callback", Scopes: []string{"openid", "profile", "email", "roles", "unheard-of"},
	}
	return s
}

func (s standardSite) authorizeURL(app string, more ...string) string {
	return strings.Replace(s.SignInURL(app, append([]string{"scope", "openid"}, more...)...),
		"/signin", "/oidc/authorize", 1)
}

func (s standardSite) tokens(browser *harness.Browser) (*oauth2.Token, string) {
	s.T.Helper()
	verifier := oauth2.GenerateVerifier()
	page := browser.Open(s.client.AuthCodeURL("", oauth2.S256ChallengeOption(verifier), oidc.Nonce("n1")))
	if page.Location == "" {
		page = browser.Submit(page, "username", "ana", "password", right)
	}
	tokens, err := s.client.Exchange(s.T.Context(), page.Query().Get("code"), oauth2.VerifierOption(verifier))
	testserver.Check(s.T, err)
	idToken, _ := tokens.Extra("id_token").(string)
	return tokens, idToken
}

func (s standardSite) verify(idToken string) (*oidc.IDToken, error) {
	return s.provider.Verifier(&oidc.Config{ClientID: "wiki", Now: s.Clock.Now}).Verify(s.T.Context(), idToken)
}

func TestGoOIDCSignsInAndRefreshes(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db testserver.Database) {
		s, browser := newStandardSite(t, db), harness.NewBrowser(t)
		shop := s.SignIn(browser, "shop")
		tokens, raw := s.tokens(browser)
		idToken, err := s.verify(raw)
		testserver.Check(t, err)
		info, err := s.provider.UserInfo(t.Context(), oauth2.StaticTokenSource(tokens))
		testserver.Check(t, err)
		var claims json.RawMessage
		testserver.Check(t, info.Claims(&claims))
		harness.ExpectText(t, string(claims), `"preferred_username":"ana"`, `"email_verified":true`, `"roles":["sales"]`)
		if idToken.Nonce != "n1" || idToken.Subject != shop.UserGUID ||
			info.Subject != shop.UserGUID || strings.Contains(string(claims), "phone") {
			t.Errorf("%+v, %s", idToken, claims)
		}
		s.Expect("at GAM's route", s.UserInfo(tokens.AccessToken), 235)
		if _, err := s.provider.UserInfo(t.Context(),
			oauth2.StaticTokenSource(&oauth2.Token{AccessToken: shop.Access})); err == nil {
			t.Error("a token without openid reads claims")
		}

		renewed, err := s.client.TokenSource(t.Context(), &oauth2.Token{RefreshToken: tokens.RefreshToken}).Token()
		testserver.Check(t, err)
		raw, _ = renewed.Extra("id_token").(string)
		_, err = s.verify(raw)
		testserver.Check(t, err)
		browser.Open(signOutURL(s.Site, "shop", shop.Access))
		_, err = s.provider.UserInfo(t.Context(), oauth2.StaticTokenSource(renewed))
		harness.ExpectText(t, fmt.Sprint(err), "401", "invalid_token")
	})
}

// The request has the form of GAM's recorded one: no nonce, no PKCE, and the secret in the form.
func TestGAMsOAuthTypeAndAPairwiseSubject(t *testing.T) {
	s, browser := newStandardSite(t, testserver.SQLite(t)), harness.NewBrowser(t)
	guid := s.SignIn(browser, "shop").UserGUID
	back := browser.Open(s.Route(
		"oidc/authorize?response_type=code&client_id=blog&scope=openid&redirect_uri=https://blog.test/callback&state=OA2STD"))
	harness.ExpectText(t, back.Location, "state=OA2STD")
	tokens := s.Token("oidc/token", "blog", "grant_type", "authorization_code",
		"code", back.Query().Get("code"), "redirect_uri", "https://blog.test/callback")
	browser.Header.Set("Authorization", "Bearer "+tokens.Access)
	info := browser.Open(s.Route("oidc/userinfo")).Body
	if len(info) != len(`{"sub":""}`+guid)+1 || strings.Contains(info, guid) {
		t.Errorf("the user info is %s, for %s", info, guid)
	}
}

func TestTheStandardsErrors(t *testing.T) {
	s, browser := newStandardSite(t, testserver.SQLite(t)), harness.NewBrowser(t)
	for want, address := range map[string]string{
		"unauthorized_client":       s.authorizeURL("shop"),
		"unsupported_response_type": s.authorizeURL("wiki", "response_type", "token"),
		"invalid_scope":             s.authorizeURL("blog", "scope", "openid roles"),
		"login_required":            s.authorizeURL("wiki", "prompt", "none"),
		"invalid_request":           s.authorizeURL("wiki", "code_challenge", "plain"),
		"request_not_supported":     s.authorizeURL("wiki", "request", "x"),
	} {
		query := browser.Open(address).Query()
		if query.Get("error") != want || query.Get("state") != "st&te" || query.Get("iss") != s.URL {
			t.Errorf("got %v, want %s", query, want)
		}
	}
	s.ExpectErrorPage("another address", browser.Open(s.authorizeURL("wiki", "redirect_uri", "https://evil.test/")), 222)
	for want, fields := range map[string][]string{
		`401{"error":"invalid_client"`: {"client_secret", "x"}, `400{"error":"invalid_grant"`: {"code", "x"},
		`400{"error":"unsupported_grant_type"`: {"grant_type", "password"},
	} {
		page := browser.SendForm(s.Route("oidc/token"), harness.Form(append([]string{
			"client_id", "wiki", "client_secret", harness.SecretOf("wiki"), "grant_type", "authorization_code",
		}, fields...)...))
		harness.ExpectText(t, fmt.Sprint(page.Status)+page.Body, want)
	}
}

func TestPromptAndMaxAge(t *testing.T) {
	s, browser := newStandardSite(t, testserver.SQLite(t)), harness.NewBrowser(t)
	_, idToken := s.tokens(browser)
	s.Clock.Pass(time.Minute)
	for want, requests := range map[string][][]string{
		"code=": {
			{"prompt", "none"}, {"max_age", "61"}, {"prompt", "consent"}, {"prompt", "none", "id_token_hint", idToken},
		},
		"login_required":  {{"prompt", "none", "max_age", "59"}, {"prompt", "none", "id_token_hint", idToken + "x"}},
		`type="password"`: {{"prompt", "login"}, {"max_age", "59"}, {"max_age", "0"}},
	} {
		for _, request := range requests {
			page := browser.Open(s.authorizeURL("wiki", request...))
			harness.ExpectText(t, page.Location+page.Body, want)
		}
	}
	harness.ExpectText(t, browser.Submit(browser.Open(s.authorizeURL("wiki", "max_age", "0")),
		"username", "ana", "password", right).Location, "code=")
}

func TestEndSession(t *testing.T) {
	s, browser := newStandardSite(t, testserver.SQLite(t)), harness.NewBrowser(t)
	_, idToken := s.tokens(browser)
	shop := s.SignIn(browser, "shop")
	logout := func(pairs ...string) harness.Page {
		return browser.Open(s.Route("oidc/logout?") + harness.Form(pairs...).Encode())
	}
	for _, unproved := range []string{"-", idToken[:len(idToken)-8] + "AAAAAAAA"} {
		harness.ExpectText(t, logout("id_token_hint", unproved).Body, "still signed in")
	}
	s.ExpectErrorPage("another client", logout("id_token_hint", idToken, "client_id", "blog"), 112)
	s.Expect("before", s.UserInfo(shop.Access), 0)
	s.Clock.Pass(time.Hour)
	harness.NewBrowser(t).Open(s.Route("oidc/logout?id_token_hint=") + idToken) // Expired, and from a stranger.
	visit := logout("id_token_hint", idToken, "post_logout_redirect_uri", "https://wiki.test/", "state", "x")
	harness.ExpectText(t, visit.Location, "https://shop.test/signout")
	harness.ExpectText(t, browser.Open(s.Route("signout?state=")+visit.Query().Get("state")).Location, "https://wiki.test/?state=x")
	s.Expect("after", s.UserInfo(shop.Access), 102)

	s.tokens(browser)
	if page := browser.Submit(logout()); page.Status != http.StatusOK || s.IsSignedIn(browser) {
		t.Errorf("after agreeing: %s", page.Body)
	}
}

func TestTheSigningKey(t *testing.T) {
	s, browser := newStandardSite(t, testserver.SQLite(t)), harness.NewBrowser(t)
	published := testserver.InParallel(4, func(int) string {
		return harness.NewBrowser(t).Open(s.Route("oidc/keys")).Body
	})
	var stored string
	testserver.Check(t, s.DB.DB.QueryRowContext(t.Context(), "SELECT value FROM gambridge_memos").Scan(&stored))
	raw, _ := base64.RawURLEncoding.DecodeString(stored)
	keys := fmt.Sprint(published)
	if len(published) != 1 || strings.Contains(keys, `"d"`) || strings.Contains(stored+string(raw), `"kty"`) {
		t.Errorf("published %s, stored %q", keys, raw)
	}
	header := func(idToken string) string { return strings.Split(idToken, ".")[0] }
	_, first := s.tokens(browser)
	_, err := s.Providers[0].RotateKey(t.Context(), false)
	testserver.Check(t, err)
	_, announced := s.tokens(browser)
	s.Clock.Pass(24 * time.Hour)
	_, second := s.tokens(browser)
	if _, err := s.verify(second); err != nil || header(first) != header(announced) || header(first) == header(second) {
		t.Errorf("after a rotation: %v", err)
	}
	count := func() int { return strings.Count(browser.Open(s.Route("oidc/keys")).Body, `"kid"`) }
	before := count()
	_, err = s.Providers[1].RotateKey(t.Context(), true)
	if testserver.Check(t, err); before != 2 || count() != 1 {
		t.Errorf("%d keys, and after a leak %d", before, count())
	}
}

func TestUserInfoAndIDTokensNeedTheScopeOpenID(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.Applications[0].Scopes = gamclient.Scopes{"openid", "gam_user_data"}
	})
	browser := harness.NewBrowser(t)
	browser.Header.Set("Authorization", "Bearer "+s.LogIn("ana", right, 0, "scope", "gam_user_data").Access)
	harness.ExpectText(t, browser.Open(s.Route("oidc/userinfo")).Body, "insufficient_scope")

	code := s.Code(harness.NewBrowser(t), "shop", "scope", "gam_user_data")
	tokens := s.Token("oidc/token", "shop", "grant_type", "authorization_code",
		"code", code, "redirect_uri", harness.CallbackOf("shop"))
	harness.ExpectEqual(t, "an access token and an ID token", fmt.Sprint(tokens.Has("access_token"), tokens.Has("id_token")),
		"true false")
}
