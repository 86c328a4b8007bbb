package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestRefreshesThatOverlapAreNoTheft(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		n := startWithClock(t, store, "", "token_lifetime: 10s")
		tokens := n.LogIn("ana", right, 0)
		for round := range 6 {
			var replies [4]harness.Reply
			testserver.InParallel(len(replies), func(i int) bool {
				replies[i] = n.Refresh("shop", tokens.Refresh)
				return true
			})
			for _, reply := range replies {
				n.Expect("an access token", n.UserInfo(reply.Access), 0)
			}
			tokens = replies[round%len(replies)]
		}
		n.Refresh("shop", tokens.Refresh)
		n.Clock.Pass(29 * time.Second)
		n.Expect("from another application", n.Refresh("crm", tokens.Refresh), 101)
		n.Expect("late in the grace, and past token_lifetime", n.UserInfo(n.Refresh("shop", tokens.Refresh).Access), 0)
		harness.ExpectEqual(t, "repeats in the log", strings.Count(n.Log(), "refresh repeated"), 6*3+1)
		n.Clock.Pass(time.Second)
		n.Expect("after the grace, which no second use prolongs", n.Refresh("shop", tokens.Refresh), 101)
	})
}

func TestTheGraceHidesNoTheft(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		grace     string
		refreshes int
		wait      time.Duration
	}{{"2s", 1, 3 * time.Second}, {"2s", 2, 0}, {"0", 1, 0}, {"0s", 1, -time.Second}} {
		n, browser := startWithClock(t, testserver.SQLite(t), "", "refresh_grace: "+c.grace), harness.NewBrowser(t)
		stolen, crm := n.enter(browser, "ana", "wiki"), n.enter(browser, "ana", "crm")
		newest := stolen
		for range c.refreshes {
			newest = n.renew(newest)
		}
		n.Clock.Pass(c.wait)
		harness.ExpectEqual(t, fmt.Sprint(c), fmt.Sprint(n.works(newest), n.renew(stolen).Error), "trueinvalid_grant")
		harness.ExpectEqual(t, "the newest tokens", fmt.Sprint(n.works(newest), n.renew(newest).Error), "falseinvalid_grant")
		harness.ExpectEqual(t, "crm's token works", n.works(crm), true)
		n.expectTold(n.wiki, stolen)
	}
}

func TestARefreshWhoseAnswerIsLostCanBeRepeated(t *testing.T) {
	db, proxy := throughProxy(t)
	n := newIntranet(t, db).start("", "")
	tokens := n.enter(harness.NewBrowser(t), "ana", "wiki")
	proxy.LoseAnswerTo("commit\x00")
	harness.ExpectEqual(t, "the first try", n.renew(tokens).Error, "temporarily_unavailable")
	proxy.LoseAnswerTo("nothing that is sent")
	harness.ExpectEqual(t, "grants that were renewed all the same", n.count("gambridge_grants WHERE step = 2"), 1)
	harness.ExpectEqual(t, "the second try's tokens work", n.works(n.renew(n.renew(tokens))), true)
}

func TestEveryRefreshTokenThatIsHandedOutWorks(t *testing.T) {
	// refreshes counts until a reply has no refresh token.
	refreshes := func(n *intranet, tokens openIDTokens, pause time.Duration) (count int) {
		for ; tokens.Refresh != "" && count < 60; count++ {
			n.Clock.Pass(pause)
			tokens = n.renew(tokens)
			harness.ExpectEqual(t, "the error of a refresh", tokens.Error, "")
		}
		return count
	}
	n := startWithClock(t, testserver.SQLite(t), "", "")
	shop := openIDTokens{app: "shop", Refresh: n.LogIn("ana", right, 0).Refresh}
	harness.ExpectEqual(t, "a GAM's refreshes", refreshes(n, shop, time.Minute), 10)
	harness.ExpectEqual(t, "wiki's", refreshes(n, n.enter(harness.NewBrowser(t), "ana", "wiki"), time.Minute), 60)
	n.Reload(n.config("", "max_renewals: 2"))
	harness.ExpectEqual(t, "with max_renewals", refreshes(n, n.enter(harness.NewBrowser(t), "ana", "wiki"), 0), 2)
}

func TestAnOpenIDSignInLasts30Days(t *testing.T) {
	n := startWithClock(t, testserver.SQLite(t), "", "")
	tokens := n.enter(harness.NewBrowser(t), "ana", "wiki")
	n.Clock.Pass(30*24*time.Hour - time.Second)
	tokens = n.renew(tokens)
	harness.ExpectEqual(t, "in its last second", tokens.Error, "")
	n.Clock.Pass(time.Second)
	harness.ExpectEqual(t, "after that", n.renew(tokens).Error, "invalid_grant")
}

func TestANewIDTokenHasWhatTheSourceHasJustSaid(t *testing.T) {
	n := newIntranet(t, testserver.SQLite(t))
	n.Clock = &testserver.Clock{}
	n.Serve(strings.ReplaceAll(n.config("recheck_after: 1s", ""), "backchannel_logout_uri", "title"))
	tokens := n.enter(harness.NewBrowser(t), "ana", "wiki")
	n.table.Exec(t, "UPDATE people SET role = 'other'")
	n.Clock.Pass(2 * time.Second)
	harness.ExpectEqual(t, "the roles", fmt.Sprint(tokens.claims.Roles, n.renew(tokens).claims.Roles), "[ventas] []")
}
