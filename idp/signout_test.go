package idp_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// signOutURL asks to end at the application's home page.
func signOutURL(s *harness.Site, app, token string, more ...string) string {
	usual := []string{"redirect_uri", "https://" + app + ".test/", "state", "bye"}
	return s.SignOutURL(app, token, append(usual, more...)...)
}

func signInEverywhere(s *harness.Site, browser *harness.Browser) map[string]harness.Reply {
	tokens := map[string]harness.Reply{}
	for _, app := range []string{"shop", "crm", "wiki"} {
		s.Clock.Pass(time.Second)
		tokens[app] = s.SignIn(browser, app)
	}
	return tokens
}

// expectVisit checks a step of the chain, and returns its parameters.
func expectVisit(s *harness.Site, page harness.Page, app, token string) url.Values {
	s.T.Helper()
	got := page.Query()
	if !strings.HasPrefix(page.Location, "https://"+app+".test/signout?") ||
		got.Get("client_id") != app || got.Get("token") != token ||
		got.Get("server_ip") != "0" || got.Get("repository") != s.Repository.GUID() ||
		len(got.Get("state")) > 40 || got.Has("client_secret") {
		s.T.Fatalf("want a visit to %s, got HTTP %d %s %s", app, page.Status, page.Location, page.Body)
	}
	return got
}

func comeBack(browser *harness.Browser, got url.Values) harness.Page {
	return browser.Open(got.Get("redirect_uri") + "?state=" + got.Get("state"))
}

func TestTheChain(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *harness.Site) {
		browser, elsewhere := harness.NewBrowser(t), harness.NewBrowser(t)
		tokens, other := signInEverywhere(s, browser), s.SignIn(elsewhere, "crm")
		tokens["crm"] = s.Refresh("crm", tokens["crm"].Refresh)
		unspent := s.Code(browser, "wiki")

		visit := expectVisit(s, browser.Open(signOutURL(s, "shop", tokens["shop"].Access)), "wiki", tokens["wiki"].Access)
		// The chain has only begun, and could stall here.
		for app, token := range tokens {
			s.Expect(app, s.UserInfo(token.Access), 102)
			s.Expect(app, s.Refresh(app, token.Refresh), 101)
		}
		s.Expect("a code from before", s.Exchange("wiki", unspent), 291)
		s.Expect("another browser's token", s.UserInfo(other.Access), 0)
		if s.IsSignedIn(browser) || !s.IsSignedIn(elsewhere) {
			t.Error("the wrong browser is signed in")
		}
		last := expectVisit(s, comeBack(browser, visit), "crm", tokens["crm"].Access)
		if got := comeBack(browser, last).Location; got != "https://shop.test/?state=bye" {
			t.Errorf("it ends at %s", got)
		}

		again := s.SignIn(browser, "shop")
		browser.Open(signOutURL(s, "wiki", tokens["wiki"].Access))
		s.Expect("after an old token's sign-out", s.UserInfo(again.Access), 0)
		s.Clock.Pass(10 * time.Minute)
		s.ExpectErrorPage("a late return", comeBack(browser, last), 531)
	})
}

func TestTheOlderFormAndItsKey(t *testing.T) {
	key := testserver.Key(t, testserver.RecordedKey)
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.Applications[0].Key, c.Applications[1].Key = key, key
	})
	browser := harness.NewBrowser(t)
	tokens := signInEverywhere(s, browser)
	// As GeneXus's sample writes it. The + signs of the Base64 are left raw here.
	older := func(app string, packed url.Values) string {
		return s.Route("signout?oauth=signout&server_ip=1&repository=any&client_id=") + app +
			"&key=" + key.Encrypt(packed.Encode())
	}
	wiki := expectVisit(s, browser.Open(older("shop", harness.Form("redirect_uri", "https://shop.test/", "client_secret",
		harness.SecretOf("shop"), "token", tokens["shop"].Access, "first_call", "1", "state", "bye"))), "wiki", tokens["wiki"].Access)
	wiki.Set("server_ip", "1")
	page := browser.SendForm(s.Route("signout"), wiki)
	plain, err := key.Decrypt(page.Query().Get("key"))
	crm, _ := url.ParseQuery(plain)
	if err != nil || len(crm) != 3 || crm.Get("token") != tokens["crm"].Access || page.Query().Has("token") {
		t.Fatalf("%s holds %q, %v", page.Location, plain, err)
	}
	crm.Set("first_call", "0")
	crm.Set("redirect_uri", "https://evil.test/")
	if got := browser.Open(older("crm", crm)).Location; got != "https://shop.test/" {
		t.Errorf("it ends at %s", got)
	}
}

func TestSignOutModes(t *testing.T) {
	for mode, want := range map[gamclient.SignOutMode]string{
		gamclient.SignOutApplication: "shop 102, crm 0, provider true, to https://shop.test/",
		gamclient.SignOutProvider:    "shop 102, crm 0, provider false, to https://shop.test/",
		gamclient.SignOutAll:         "shop 102, crm 102, provider false, to https://wiki.test/signout",
	} {
		s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
			c.Applications[0].SignOutMode = mode
		})
		browser := harness.NewBrowser(t)
		tokens := signInEverywhere(s, browser)
		// From another client than the browser, so that deleting a cookie is not what passes.
		to, _, _ := strings.Cut(harness.NewBrowser(t).Open(signOutURL(s, "shop", tokens["shop"].Access)).Location, "?")
		got := fmt.Sprintf("shop %d, crm %d, provider %v, to %s",
			s.UserInfo(tokens["shop"].Access).Code, s.UserInfo(tokens["crm"].Access).Code, s.IsSignedIn(browser), to)
		if got != want {
			t.Errorf("%s: %s", mode, got)
		}
	}
}

