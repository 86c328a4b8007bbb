package idp_test

import (
	"cmp"
	"net/http"
	"regexp"
	"strconv"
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
	onEachStore(t, func(t *testing.T, s *harness.Site) {
		for _, style := range []oauth2.AuthStyle{oauth2.AuthStyleInParams, oauth2.AuthStyleInHeader} {
			client := oauth2.Config{
				ClientID: "shop", ClientSecret: harness.SecretOf("shop"),
				RedirectURL: "https://shop.test/callback", Scopes: []string{"user_mail", "gam_user_roles"},
				Endpoint: oauth2.Endpoint{AuthURL: s.Route("signin"), TokenURL: s.Route("access_token"), AuthStyle: style},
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
			client.Endpoint.TokenURL = s.Route("v2.0/access_token")
			direct, err := client.PasswordCredentialsToken(t.Context(), "ana", right)
			testserver.Check(t, err)
			direct, err = client.TokenSource(t.Context(), &oauth2.Token{RefreshToken: direct.RefreshToken}).Token()
			testserver.Check(t, err)
			for route, token := range map[string]*oauth2.Token{"userinfo": renewed, "v2.0/userinfo": direct} {
				browser.Client = client.Client(t.Context(), token)
				if got := browser.Open(s.Route(route)).Body; got != `{"email":"ana@example.test","roles":["sales"]}`+"\n" {
					t.Errorf("%s: %s", route, got)
				}
			}
		}
	})
}

func TestUserInfoTakesTheTokenInGAMsWays(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	tokens, caller := s.PasswordGrant("shop", "initial_properties",
		`[{"Id":"Theme","Value":"dark"}]`, "repository", s.Repository.GUID()), harness.NewBrowser(t)
	for _, prefix := range []string{"", "OAuth ", "bearer "} {
		if got := s.UserInfo(prefix + tokens.Access); !got.Has("guid") || got.GUID != tokens.UserGUID ||
			got.InitialProperties[0].Value != "dark" || got.ApplicationData != `{"Branch":"7"}` {
			t.Errorf("%q: %s", prefix, got.Page.Body)
		}
	}
	s.Expect("in the form", s.Read(caller.SendForm(s.Route("userinfo"), harness.Form("access_token", tokens.Access))), 0)
	s.Expect("in the URL", s.Read(caller.Open(s.Route("userinfo?access_token=")+tokens.Access)), 112)
	s.Expect("a doubled slash",
		s.Read(caller.SendForm(s.URL+"//oauth/gam/userinfo", harness.Form("access_token", tokens.Access))), 0)
	s.Expect("once its application is gone",
		newSite(t, s.DB, func(_ *gamclient.Config, c *idp.Config) { c.Applications = nil }).UserInfo(tokens.Access), 102)
	s.Expect("a refresh token", s.UserInfo(tokens.Refresh), 112)
	s.Clock.Pass(30*time.Minute - time.Second)
	s.Expect("in its last second", s.UserInfo(tokens.Access), 0)
	s.Clock.Pass(time.Second)
	if got := s.UserInfo(tokens.Access).Page; got.Status != 401 ||
		got.Body != `{"error":{"code":"103","message":"Token expired, log in again."},"Code":103,"Message":"Token expired, log in again."}`+"\n" {
		t.Errorf("HTTP %d %s", got.Status, got.Body)
	}
}

func TestCodes(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *harness.Site) {
		browser, verifier := harness.NewBrowser(t), oauth2.GenerateVerifier()
		code := s.Code(browser, "shop", "code_challenge",
			oauth2.S256ChallengeFromVerifier(verifier), "code_challenge_method", "S256")
		s.Expect("a wrong secret", s.Exchange("shop", code, "client_secret", "guess"), 116)
		s.Expect("no secret", s.Exchange("shop", code, "client_secret", "-"), 116)
		s.Expect("no such client", s.Exchange("other", code), 236)
		s.Expect("another client",
			s.Exchange("crm", code, "redirect_uri", "https://shop.test/callback", "code_verifier", verifier), 291)
		s.Expect("another URI", s.Exchange("shop", code, "redirect_uri", "https://shop.test/callback/"), 222)
		s.Expect("no verifier", s.Exchange("shop", code), 291)
		s.Expect("another verifier", s.Exchange("shop", code, "code_verifier", oauth2.GenerateVerifier()), 291)
		s.Expect("another grant type", s.Exchange("shop", code, "grant_type", "password"), 293)
		s.Expect("as an access token", s.UserInfo(code), 112)
		s.Expect("a PKCE downgrade", s.Exchange("shop", s.Code(browser, "shop"), "code_verifier", verifier), 291)

		renewed := s.Refresh("shop", s.Exchange("shop", code, "code_verifier", verifier).Refresh)
		s.Expect("what it gave", s.UserInfo(renewed.Access), 0)
		s.Expect("a second use", s.Exchange("shop", code, "code_verifier", verifier), 291)
		s.Expect("what it gave, after that", s.UserInfo(renewed.Access), 102)
		s.Expect("and its refresh token", s.Refresh("shop", renewed.Refresh), 101)

		code = s.Code(browser, "shop")
		first := s.Exchange("shop", code)
		s.Expect("a second use at once", s.Exchange("shop", code), 291)
		s.Expect("the first tokens, after that", s.UserInfo(first.Access), 102)
		early, late := s.Code(browser, "shop"), s.Code(browser, "shop")
		s.Clock.Pass(179 * time.Second)
		s.Expect("at 179 s", s.Exchange("shop", early), 0)
		s.Clock.Pass(time.Second)
		s.Expect("at 180 s", s.Exchange("shop", late), 291)
	})
}

