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

func (s *site) signInAs(browser *harness.Browser, name, app string) reply {
	back := browser.Submit(browser.Open(s.signInURL(app)), "username", name, "password", right)
	return s.exchange(app, back.Query().Get("code"))
}

func TestASignOutReachesABrowserWhoseSessionHasExpired(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *site) {
		shop, reopened := s.signIn(harness.NewBrowser(t), "shop"), harness.NewBrowser(t)
		crm := s.signIn(reopened, "crm")
		s.clock.Pass(9 * time.Hour)
		crm = s.refresh("crm", crm.Refresh)
		s.expectVisit(reopened.Open(s.signOutURL("shop", shop.Access)), "crm", crm.Access)
		s.expect("crm's token", s.userInfo(crm.Access), "102")
	})
}

func TestTheBrowserIsKnownAfterItWasClosed(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser, reopened := harness.NewBrowser(t), harness.NewBrowser(t)
	back := browser.Submit(browser.Open(s.signInURL("crm")), "username", "ana", "password", right)
	crm := s.exchange("crm", back.Query().Get("code"))
	for _, cookie := range (&http.Response{Header: back.Header}).Cookies() {
		if cookie.MaxAge > 0 {
			reopened.Jar.SetCookies(back.URL, []*http.Cookie{cookie})
		}
	}
	if s.isSignedIn(reopened) {
		t.Fatal("the session has outlived the browser")
	}
	s.expectVisit(reopened.Open(s.signOutURL("shop", s.signIn(reopened, "shop").Access)), "crm", crm.Access)
}

func TestOneUsersTokenDoesNotSignOutAnothersBrowser(t *testing.T) {
	s, _ := askableSite(t, testserver.SQLite(t))
	shared := harness.NewBrowser(t)
	anaThere := s.signIn(shared, "wiki")
	s.clock.Pass(9 * time.Hour)
	ana, bob := s.signIn(harness.NewBrowser(t), "shop"), s.signInAs(shared, "bob", "crm")
	shared.Open(s.signOutURL("shop", ana.Access))
	s.expect("her token", s.userInfo(ana.Access), "102")
	s.expect("her own in that browser", s.refresh("wiki", anaThere.Refresh), "101")
	if s.expect("his token", s.userInfo(bob.Access), ""); !s.isSignedIn(shared) {
		t.Error("he is signed out")
	}
}

func TestARefusedAddressStillSignsOut(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	for _, refused := range [][]string{{"redirect_uri", "https://evil.test/"}, {"state", strings.Repeat("x", 2501)}} {
		browser := harness.NewBrowser(t)
		shop, crm := s.signIn(browser, "shop"), s.signIn(browser, "crm")
		last := comeBack(browser,
			s.expectVisit(browser.Open(s.signOutURL("shop", shop.Access, refused...)), "crm", crm.Access))
		s.expectErrorPage(refused[0], last, "621")
		if s.expect("the token", s.userInfo(shop.Access), "102"); !strings.Contains(last.Body, "You are signed out") {
			t.Error(last.Body)
		}
	}
}

func TestASignOutIsAtomicAgainstRefreshes(t *testing.T) {
	s := newSite(t, testserver.PostgreSQL(t), nil)
	for round := range 60 {
		browser := harness.NewBrowser(t)
		tokens := s.signInEverywhere(browser)
		var page harness.Page
		var renewed reply
		testserver.InParallel(2, func(i int) bool {
			if i == 0 {
				page = browser.Open(s.signOutURL("shop", tokens["shop"].Access))
			} else if renewed = s.refresh("wiki", tokens["wiki"].Refresh); renewed.Access == "" {
				renewed = tokens["wiki"]
			}
			return true
		})
		last := s.expectVisit(comeBack(browser, s.expectVisit(page, "wiki", renewed.Access)), "crm", tokens["crm"].Access)
		if s.expect(fmt.Sprint("round ", round), s.userInfo(renewed.Access),
			"102"); comeBack(browser, last).Location != "https://shop.test/?state=bye" {
			t.Fatalf("round %d: the chain has lost its end", round)
		}
	}
}

// The loser of that race arrives after the chain was planned.
func TestALateRefusalLeavesTheChainWhole(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	tokens := s.signInEverywhere(browser)
	stale, _, err := s.repository.Grant(t.Context(), tokens["wiki"].Access[:16])
	testserver.Check(t, err)
	visit := s.expectVisit(browser.Open(s.signOutURL("shop", tokens["shop"].Access)), "wiki", tokens["wiki"].Access)
	testserver.Check(t, s.repository.RevokeGrants(t.Context(), stale))
	s.expectVisit(comeBack(browser, visit), "crm", tokens["crm"].Access)
}

func TestUnspentCodesAreBounded(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *site) {
		browser := harness.NewBrowser(t)
		shop := s.signIn(browser, "shop")
		var codes []string
		for range 130 {
			s.clock.Pass(time.Millisecond)
			codes = append(codes, s.code(browser, "crm"))
		}
		var rows int
		testserver.Check(t, s.db.DB.QueryRowContext(t.Context(), "SELECT count(*) FROM gambridge_grants").Scan(&rows))
		s.expect("a code that was pushed out", s.exchange("crm", codes[29]), "291")
		s.expect("the oldest that is kept", s.exchange("crm", codes[30]), "")
		browser.Open(s.signOutURL("shop", shop.Access))
		if s.expect("the newest, after a sign-out", s.exchange("crm", codes[129]), "291"); rows != 101 ||
			!strings.Contains(s.log.String(), "tokens=2") {
			t.Errorf("%d rows, or the sign-out went through them all", rows)
		}
	})
}