func TestASignOutReachesTheBrowsersEarlierSessions(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	crm := s.SignIn(browser, "crm")
	s.Clock.Pass(9 * time.Hour)
	shop := s.SignIn(browser, "shop")
	s.Clock.Pass(time.Hour) // The token has expired, and still signs out.
	last := comeBack(browser,
		expectVisit(s, browser.Open(signOutURL(s, "shop", shop.Access, "redirect_uri", "-")), "crm", crm.Access))
	if s.Expect("crm", s.Refresh("crm", crm.Refresh), 101); !strings.Contains(last.Body, "You are signed out") {
		t.Error(last.Body)
	}
}

func TestASignOutWithATokenFromBeforeTheBrowserWasClosed(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	shop, reopened := s.SignIn(harness.NewBrowser(t), "shop"), harness.NewBrowser(t)
	crm := s.SignIn(reopened, "crm")
	if expectVisit(s, reopened.Open(signOutURL(s, "shop", shop.Access)), "crm", crm.Access); s.IsSignedIn(reopened) {
		t.Error("still signed in")
	}
}

func TestASweptTokenSignsOutOnlyIfThePersonAgrees(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	swept, browser := s.PasswordGrant("shop").Access, harness.NewBrowser(t)
	s.Clock.Pass(31 * 24 * time.Hour)
	testserver.Check(t, s.Repository.Sweep(t.Context()))
	if got := browser.Open(signOutURL(s, "shop", swept)).Location; got != "https://shop.test/?state=bye" {
		t.Errorf("with nothing to sign out of, it ends at %q", got)
	}
	crm := s.SignIn(browser, "crm")
	question := browser.Open(signOutURL(s, "shop", swept))
	browser.Submit(question, "csrf_token", "forged")
	s.Expect("before agreeing", s.UserInfo(crm.Access), 0)
	expectVisit(s, browser.Submit(question), "crm", crm.Access)
}

func TestSignOutsThatAreRefused(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	token := s.SignIn(browser, "shop").Access
	for address, code := range map[string]int{
		signOutURL(s, "shop", token, "client_secret", "guess"): 116,
		signOutURL(s, "shop", token, "first_call", "0"):        530,
		signOutURL(s, "shop", token, "key", "AAAA"):            1000,
		signOutURL(s, "shop", "-"):                             112,
		signOutURL(s, "crm", token):                            112,
		signOutURL(s, "other", token):                          236,
		s.Route("signout?state=") + token:                      530,
	} {
		s.ExpectErrorPage(address, browser.Open(address), code)
	}
	s.Expect("the token", s.UserInfo(token), 0)
}

func TestALongChainStaysWithinABrowsersRedirects(t *testing.T) {
	const count = 25
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		for i := range count {
			c.Applications = append(c.Applications, application(fmt.Sprint("app", i)))
		}
	})
	browser := harness.NewBrowser(t)
	for i := range count {
		s.SignIn(browser, fmt.Sprint("app", i))
	}
	page, visits, redirects := browser.Open(signOutURL(s, "shop", s.SignIn(browser, "shop").Access)), 0, 1
	for ; !strings.HasPrefix(page.Location, "https://shop.test/") && redirects < 19; visits++ {
		if redirects += 2; page.Status == http.StatusOK {
			page.Location, redirects = strings.TrimPrefix(page.Header.Get("Refresh"), "0; url="), 1
		}
		page = comeBack(browser, page.Query())
	}
	if visits != count {
		t.Errorf("%d visits, the last %d redirects in a row", visits, redirects)
	}
}

func FuzzSignOut(f *testing.F) {
	key := testserver.Key(f, testserver.RecordedKey)
	s := newSite(f, testserver.SQLite(f), func(_ *gamclient.Config, c *idp.Config) {
		c.Applications[0].Key, c.Logger = key, nil
	})
	token := ""
	f.Add("client_id=shop&token=TOKEN&redirect_uri=https://shop.test/&state=x", "")
	f.Add("oauth=signout&client_id=shop&server_ip=1", "redirect_uri=https://shop.test/&token=TOKEN&first_call=1")
	f.Fuzz(func(t *testing.T, query, packed string) {
		if token == "" {
			during := *s
			during.T = t
			token = signInEverywhere(&during, harness.NewBrowser(t))["shop"].Access
		}
		request, response := httptest.NewRequestWithContext(t.Context(),
			http.MethodGet, s.Route("signout"), nil), httptest.NewRecorder()
		if request.URL.RawQuery = strings.ReplaceAll(query, "TOKEN", token); packed != "" {
			request.URL.RawQuery += "&key=" + url.QueryEscape(key.Encrypt(strings.ReplaceAll(packed, "TOKEN", token)))
		}
		s.Providers[0].ServeHTTP(response, request)
		to, _, _ := strings.Cut(response.Header().Get("Location"), "?")
		if response.Code >= 500 || to != "" && to != "https://shop.test/" && to != "https://wiki.test/signout" ||
			to != "" && !strings.Contains(query+packed, "TOKEN") {
			t.Errorf("HTTP %d to %s", response.Code, to)
		}
		if to != "" {
			token = "" // It is spent, and the next input needs a live one.
		}
	})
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

func TestEitherMarkOfTheOlderFormLeavesTheStateOut(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	for _, mark := range [][]string{{"oauth", "signout"}, {"server_ip", "1"}} {
		browser := harness.NewBrowser(t)
		page := browser.Open(signOutURL(s, "shop", s.SignIn(browser, "shop").Access, append(mark, "state", "bye")...))
		harness.ExpectEqual(t, mark[0], page.Location, "https://shop.test/")
	}
}