func TestOneRacerWinsWithoutAGrace(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db testserver.Database) {
		s := newSite(t, db, func(_ *gamclient.Config, c *idp.Config) { c.RefreshGrace = -1 })
		code, refresh := s.Code(harness.NewBrowser(t), "shop"), s.PasswordGrant("shop").Refresh
		for refusal, spend := range map[string]func() harness.Reply{
			"291": func() harness.Reply { return s.Exchange("shop", code) }, "101": func() harness.Reply { return s.Refresh("shop", refresh) },
		} {
			outcomes := testserver.InParallel(12, func(int) string {
				got := spend()
				return cmp.Or(got.Access, strconv.Itoa(got.Code))
			})
			if len(outcomes) != 2 || outcomes[refusal] != 11 {
				t.Errorf("got %v", outcomes)
			}
			delete(outcomes, refusal)
			for winner := range outcomes {
				s.Expect("the winner's token", s.UserInfo(winner), 102)
			}
		}
	})
}

func TestRefreshTokens(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *harness.Site) {
		first := s.PasswordGrant("shop")
		s.Expect("another client", s.Refresh("crm", first.Refresh), 101)
		s.Expect("an access token", s.Refresh("shop", first.Access), 101)
		s.Clock.Pass(29 * 24 * time.Hour)
		testserver.Check(t, s.Repository.Sweep(t.Context()))
		second := s.Refresh("shop", first.Refresh)
		s.Expect("the old access token", s.UserInfo(first.Access), 102)
		third := s.Refresh("shop", second.Refresh)
		harness.ExpectEqual(t, "the refresh token past max_renewals", third.Refresh, "")
		s.Expect("the newest", s.UserInfo(third.Access), 0)
		s.Expect("a rotated one", s.Refresh("shop", first.Refresh), 101)
		s.Expect("the newest, after that", s.UserInfo(third.Access), 102)

		old := s.PasswordGrant("shop")
		s.Clock.Pass(30 * 24 * time.Hour)
		s.Expect("after 30 days", s.Refresh("shop", old.Refresh), 101)
		s.Clock.Pass(2 * time.Hour)
		testserver.Check(t, s.Repository.Sweep(t.Context()))
		s.Expect("once swept", s.UserInfo(old.Access), 103)

		live := s.PasswordGrant("shop")
		lowered := newSite(t, s.DB, func(_ *gamclient.Config, c *idp.Config) { c.MaxRenewals = 0 })
		s.Expect("after max_renewals was lowered", lowered.Refresh("shop", live.Refresh), 168)
		_, err := s.Repository.UpdateUser(t.Context(), live.UserGUID, gamclient.UserChange{Blocked: new(true)})
		testserver.Check(t, err)
		s.Expect("a blocked user's token", s.UserInfo(live.Access), 102)
		s.Expect("a blocked user's refresh", s.Refresh("shop", live.Refresh), 101)
	})
}

