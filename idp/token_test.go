package idp_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestGoOAuth2CompletesEveryFlow(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *site) {
		for _, style := range []oauth2.AuthStyle{oauth2.AuthStyleInParams, oauth2.AuthStyleInHeader} {
			client := oauth2.Config{
				ClientID: "shop", ClientSecret: secretOf("shop"),
				RedirectURL: "https://shop.test/callback", Scopes: []string{"user_mail", "gam_user_roles"},
				Endpoint: oauth2.Endpoint{AuthURL: s.route("signin"), TokenURL: s.route("access_token"), AuthStyle: style},
			}
			browser, verifier := harness.NewBrowser(t), oauth2.GenerateVerifier()
			back := browser.Submit(browser.Open(client.AuthCodeURL("state", oauth2.S256ChallengeOption(verifier))),
				"username", "ana", "password", right)
			first, err := client.Exchange(t.Context(), back.Query().Get("code"), oauth2.VerifierOption(verifier))
			testserver.Check(t, err)
			if back.Status != http.StatusSeeOther || first.TokenType != "Bearer" || first.ExpiresIn != 1800 ||
				len(first.RefreshToken) > 40 || len(first.AccessToken) > 120 || first.Extra("scope") != "user_mail+gam_user_roles" {
				t.Errorf("HTTP %d, %+v", back.Status, first)
			}
			renewed, err := client.TokenSource(t.Context(), &oauth2.Token{RefreshToken: first.RefreshToken}).Token()
			testserver.Check(t, err)
			client.Endpoint.TokenURL = s.route("v2.0/access_token")
			direct, err := client.PasswordCredentialsToken(t.Context(), "ana", right)
			testserver.Check(t, err)
			direct, err = client.TokenSource(t.Context(), &oauth2.Token{RefreshToken: direct.RefreshToken}).Token()
			testserver.Check(t, err)
			for route, token := range map[string]*oauth2.Token{"userinfo": renewed, "v2.0/userinfo": direct} {
				browser.Client = client.Client(t.Context(), token)
				if got := browser.Open(s.route(route)).Body; got != `{"email":"ana@example.test","roles":["sales"]}`+"\n" {
					t.Errorf("%s: %s", route, got)
				}
			}
		}
	})
}

func TestUserInfoTakesTheTokenInGAMsWays(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	tokens, caller := s.password("shop", "initial_properties",
		`[{"Id":"Theme","Value":"dark"}]`, "repository", s.repository.GUID()), harness.NewBrowser(t)
	for _, prefix := range []string{"", "OAuth ", "bearer "} {
		if got := s.userInfo(prefix + tokens.Access); got.GUID == nil || *got.GUID != tokens.UserGUID ||
			got.InitialProperties[0].Value != "dark" || *got.ApplicationData != `{"Branch":"7"}` {
			t.Errorf("%q: %s", prefix, got.page.Body)
		}
	}
	s.expect("in the form", s.read(caller.SendForm(s.route("userinfo"), form("access_token", tokens.Access))), "")
	s.expect("in the URL", s.read(caller.Open(s.route("userinfo?access_token=")+tokens.Access)), "112")
	s.expect("a doubled slash",
		s.read(caller.SendForm(s.url+"//oauth/gam/userinfo", form("access_token", tokens.Access))), "")
	s.expect("once its application is gone",
		newSite(t, s.db, func(_ *gamclient.Config, c *idp.Config) { c.Applications = nil }).userInfo(tokens.Access), "102")
	s.expect("a refresh token", s.userInfo(tokens.Refresh), "112")
	s.clock.Pass(30*time.Minute - time.Second)
	s.expect("in its last second", s.userInfo(tokens.Access), "")
	s.clock.Pass(time.Second)
	if got := s.userInfo(tokens.Access).page; got.Status != 401 ||
		got.Body != `{"error":{"code":"103","message":"Token expired, log in again."},"Code":103,"Message":"Token expired, log in again."}`+"\n" {
		t.Errorf("HTTP %d %s", got.Status, got.Body)
	}
}

func TestCodes(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *site) {
		browser, verifier := harness.NewBrowser(t), oauth2.GenerateVerifier()
		code := s.code(browser, "shop", "code_challenge",
			oauth2.S256ChallengeFromVerifier(verifier), "code_challenge_method", "S256")
		s.expect("a wrong secret", s.exchange("shop", code, "client_secret", "guess"), "116")
		s.expect("no secret", s.exchange("shop", code, "client_secret", "-"), "116")
		s.expect("no such client", s.exchange("other", code), "236")
		s.expect("another client",
			s.exchange("crm", code, "redirect_uri", "https://shop.test/callback", "code_verifier", verifier), "291")
		s.expect("another URI", s.exchange("shop", code, "redirect_uri", "https://shop.test/callback/"), "222")
		s.expect("no verifier", s.exchange("shop", code), "291")
		s.expect("another verifier", s.exchange("shop", code, "code_verifier", oauth2.GenerateVerifier()), "291")
		s.expect("another grant type", s.exchange("shop", code, "grant_type", "password"), "293")
		s.expect("as an access token", s.userInfo(code), "112")
		s.expect("a PKCE downgrade", s.exchange("shop", s.code(browser, "shop"), "code_verifier", verifier), "291")

		renewed := s.refresh("shop", s.exchange("shop", code, "code_verifier", verifier).Refresh)
		s.expect("what it gave", s.userInfo(renewed.Access), "")
		s.expect("a second use", s.exchange("shop", code, "code_verifier", verifier), "291")
		s.expect("what it gave, after that", s.userInfo(renewed.Access), "102")
		s.expect("and its refresh token", s.refresh("shop", renewed.Refresh), "101")

		early, late := s.code(browser, "shop"), s.code(browser, "shop")
		s.clock.Pass(179 * time.Second)
		s.expect("at 179 s", s.exchange("shop", early), "")
		s.clock.Pass(time.Second)
		s.expect("at 180 s", s.exchange("shop", late), "291")
	})
}

