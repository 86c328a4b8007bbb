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

func (s *site) signOutURL(app, token string, more ...string) string {
	return s.route("signout?") + form(append([]string{
		"client_id", app, "token", token, "redirect_uri", "https://" + app + ".test/", "state", "bye",
	}, more...)...).Encode()
}

func (s *site) signInEverywhere(browser *harness.Browser) map[string]reply {
	tokens := map[string]reply{}
	for _, app := range []string{"shop", "crm", "wiki"} {
		s.clock.Pass(time.Second)
		tokens[app] = s.signIn(browser, app)
	}
	return tokens
}

// expectVisit checks a step of the chain, and returns its parameters.
func (s *site) expectVisit(page harness.Page, app, token string) url.Values {
	s.t.Helper()
	got := page.Query()
	if !strings.HasPrefix(page.Location, "https://"+app+".test/signout?") ||
		got.Get("client_id") != app || got.Get("token") != token ||
		got.Get("server_ip") != "0" || got.Get("repository") != s.repository.GUID() ||
		len(got.Get("state")) > 40 || got.Has("client_secret") {
		s.t.Fatalf("want a visit to %s, got HTTP %d %s %s", app, page.Status, page.Location, page.Body)
	}
	return got
}

func comeBack(browser *harness.Browser, got url.Values) harness.Page {
	return browser.Open(got.Get("redirect_uri") + "?state=" + got.Get("state"))
}

func TestTheChain(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *site) {
		browser, elsewhere := harness.NewBrowser(t), harness.NewBrowser(t)
		tokens, other := s.signInEverywhere(browser), s.signIn(elsewhere, "crm")
		tokens["crm"] = s.refresh("crm", tokens["crm"].Refresh)
		unspent := s.code(browser, "wiki")

		visit := s.expectVisit(browser.Open(s.signOutURL("shop", tokens["shop"].Access)), "wiki", tokens["wiki"].Access)
		// The chain has only begun, and could stall here.
		for app, token := range tokens {
			s.expect(app, s.userInfo(token.Access), "102")
			s.expect(app, s.refresh(app, token.Refresh), "101")
		}
		s.expect("a code from before", s.exchange("wiki", unspent), "291")
		s.expect("another browser's token", s.userInfo(other.Access), "")
		if s.isSignedIn(browser) || !s.isSignedIn(elsewhere) {
			t.Error("the wrong browser is signed in")
		}
		last := s.expectVisit(comeBack(browser, visit), "crm", tokens["crm"].Access)
		if got := comeBack(browser, last).Location; got != "https://shop.test/?state=bye" {
			t.Errorf("it ends at %s", got)
		}

		again := s.signIn(browser, "shop")
		browser.Open(s.signOutURL("wiki", tokens["wiki"].Access))
		s.expect("after an old token's sign-out", s.userInfo(again.Access), "")
		s.clock.Pass(10 * time.Minute)
		s.expectErrorPage("a late return", comeBack(browser, last), "531")
	})
}

func TestTheOlderFormAndItsKey(t *testing.T) {
	key := testserver.Key(t, testserver.RecordedKey)
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.Applications[0].Key, c.Applications[1].Key = key, key
	})
	browser := harness.NewBrowser(t)
	tokens := s.signInEverywhere(browser)
	// As GeneXus's sample writes it. The + signs of the Base64 are left raw here.
	older := func(app string, packed url.Values) string {
		return s.route("signout?oauth=signout&server_ip=1&repository=any&client_id=") + app +
			"&key=" + key.Encrypt(packed.Encode())
	}
	wiki := s.expectVisit(browser.Open(older("shop", form("redirect_uri", "https://shop.test/", "client_secret",
		secretOf("shop"), "token", tokens["shop"].Access, "first_call", "1", "state", "bye"))), "wiki", tokens["wiki"].Access)
	wiki.Set("server_ip", "1")
	page := browser.SendForm(s.route("signout"), wiki)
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
		gamclient.SignOutApplication: "shop 102, crm , provider true, to https://shop.test/",
		gamclient.SignOutProvider:    "shop 102, crm , provider false, to https://shop.test/",
		gamclient.SignOutAll:         "shop 102, crm 102, provider false, to https://wiki.test/signout",
	} {
		s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
			c.Applications[0].SignOutMode = mode
		})
		browser := harness.NewBrowser(t)
		tokens := s.signInEverywhere(browser)
		// From another client than the browser, so that deleting a cookie is not what passes.
		to, _, _ := strings.Cut(harness.NewBrowser(t).Open(s.signOutURL("shop", tokens["shop"].Access)).Location, "?")
		got := fmt.Sprintf("shop %s, crm %s, provider %v, to %s",
			s.userInfo(tokens["shop"].Access).Error.Code, s.userInfo(tokens["crm"].Access).Error.Code, s.isSignedIn(browser), to)
		if got != want {
			t.Errorf("%s: %s", mode, got)
		}
	}
}

