package idp_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestASignOutReachesABrowserWhoseSessionHasExpired(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *harness.Site) {
		shop, reopened := s.SignIn(harness.NewBrowser(t), "shop"), harness.NewBrowser(t)
		crm := s.SignIn(reopened, "crm")
		s.Clock.Pass(9 * time.Hour)
		crm = s.Refresh("crm", crm.Refresh)
		expectVisit(s, reopened.Open(signOutURL(s, "shop", shop.Access)), "crm", crm.Access)
		s.Expect("crm's token", s.UserInfo(crm.Access), 102)
	})
}

// signInAndReopen signs ana in, and then closes and reopens her browser, so that only its lasting cookies are left.
func signInAndReopen(s *harness.Site, app string) (tokens harness.Reply, reopened *harness.Browser) {
	browser, reopened := harness.NewBrowser(s.T), harness.NewBrowser(s.T)
	back := browser.Submit(browser.Open(s.SignInURL(app)), "username", "ana", "password", right)
	for _, cookie := range (&http.Response{Header: back.Header}).Cookies() {
		if cookie.MaxAge > 0 {
			reopened.Jar.SetCookies(back.URL, []*http.Cookie{cookie})
		}
	}
	return s.Exchange(app, back.Query().Get("code")), reopened
}

func TestTheBrowserIsKnownAfterItWasClosed(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	crm, reopened := signInAndReopen(s, "crm")
	if s.IsSignedIn(reopened) {
		t.Fatal("the session has outlived the browser")
	}
	expectVisit(s, reopened.Open(signOutURL(s, "shop", s.SignIn(reopened, "shop").Access)), "crm", crm.Access)
}

func TestOneUsersTokenDoesNotSignOutAnothersBrowser(t *testing.T) {
	s, _ := askableSite(t, testserver.SQLite(t))
	shared := harness.NewBrowser(t)
	anaThere := s.SignIn(shared, "wiki")
	s.Clock.Pass(9 * time.Hour)
	ana, bob := s.SignIn(harness.NewBrowser(t), "shop"), s.SignInAs(shared, "bob", "crm")
	shared.Open(signOutURL(s, "shop", ana.Access))
	s.Expect("her token", s.UserInfo(ana.Access), 102)
	s.Expect("her own in that browser", s.Refresh("wiki", anaThere.Refresh), 101)
	if s.Expect("his token", s.UserInfo(bob.Access), 0); !s.IsSignedIn(shared) {
		t.Error("he is signed out")
	}
}

func TestARefusedAddressStillSignsOut(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	for _, refused := range [][]string{{"redirect_uri", "https://evil.test/"}, {"state", strings.Repeat("x", 2501)}} {
		browser := harness.NewBrowser(t)
		shop, crm := s.SignIn(browser, "shop"), s.SignIn(browser, "crm")
		last := comeBack(browser,
			expectVisit(s, browser.Open(signOutURL(s, "shop", shop.Access, refused...)), "crm", crm.Access))
		s.ExpectErrorPage(refused[0], last, 621)
		if s.Expect("the token", s.UserInfo(shop.Access), 102); !strings.Contains(last.Body, "You are signed out") {
			t.Error(last.Body)
		}
	}
}

func TestASignOutIsAtomicAgainstRefreshes(t *testing.T) {
	s := newSite(t, testserver.PostgreSQL(t), nil)
	for round := range 60 {
		browser := harness.NewBrowser(t)
		tokens := signInEverywhere(s, browser)
		var page harness.Page
		var renewed harness.Reply
		testserver.InParallel(2, func(i int) bool {
			if i == 0 {
				page = browser.Open(signOutURL(s, "shop", tokens["shop"].Access))
			} else if renewed = s.Refresh("wiki", tokens["wiki"].Refresh); renewed.Access == "" {
				renewed = tokens["wiki"]
			}
			return true
		})
		last := expectVisit(s, comeBack(browser, expectVisit(s, page, "wiki", renewed.Access)), "crm", tokens["crm"].Access)
		if s.Expect(fmt.Sprint("round ", round), s.UserInfo(renewed.Access),
			102); comeBack(browser, last).Location != "https://shop.test/?state=bye" {
			t.Fatalf("round %d: the chain has lost its end", round)
		}
	}
}

// The loser of that race arrives after the chain was planned.
func TestALateRefusalLeavesTheChainWhole(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	tokens := signInEverywhere(s, browser)
	stale, _, err := s.Repository.Grant(t.Context(), tokens["wiki"].Access[:16])
	testserver.Check(t, err)
	visit := expectVisit(s, browser.Open(signOutURL(s, "shop", tokens["shop"].Access)), "wiki", tokens["wiki"].Access)
	testserver.Check(t, s.Repository.RevokeGrants(t.Context(), stale))
	expectVisit(s, comeBack(browser, visit), "crm", tokens["crm"].Access)
}

func TestAnOldTokenDoesNotReachWhoeverUsesThatBrowserNow(t *testing.T) {
	signOutAtAKiosk(t, true)
	signOutAtAKiosk(t, false)
}

func signOutAtAKiosk(t *testing.T, isElsewhere bool) {
	s, _ := askableSite(t, testserver.SQLite(t))
	ana, reopened := signInAndReopen(s, "shop")
	s.Clock.Pass(72 * time.Hour)
	bob := s.SignInAs(reopened, "bob", "crm")
	asker := reopened
	if isElsewhere {
		asker = harness.NewBrowser(t)
	}
	asker.Open(signOutURL(s, "shop", ana.Access))
	s.Expect("bob's token", s.UserInfo(bob.Access), 0)
}

func TestARecentTokenFromElsewhereDoesNotReachOthersInItsBrowser(t *testing.T) {
	s, _ := askableSite(t, testserver.SQLite(t))
	ana, reopened := signInAndReopen(s, "shop")
	bob := s.SignInAs(reopened, "bob", "crm")
	harness.NewBrowser(t).Open(signOutURL(s, "shop", ana.Access))
	s.Expect("her token", s.UserInfo(ana.Access), 102)
	s.Expect("his token", s.UserInfo(bob.Access), 0)
}
