package idp_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// branchOf returns a site whose people sign in at a head office, which is another gambridge in the role of a GAM.
func branchOf(t *testing.T, key *contract.Key, visitedAt string) (branch, head *harness.Site) {
	branch = newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		head = newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, up *idp.Config) {
			us := &up.Applications[1]
			us.RedirectURIs, us.SignOutURL = []string{c.URL + "/oauth/gam/callback"}, c.URL+"/oauth/gam/"+visitedAt
			us.GAMRemote, us.Key, up.Secret = true, key, strings.Repeat("h", 32)
		})
		r.AuthenticationTypes = append(r.AuthenticationTypes, gamclient.AuthenticationType{
			Name: "hq", Kind: gamclient.KindGAMRemote,
			RedirectProvider: &remote.GAM{URL: head.URL, ClientID: "crm", ClientSecret: harness.SecretOf("crm"), Key: key},
		})
	})
	return branch, head
}

func signInAtHeadOffice(branch *harness.Site, browser *harness.Browser) harness.Reply {
	there := browser.Open(browser.Submit(browser.Open(branch.SignInURL("wiki")), "authentication_type_name", "hq").Location)
	if there.Location == "" {
		there = browser.Submit(there, "username", "ana", "password", right)
	}
	return branch.Exchange("wiki", browser.Open(there.Location).Query().Get("code"))
}

func TestASignOutAtARemoteGAMReachesOurApplications(t *testing.T) {
	withAndWithoutAKey(t, func(t *testing.T, key *contract.Key) {
		for _, route := range []string{"signout", "callback"} {
			branch, head := branchOf(t, key, route)
			browser, other := harness.NewBrowser(t), harness.NewBrowser(t)
			earlier := signInAtHeadOffice(branch, browser)
			branch.Clock.Pass(9 * time.Hour) // Our session expires, and that of the head office does not.
			head.Clock.Pass(time.Second)
			wiki, elsewhere := signInAtHeadOffice(branch, browser), signInAtHeadOffice(branch, other)
			visit := browser.Open(signOutURL(head, "shop", head.SignIn(browser, "shop").Access))
			back := comeBack(browser, expectVisit(branch, browser.Open(visit.Location), "wiki", wiki.Access))
			harness.ExpectText(t, back.Location, head.Route("signout?"), "server_ip=1")
			harness.ExpectEqual(t, "the way back is encrypted", back.Query().Has("key"), key != nil)
			harness.ExpectEqual(t, "the end", browser.Open(back.Location).Location, "https://shop.test/?state=bye")
			branch.Expect("her token", branch.UserInfo(wiki.Access), 102)
			branch.Expect("her earlier login in that browser", branch.Refresh("wiki", earlier.Refresh), 101)
			branch.Expect("the token of another login", branch.UserInfo(elsewhere.Access), 0)
			harness.ExpectEqual(t, "signed in", fmt.Sprint(branch.IsSignedIn(browser), branch.IsSignedIn(other)), "false true")
			stored := testserver.ReadFile(t, branch.DB.DSN) + testserver.ReadFile(t, branch.DB.DSN+"-wal")
			harness.ExpectAbsent(t, stored, visit.Query().Get("token"))

			later := signInAtHeadOffice(branch, browser)
			browser.Open(visit.Location)
			branch.Expect("a later login, after a copy of the visit", branch.UserInfo(later.Access), 0)
		}
	})
}

// The visit and the way back are those of a real GAM application. The way back is not encrypted for a stranger.
func TestAVisitWithAnUnknownTokenEndsNothingAndReturns(t *testing.T) {
	branch, head := branchOf(t, testserver.Key(t, testserver.RecordedKey), "signout")
	browser := harness.NewBrowser(t)
	wiki := signInAtHeadOffice(branch, browser)
	fields := harness.Form("oauth", "signout", "client_id", "crm", "server_ip", "0", "first_call", "0", "state", "end",
		"redirect_uri", "http://127.0.0.1:8082/bye", "token", "71988e73-9ea8-4912-8bcb-250b0cac1522!5pctXhMM1bT1")
	visit := branch.Route("signout?") + fields.Encode()
	fields.Set("server_ip", "1")
	harness.ExpectEqual(t, "the way back", browser.Open(visit).Location, head.Route("signout?")+fields.Encode())
	branch.ExpectErrorPage("another client", browser.Open(strings.Replace(visit, "=crm", "=shop", 1)), 1000)
	branch.ExpectErrorPage("no token", browser.Open(strings.Replace(visit, "token=", "token=&x=", 1)), 1000)
	branch.Expect("her token", branch.UserInfo(wiki.Access), 0)
}