func TestOneRacerWins(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *site) {
		code, refresh := s.code(harness.NewBrowser(t), "shop"), s.password("shop").Refresh
		for refusal, spend := range map[string]func() reply{
			"291": func() reply { return s.exchange("shop", code) }, "101": func() reply { return s.refresh("shop", refresh) },
		} {
			outcomes := testserver.InParallel(12, func(int) string {
				got := spend()
				return got.Access + got.Error.Code
			})
			if len(outcomes) != 2 || outcomes[refusal] != 11 {
				t.Errorf("got %v", outcomes)
			}
			delete(outcomes, refusal)
			for winner := range outcomes {
				s.expect("the winner's token", s.userInfo(winner), "102")
			}
		}
	})
}

func TestRefreshTokens(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *site) {
		first := s.password("shop")
		s.expect("another client", s.refresh("crm", first.Refresh), "101")
		s.expect("an access token", s.refresh("shop", first.Access), "101")
		s.clock.Pass(29 * 24 * time.Hour)
		testserver.Check(t, s.repository.Sweep(t.Context()))
		second := s.refresh("shop", first.Refresh)
		s.expect("the old access token", s.userInfo(first.Access), "102")
		third := s.refresh("shop", second.Refresh)
		s.expect("past max_renewals", s.refresh("shop", third.Refresh), "168")
		s.expect("the newest", s.userInfo(third.Access), "")
		s.expect("a rotated one", s.refresh("shop", first.Refresh), "101")
		s.expect("the newest, after that", s.userInfo(third.Access), "102")

		old := s.password("shop")
		s.clock.Pass(30 * 24 * time.Hour)
		s.expect("after 30 days", s.refresh("shop", old.Refresh), "101")
		s.clock.Pass(2 * time.Hour)
		testserver.Check(t, s.repository.Sweep(t.Context()))
		s.expect("once swept", s.userInfo(old.Access), "103")

		live := s.password("shop")
		_, err := s.repository.UpdateUser(t.Context(), live.UserGUID, gamclient.UserChange{Blocked: new(true)})
		testserver.Check(t, err)
		s.expect("a blocked user's token", s.userInfo(live.Access), "102")
		s.expect("a blocked user's refresh", s.refresh("shop", live.Refresh), "101")
	})
}

func TestPasswordGrant(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.MaxRenewals = 0
		c.Applications[0].Application = gamclient.Application{
			ClientID: "shop", Scopes: gamclient.Scopes{"gam_user_data"}, RequireScopes: true, DoNotShareUserIDs: true,
		}
	})
	ask := func(more ...string) reply {
		return s.password("shop", append([]string{"scope", "gam_user_data"}, more...)...)
	}
	tokens := ask()
	info := s.userInfo(tokens.Access)
	if tokens.Refresh != "" || info.GUID != nil || *info.ExternalID != tokens.UserGUID ||
		strings.Contains(s.log.String(), tokens.UserGUID) {
		t.Errorf("%s%s", tokens.page.Body, info.page.Body)
	}
	s.expect("not enabled", s.password("crm"), "352")
	s.expect("no scope", ask("scope", "-"), "232")
	s.expect("too much", ask("scope", "gam_user_data+gam_user_roles"), "234")
	s.expect("another repository", ask("repository", "other"), "2")
	s.expect("another type", ask("authentication_type_name", "other"), "3")
	s.expect("bad properties", ask("initial_properties", "{"), "1000")
	s.expect("too many properties", ask("initial_properties", "[{}"+strings.Repeat(",{}", 100)+"]"), "1000")
	s.expect("a long property", ask("initial_properties", `[{"Value":"`+strings.Repeat("x", 401)+`"}]`), "1000")
	s.expect("too large", ask("password", strings.Repeat("x", 64<<10)), "1000")
	for _, name := range []string{"ana", "nobody"} { // The two must look alike.
		for _, want := range []string{"11", "11", "11", "11", "11", "10"} {
			s.expect(name, ask("username", name, "password", "guess"), want)
		}
	}
	s.expect("the right password, throttled", ask(), "10")
}

func TestTheDatabaseAloneYieldsNoToken(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	tokens := s.signIn(browser, "shop")
	dump := testserver.ReadFile(t, s.db.DSN) + testserver.ReadFile(t, s.db.DSN+"-wal")
	secrets := []string{tokens.Access, tokens.Refresh}
	for _, cookie := range browser.Jar.Cookies(tokens.page.URL) {
		secrets = append(secrets, cookie.Value)
	}
	if !strings.Contains(dump, "ana@example.test") || len(secrets) != 4 ||
		regexp.MustCompile(strings.Join(secrets, "|")).MatchString(dump) {
		t.Errorf("one of %q is stored", secrets)
	}
	thief := newSite(t, s.db, func(_ *gamclient.Config, c *idp.Config) { c.Secret = strings.Repeat("t", 32) })
	s.expect("a token made with the database and another secret", s.userInfo(thief.password("shop").Access), "112")
}
