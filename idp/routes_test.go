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

func (s *site) expectStatus(what string, got reply, status int, code string) {
	s.t.Helper()
	if s.expect(what, got, code); got.page.Status != status {
		s.t.Errorf("%s: HTTP %d, want %d", what, got.page.Status, status)
	}
}

func TestStatusesOfBadTokensAndOfALostDatabase(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	first := s.password("shop")
	second := s.refresh("shop", first.Refresh)
	s.expectStatus("revoked", s.userInfo(first.Access), 401, "102")
	s.expectStatus("unknown", s.userInfo("made-up"), 401, "112")
	s.db.Exec(t, "ALTER TABLE gambridge_grants RENAME TO elsewhere")
	s.expectStatus("without the database", s.userInfo(second.Access), 503, "1001")
}

func TestExpiringATokenThatWasSweptIsNoError(t *testing.T) {
	s, caller := newSite(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	caller.Header.Set("Authorization", s.password("shop").Access)
	s.clock.Pass(31 * 24 * time.Hour)
	testserver.Check(t, s.repository.Sweep(t.Context()))
	if page := caller.SendForm(s.route("signout?oauth=expire"), nil); page.Status != http.StatusOK || page.Body != "" {
		t.Errorf("HTTP %d %s", page.Status, page.Body)
	}
}

func TestAClientSecretDoesNotWorkFromTheURL(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	route := "v2.0/access_token?" + form("client_secret", secretOf("shop")).Encode()
	got := s.token(route, "shop", "client_secret", "-", "grant_type", "password", "username", "ana", "password", right)
	s.expect("in the URL", got, "116")
}

func TestATypeInTheRequestOnlyPreselects(t *testing.T) {
	s, browser := newSite(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	page := browser.Open(s.signInURL("shop", "authentication_type_name", "local"))
	if !strings.Contains(page.Body, `<option value="local" selected>`) {
		t.Errorf("local is not selected in %s", page.Body)
	}
	back := browser.Submit(page, "authentication_type_name", "staff", "username", "ana", "password", right)
	s.expect("through another type", s.exchange("shop", back.Query().Get("code")), "")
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
		code := s.code(browser, c[0], "initial_properties", `[{"Id":"Branch","Value":"`+c[1]+`"}]`)
		info := s.userInfo(s.exchange(c[0], code).Access)
		if *info.ApplicationData != "7" || info.InitialProperties[0].Value != c[1] {
			t.Errorf("%s: %s", c[0], info.page.Body)
		}
	}
}

func TestWithheldIDsLeaveNoGUID(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.Applications[0].DoNotShareUserIDs = true
	})
	guid := s.signIn(harness.NewBrowser(t), "crm").UserGUID
	tokens := s.password("shop")
	info := s.userInfo(tokens.Access)
	if info.GUID != nil || *info.ExternalID != tokens.UserGUID || strings.Contains(tokens.page.Body+info.page.Body, guid) {
		t.Errorf("her GUID is %s: %s%s", guid, tokens.page.Body, info.page.Body)
	}
}

func TestRequestsAtAndPastTheirLimits(t *testing.T) {
	s, browser := newSite(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	// A list may have blanks in it, each of which is one byte of the query.
	withProperties := func(blanks int) string {
		return s.signInURL("shop", "initial_properties", "["+strings.Repeat(" ", blanks)+"]")
	}
	withState := func(length int) string { return s.signInURL("shop", "state", strings.Repeat("s", length)) }
	for limit, request := range map[int]func(int) string{2500: withState, 16 << 10: withProperties} {
		_, query, _ := strings.Cut(request(0), "?")
		if page := browser.Open(request(limit - len(query))); page.Status != http.StatusOK {
			t.Errorf("%d bytes: HTTP %d", limit, page.Status)
		}
		s.expectErrorPage(fmt.Sprint("past ", limit), browser.Open(request(limit-len(query)+1)), "1000")
	}
	for size, code := range map[int]string{64 << 10: "112", 64<<10 + 1: "1000"} {
		fields := url.Values{"a": {strings.Repeat("b", size-len("a="))}}
		s.expect(fmt.Sprint("a form of ", size), s.read(browser.SendForm(s.route("userinfo"), fields)), code)
	}
	s.expect("100 scopes", s.password("shop", "scope", strings.Repeat("user_guid ", 100)), "")
	s.expect("101 scopes", s.password("shop", "scope", strings.Repeat("user_guid ", 101)), "235")
	s.expect("100 properties", s.password("shop", "initial_properties", "[{}"+strings.Repeat(",{}", 99)+"]"), "")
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
