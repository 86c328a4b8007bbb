package idp_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/idp/client"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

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

func TestExpiringATokenThatWasSweptIsNoError(t *testing.T) {
	s, caller := newSite(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	caller.Header.Set("Authorization", s.PasswordGrant("shop").Access)
	s.Clock.Pass(31 * 24 * time.Hour)
	testserver.Check(t, s.Repository.Sweep(t.Context()))
	if page := caller.SendForm(s.Route("signout?oauth=expire"), nil); page.Status != http.StatusOK || page.Body != "" {
		t.Errorf("HTTP %d %s", page.Status, page.Body)
	}
}

func TestAClientSecretDoesNotWorkFromTheURL(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	route := "v2.0/access_token?" + harness.Form("client_secret", harness.SecretOf("shop")).Encode()
	got := s.Token(route, "shop", "client_secret", "-", "grant_type", "password", "username", "ana", "password", right)
	s.Expect("in the URL", got, 116)
}

func TestATypeInTheRequestOnlyPreselects(t *testing.T) {
	s, browser := newSite(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	page := browser.Open(s.SignInURL("shop", "authentication_type_name", "local"))
	if !strings.Contains(page.Body, `<option value="local" selected>`) {
		t.Errorf("local is not selected in %s", page.Body)
	}
	back := browser.Submit(page, "authentication_type_name", "staff", "username", "ana", "password", right)
	s.Expect("through another type", s.Exchange("shop", back.Query().Get("code")), 0)
}

func TestWhatABackendMakesOfInitialPropertiesIsShared(t *testing.T) {
	branches := contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
		result, err := directory(ctx, login)
		result.ApplicationData, _ = login.Parameter("Branch")
		return result, err
	})
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, _ *idp.Config) {
		r.AuthenticationTypes[0].Authenticator = branches
	})
	browser := harness.NewBrowser(t)
	for _, c := range [][2]string{{"shop", "7"}, {"crm", "8"}} { // The second finds the browser signed in.
		code := s.Code(browser, c[0], "initial_properties", `[{"Id":"Branch","Value":"`+c[1]+`"}]`)
		info := s.UserInfo(s.Exchange(c[0], code).Access)
		if info.ApplicationData != "7" || info.InitialProperties[0].Value != c[1] {
			t.Errorf("%s: %s", c[0], info.Page.Body)
		}
	}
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

func TestRequestsAtAndPastTheirLimits(t *testing.T) {
	s, browser := newSite(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	// A list may have blanks in it, each of which is one byte of the query.
	withProperties := func(blanks int) string {
		return s.SignInURL("shop", "initial_properties", "["+strings.Repeat(" ", blanks)+"]")
	}
	withState := func(length int) string { return s.SignInURL("shop", "state", strings.Repeat("s", length)) }
	for limit, request := range map[int]func(int) string{2500: withState, 16 << 10: withProperties} {
		_, query, _ := strings.Cut(request(0), "?")
		if page := browser.Open(request(limit - len(query))); page.Status != http.StatusOK {
			t.Errorf("%d bytes: HTTP %d", limit, page.Status)
		}
		s.ExpectErrorPage(fmt.Sprint("past ", limit), browser.Open(request(limit-len(query)+1)), 1000)
	}
	for size, code := range map[int]int{64 << 10: 112, 64<<10 + 1: 1000} {
		fields := url.Values{"a": {strings.Repeat("b", size-len("a="))}}
		s.Expect(fmt.Sprint("a form of ", size), s.Read(browser.SendForm(s.Route("userinfo"), fields)), code)
	}
	s.Expect("100 scopes", s.PasswordGrant("shop", "scope", strings.Repeat("user_guid ", 100)), 0)
	s.Expect("101 scopes", s.PasswordGrant("shop", "scope", strings.Repeat("user_guid ", 101)), 235)
	s.Expect("100 properties", s.PasswordGrant("shop", "initial_properties", "[{}"+strings.Repeat(",{}", 99)+"]"), 0)
}

func TestTheClientRefusesAProviderThatDoesNotSayWhoseTokenItIs(t *testing.T) {
	gam := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"username":"ana"}`)
	}))
	defer gam.Close()
	api := (&client.App{ProviderURL: gam.URL, ClientID: "shop"}).Require()(http.NotFoundHandler())
	if got := call(t, api, "/", "Bearer token"); got.Code != http.StatusUnauthorized {
		t.Errorf("HTTP %d %s", got.Code, got.Body)
	}
}