func TestPasswordGrant(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.MaxRenewals = 0
		c.Applications[0].Application = gamclient.Application{
			ClientID: "shop", Scopes: gamclient.Scopes{"gam_user_data"}, RequireScopes: true, DoNotShareUserIDs: true,
		}
	})
	ask := func(more ...string) harness.Reply {
		return s.PasswordGrant("shop", append([]string{"scope", "gam_user_data"}, more...)...)
	}
	tokens := ask()
	info := s.UserInfo(tokens.Access)
	if tokens.Refresh != "" || info.Has("guid") || info.ExternalID != tokens.UserGUID ||
		strings.Contains(s.Log(), tokens.UserGUID) {
		t.Errorf("%s%s", tokens.Page.Body, info.Page.Body)
	}
	s.Expect("not enabled", s.PasswordGrant("crm"), 352)
	s.Expect("no scope", ask("scope", "-"), 232)
	s.Expect("too much", ask("scope", "gam_user_data+gam_user_roles"), 234)
	s.Expect("another repository", ask("repository", "other"), 2)
	s.Expect("another type", ask("authentication_type_name", "other"), 3)
	s.Expect("bad properties", ask("initial_properties", "{"), 1000)
	deep := `[{"Other":` + strings.Repeat("[", 31) + strings.Repeat("]", 31) + "}]"
	s.Expect("properties that are nested too deep", ask("initial_properties", deep), 1000)
	s.Expect("too many properties", ask("initial_properties", "[{}"+strings.Repeat(",{}", 100)+"]"), 1000)
	s.Expect("a long property", ask("initial_properties", `[{"Value":"`+strings.Repeat("x", 401)+`"}]`), 1000)
	s.Expect("too large", ask("password", strings.Repeat("x", 64<<10)), 1000)
	for _, name := range []string{"ana", "nobody"} { // The two must look alike.
		for _, want := range []int{11, 11, 11, 11, 11, 10} {
			s.Expect(name, ask("username", name, "password", "guess"), want)
		}
	}
	s.Expect("the right password, throttled", ask(), 10)
}

func TestTheDatabaseAloneYieldsNoToken(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	tokens := s.SignIn(browser, "shop")
	dump := testserver.ReadFile(t, s.DB.DSN) + testserver.ReadFile(t, s.DB.DSN+"-wal")
	secrets := []string{tokens.Access, tokens.Refresh}
	for _, cookie := range browser.Jar.Cookies(tokens.Page.URL) {
		secrets = append(secrets, cookie.Value)
	}
	if !strings.Contains(dump, "ana@example.test") || len(secrets) != 4 ||
		regexp.MustCompile(strings.Join(secrets, "|")).MatchString(dump) {
		t.Errorf("one of %q is stored", secrets)
	}
	thief := newSite(t, s.DB, func(_ *gamclient.Config, c *idp.Config) { c.Secret = strings.Repeat("t", 32) })
	s.Expect("a token made with the database and another secret", s.UserInfo(thief.PasswordGrant("shop").Access), 112)
}

func TestUnspentCodesAreBounded(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *harness.Site) {
		browser := harness.NewBrowser(t)
		shop := s.SignIn(browser, "shop")
		var codes []string
		for range 130 {
			s.Clock.Pass(time.Millisecond)
			codes = append(codes, s.Code(browser, "crm"))
		}
		var rows int
		testserver.Check(t, s.DB.DB.QueryRowContext(t.Context(), "SELECT count(*) FROM gambridge_grants").Scan(&rows))
		s.Expect("a code that was pushed out", s.Exchange("crm", codes[29]), 291)
		s.Expect("the oldest that is kept", s.Exchange("crm", codes[30]), 0)
		browser.Open(signOutURL(s, "shop", shop.Access))
		if s.Expect("the newest, after a sign-out", s.Exchange("crm", codes[129]), 291); rows != 101 ||
			!strings.Contains(s.Log(), "tokens=2") {
			t.Errorf("%d rows, or the sign-out went through them all", rows)
		}
	})
}

func expectStatus(s *harness.Site, what string, got harness.Reply, status, code int) {
	s.T.Helper()
	if s.Expect(what, got, code); got.Page.Status != status {
		s.T.Errorf("%s: HTTP %d, want %d", what, got.Page.Status, status)
	}
}

func TestStatusesOfBadTokensAndOfALostDatabase(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	first := s.PasswordGrant("shop")
	second := s.Refresh("shop", first.Refresh)
	expectStatus(s, "revoked", s.UserInfo(first.Access), 401, 102)
	expectStatus(s, "unknown", s.UserInfo("made-up"), 401, 112)
	s.DB.Exec(t, "ALTER TABLE gambridge_grants RENAME TO elsewhere")
	expectStatus(s, "without the database", s.UserInfo(second.Access), 503, 1001)
}

func TestAClientSecretDoesNotWorkFromTheURL(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	route := "v2.0/access_token?" + harness.Form("client_secret", harness.SecretOf("shop")).Encode()
	got := s.Token(route, "shop", "client_secret", "-", "grant_type", "password", "username", "ana", "password", right)
	s.Expect("in the URL", got, 116)
}

func TestWithheldIDsLeaveNoGUID(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.Applications[0].DoNotShareUserIDs = true
	})
	guid := s.SignIn(harness.NewBrowser(t), "crm").UserGUID
	tokens := s.PasswordGrant("shop")
	info := s.UserInfo(tokens.Access)
	if info.Has("guid") || info.ExternalID != tokens.UserGUID || strings.Contains(tokens.Page.Body+info.Page.Body, guid) {
		t.Errorf("her GUID is %s: %s%s", guid, tokens.Page.Body, info.Page.Body)
	}
}