func TestASignOutReachesTheBrowsersEarlierSessions(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	crm := s.signIn(browser, "crm")
	s.clock.Pass(9 * time.Hour)
	shop := s.signIn(browser, "shop")
	s.clock.Pass(time.Hour) // The token has expired, and still signs out.
	last := comeBack(browser,
		s.expectVisit(browser.Open(s.signOutURL("shop", shop.Access, "redirect_uri", "-")), "crm", crm.Access))
	if s.expect("crm", s.refresh("crm", crm.Refresh), "101"); !strings.Contains(last.Body, "You are signed out") {
		t.Error(last.Body)
	}
}

func TestASignOutWithATokenFromBeforeTheBrowserWasClosed(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	shop, reopened := s.signIn(harness.NewBrowser(t), "shop"), harness.NewBrowser(t)
	crm := s.signIn(reopened, "crm")
	if s.expectVisit(reopened.Open(s.signOutURL("shop", shop.Access)), "crm", crm.Access); s.isSignedIn(reopened) {
		t.Error("still signed in")
	}
}

func TestASweptTokenSignsOutOnlyIfThePersonAgrees(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	swept, browser := s.password("shop").Access, harness.NewBrowser(t)
	s.clock.Pass(31 * 24 * time.Hour)
	testserver.Check(t, s.repository.Sweep(t.Context()))
	if got := browser.Open(s.signOutURL("shop", swept)).Location; got != "https://shop.test/?state=bye" {
		t.Errorf("with nothing to sign out of, it ends at %q", got)
	}
	crm := s.signIn(browser, "crm")
	question := browser.Open(s.signOutURL("shop", swept))
	browser.Submit(question, "csrf_token", "forged")
	s.expect("before agreeing", s.userInfo(crm.Access), "")
	s.expectVisit(browser.Submit(question), "crm", crm.Access)
}

func TestSignOutsThatAreRefused(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	token := s.signIn(browser, "shop").Access
	for address, code := range map[string]string{
		s.signOutURL("shop", token, "client_secret", "guess"): "116",
		s.signOutURL("shop", token, "first_call", "0"):        "530",
		s.signOutURL("shop", token, "key", "AAAA"):            "1000",
		s.signOutURL("shop", "-"):                             "112",
		s.signOutURL("crm", token):                            "112",
		s.signOutURL("other", token):                          "236",
		s.route("signout?state=") + token:                     "530",
	} {
		s.expectErrorPage(address, browser.Open(address), code)
	}
	s.expect("the token", s.userInfo(token), "")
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
		s.signIn(browser, fmt.Sprint("app", i))
	}
	page, visits, redirects := browser.Open(s.signOutURL("shop", s.signIn(browser, "shop").Access)), 0, 1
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
			during.t = t
			token = during.signInEverywhere(harness.NewBrowser(t))["shop"].Access
		}
		request, response := httptest.NewRequestWithContext(t.Context(),
			http.MethodGet, s.route("signout"), nil), httptest.NewRecorder()
		if request.URL.RawQuery = strings.ReplaceAll(query, "TOKEN", token); packed != "" {
			request.URL.RawQuery += "&key=" + url.QueryEscape(key.Encrypt(strings.ReplaceAll(packed, "TOKEN", token)))
		}
		s.providers[0].ServeHTTP(response, request)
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
