package main

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// expectQuestion wants the page that asks, with no word of a sign-out that is done.
func expectQuestion(t *testing.T, page harness.Page, text string) {
	t.Helper()
	harness.ExpectText(t, page.Body, text, "<form")
	harness.ExpectAbsent(t, page.Body, "You are signed out")
}

// reopen returns the browser as it is after it was closed, when only its lasting cookie is left.
func (n *intranet) reopen(browser *harness.Browser) *harness.Browser {
	reopened := harness.NewBrowser(n.t)
	home, _ := url.Parse(n.URL)
	reopened.Jar.SetCookies(home, slices.DeleteFunc(browser.Jar.Cookies(home), func(cookie *http.Cookie) bool {
		return !strings.HasSuffix(cookie.Name, "_browser")
	}))
	return reopened
}

func TestASignOutWithoutAHintAsksWhileAnythingIsLeft(t *testing.T) {
	for _, mode := range []string{"all", "provider", "application"} {
		for _, isReopened := range []bool{true, false} {
			n, browser := startWithClock(t, testserver.SQLite(t), "", "sign_out_mode: "+mode), harness.NewBrowser(t)
			wiki, crm := n.enter(browser, "ana", "wiki"), n.enter(browser, "ana", "crm")
			elsewhere := n.enter(harness.NewBrowser(t), "ana", "wiki")
			if isReopened {
				browser = n.reopen(browser)
			}
			question := n.endSession(browser, "wiki", "-", "state", "bye")
			expectQuestion(t, question, "still signed in")
			harness.ExpectEqual(t, "before she agrees", n.works(wiki), true)
			harness.ExpectEqual(t, "the way back", browser.Submit(question).Location, "https://wiki.test/?state=bye")
			harness.ExpectEqual(t, mode+": wiki, crm and another browser",
				fmt.Sprint(n.works(wiki), n.works(crm), n.works(elsewhere)), fmt.Sprint(false, mode != "all", true))

			again := n.endSession(browser, "wiki", "-", "post_logout_redirect_uri", "-")
			harness.ExpectText(t, again.Body, "You are signed out")
			harness.ExpectEqual(t, mode+": the page names what is left",
				strings.Contains(again.Body, "other applications"), mode != "all")
		}
	}
}

func TestASessionWithoutApplicationsIsAskedAboutToo(t *testing.T) {
	n, browser := startWithClock(t, testserver.SQLite(t), "", ""), harness.NewBrowser(t)
	browser.Submit(browser.Open(n.Route("account")), "username", "ana", "password", right)
	expectQuestion(t, n.endSession(browser, "wiki", "-"), "still signed in")
}

func TestAnExpiredHintFromAnUnknownBrowserAsks(t *testing.T) {
	n, stranger := startWithClock(t, testserver.SQLite(t), "", "token_lifetime: 1s"), harness.NewBrowser(t)
	browser := harness.NewBrowser(t)
	wiki := n.enter(browser, "ana", "wiki")
	n.Clock.Pass(2 * time.Second)
	later := n.enter(n.reopen(browser), "ana", "crm")
	harness.ExpectText(t, n.endSession(stranger, "wiki", wiki.IDToken+"x").Body, "We did not find that sign-in")
	question := n.endSession(stranger, "wiki", wiki.IDToken)
	expectQuestion(t, question, "Nothing has been ended")
	stranger.Submit(question, "csrf_token", "forged")
	renewed := n.renew(wiki)
	harness.ExpectEqual(t, "before anyone agrees", n.works(renewed), true)
	harness.ExpectEqual(t, "the way back", stranger.Submit(question).Location, "https://wiki.test/")
	harness.ExpectEqual(t, "that login and a later one", fmt.Sprint(n.works(renewed), n.works(later)), "false true")
}

func TestAnotherPersonsHintLeavesTheBrowserSignedInAndSaysSo(t *testing.T) {
	n, anas, bobs := startWithClock(t, testserver.SQLite(t), "", ""), harness.NewBrowser(t), harness.NewBrowser(t)
	ana, bob := n.enter(anas, "ana", "wiki"), n.enter(bobs, "bob", "crm")
	question := n.endSession(bobs, "wiki", ana.IDToken)
	expectQuestion(t, question, "This browser is still signed in")
	harness.ExpectEqual(t, "ana and bob", fmt.Sprint(n.works(ana), n.works(bob)), "false true")

	// With a GAM to visit, the question comes after the visit.
	ana = n.enter(anas, "ana", "wiki")
	n.SignIn(anas, "shop")
	visit := n.endSession(bobs, "wiki", ana.IDToken)
	harness.ExpectText(t, visit.Location, "https://shop.test/signout?")
	question = bobs.Open(bobs.Open(n.Route("signout?state=") + visit.Query().Get("state")).Location)
	expectQuestion(t, question, "This browser is still signed in")
	harness.ExpectEqual(t, "the way back", bobs.Submit(question).Location, "https://wiki.test/")
	harness.ExpectEqual(t, "bob, once he agrees", fmt.Sprint(n.works(bob), n.IsSignedIn(bobs)), "false false")

	// Bob now uses the browser that ana has closed.
	ana, shared := n.enter(anas, "ana", "wiki"), n.reopen(anas)
	bob = n.enter(shared, "bob", "crm")
	expectQuestion(t, n.endSession(shared, "wiki", ana.IDToken), "This browser is still signed in")
	harness.ExpectEqual(t, "ana and bob in one browser", fmt.Sprint(n.works(ana), n.works(bob)), "false true")

	n.Reload(n.config("", "sign_out_mode: application"))
	n.enter(bobs, "bob", "crm")
	expectQuestion(t, n.endSession(bobs, "wiki", n.enter(anas, "ana", "wiki").IDToken), "still signed in")
}
