package main

import (
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestEveryEndOfASessionIsTold(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		n := newIntranet(t, store)
		n.Instances = 2
		n.Serve(n.config("", "") + "password_page: {url: '$URL/password'}\n")
		harness.Run(t, n.Dir, right, strings.Fields("user add eve --password-stdin"), 0)
		bystander := n.enter(harness.NewBrowser(t), "bob", "wiki")
		var wiki, crm []openIDTokens
		signIn := func(name string, more ...string) {
			browser := harness.NewBrowser(t)
			wiki, crm = append(wiki, n.enter(browser, name, "wiki", more...)), append(crm, n.enter(browser, name, "crm"))
		}
		for _, commands := range [][]string{
			{"block ana", "unblock ana"}, {"deactivate ana", "activate ana"}, {"end-sessions ana"},
			{"reset-second-factor ana"}, {"unlink ana staff"}, {"delete ana"},
		} {
			signIn("ana")
			for _, command := range commands {
				n.User(command)
			}
		}
		signIn("eve", "authentication_type_name", "local")
		changePassword(n.Site, "eve", right, newPassword, changed, "account=local")
		n.expectTold(n.wiki, wiki...)
		n.expectTold(n.crm, crm...)
		harness.ExpectEqual(t, "bob's token works", n.works(bystander), true)
		harness.ExpectText(t, n.Log(), `msg="sign-out delivered" client_id=wiki`, `reason="user deleted"`)
	})
}

func TestLeaversAreFoundWithoutARequest(t *testing.T) {
	t.Parallel()
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		n := startWithClock(t, store, "recheck_after: 1s", "")
		ana, bob := n.enter(harness.NewBrowser(t), "ana", "wiki"), n.enter(harness.NewBrowser(t), "bob", "wiki")
		n.table.Exec(t, "INSERT INTO people (id, login) VALUES (9, 'carl')")
		n.LogIn("carl", right, 0) // His only application cannot be told, so nobody asks about him.
		n.table.Exec(t, "UPDATE people SET active = 0 WHERE login <> 'bob'; ALTER TABLE people RENAME TO away")
		n.Clock.Pass(time.Second)
		harness.Until(t, "a failed recheck", func() bool { return strings.Contains(n.Log(), "recheck failed") })
		harness.ExpectEqual(t, "sessions that an outage has ended", n.count("gambridge_sessions WHERE ended"), 0)
		n.table.Exec(t, "ALTER TABLE away RENAME TO people")
		n.expectTold(n.wiki, ana)
		harness.ExpectEqual(t, "bob's token works", n.works(bob), true)
		harness.ExpectEqual(t, "sessions that have ended", n.count("gambridge_sessions WHERE ended"), 1)
	})
}

func TestASessionThatTheConfigurationRefusesIsEndedAfterTenMinutes(t *testing.T) {
	t.Parallel()
	const settings, usual = "recheck_after: 1s\n  reauthenticate_after: 1m", "function: authentication_and_roles}"
	const extra = ", {name: extra, type: backends, backends: [people]}"
	for _, change := range [][]string{{"staff", "stfaf", usual, usual + extra}, {usual, "second_factor: required}" + extra}} {
		n := newIntranet(t, testserver.SQLite(t))
		n.Clock = &testserver.Clock{}
		earlier := n.start(settings, "").enter(harness.NewBrowser(t), "ana", "wiki")
		n.Clock.Pass(time.Hour)
		other := *n
		other.Site = harness.New(t)
		other.Clock = n.Clock
		other.Serve(strings.NewReplacer(append(change, "$URL", n.URL)...).Replace(n.config(settings, "")))
		// Only the other instance has carl's type. So when he is found to have left, that instance has made a round.
		n.table.Exec(t, "INSERT INTO people (id, login) VALUES (9, 'carl')")
		carl := other.enter(harness.NewBrowser(t), "carl", "crm", "authentication_type_name", "extra")
		n.table.Exec(t, "DELETE FROM people WHERE id = 9")
		n.Clock.Pass(9 * time.Minute)
		later := n.enter(harness.NewBrowser(t), "ana", "wiki")
		n.expectTold(n.crm, carl)
		harness.ExpectEqual(t, "the error before ten minutes", n.renew(earlier).Error, "")
		n.Clock.Pass(time.Minute)
		n.expectTold(n.wiki, earlier)
		harness.ExpectEqual(t, "the session of a minute ago works", n.works(later), true)
	}
}

func TestALogoutIsRetriedThroughARestartAndGivenUpAfterAnHour(t *testing.T) {
	t.Parallel()
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		n, browser, metrics := newIntranet(t, store), harness.NewBrowser(t), testserver.FreeAddress(t)
		n.Clock = &testserver.Clock{}
		n.Serve(n.config("recheck_after: 9h", "") + "metrics_listen: " + metrics + "\n")
		failAndPass := func(wait time.Duration) {
			t.Helper()
			before := strings.Count(n.Log(), "HTTP 503")
			n.Clock.Pass(wait)
			harness.Until(t, "a try", func() bool { return strings.Count(n.Log(), "HTTP 503") > before })
		}
		n.crm.status.Store(http.StatusServiceUnavailable)
		crm := n.enter(browser, "ana", "crm")
		n.endSession(browser, "wiki", n.enter(browser, "ana", "wiki").IDToken)
		harness.Until(t, "the first try", func() bool { return strings.Contains(n.Log(), "sign-out not delivered") })
		failAndPass(time.Second)
		failAndPass(58 * time.Minute)
		harness.ExpectText(t, browser.Open("http://"+metrics+"/metrics").Body,
			`gambridge_undelivered_logouts{client_id="crm",state="waiting"} 1`)
		harness.Run(t, n.Dir, "", []string{"check"}, 0, "crm has undelivered logouts: 1 waiting, and 0 given up")

		n.Stop()
		n.crm.status.Store(http.StatusOK)
		n.Clock.Pass(3 * time.Hour)
		n.Start()
		n.expectTold(n.crm, crm) // The token is valid by the clock, so it has just been made.

		n.crm.status.Store(http.StatusServiceUnavailable)
		n.endSession(browser, "crm", n.enter(browser, "ana", "crm").IDToken)
		harness.Until(t, "the first try", func() bool { return strings.Count(n.Log(), "HTTP 503") == 4 })
		failAndPass(time.Hour)
		harness.ExpectText(t, n.Log(), "sign-out given up")
		harness.Run(t, n.Dir, "", []string{"check"}, 0, "0 waiting, and 1 given up")
		n.Clock.Pass(24 * time.Hour)
		testserver.Check(t, n.OpenRepository().Sweep(t.Context()))
		harness.ExpectEqual(t, "notices after a day", n.count("gambridge_notices"), 0)
	})
}

func TestTwoInstancesSendEachLogoutOnce(t *testing.T) {
	n, browser := startWithClock(t, testserver.PostgreSQL(t), "", ""), harness.NewBrowser(t)
	var signIns []openIDTokens
	for range 150 {
		signIns = append(signIns, n.enter(browser, "ana", "wiki"))
	}
	n.Stop()
	_, err := n.OpenRepository().EndSessions(t.Context(), signIns[0].claims.Sub)
	testserver.Check(t, err)
	n.Start()
	n.expectTold(n.wiki, signIns...)
}

func TestARestoreTellsTheApplications(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		n := newIntranet(t, store).start("", "")
		harness.Run(t, n.Dir, "", strings.Fields("backup copy.db"), 0) // It has neither the users nor the key.
		ana, bob := n.enter(harness.NewBrowser(t), "ana", "crm"), n.enter(harness.NewBrowser(t), "bob", "crm")
		n.Stop()
		n.User("block bob") // His notice waits in the database that is replaced.
		n.count("gambridge_users")
		harness.ExpectAbsent(t, harness.Run(t, n.Dir, "", strings.Fields("restore copy.db"), 0), "Warning")
		n.Start()
		n.expectTold(n.crm, ana, bob)
	})
}

func TestARestoreOverADamagedFileSaysThatNobodyIsTold(t *testing.T) {
	n := newIntranet(t, testserver.SQLite(t)).start("", "")
	harness.Run(t, n.Dir, "", strings.Fields("backup copy.db"), 0)
	n.Stop()
	n.count("gambridge_users")
	testserver.WriteFile(t, filepath.Dir(n.store.DSN), filepath.Base(n.store.DSN), strings.Repeat("damage", 1000))
	harness.Run(t, n.Dir, "", strings.Fields("restore copy.db"), 0, "applications are not told")
}

func TestASignInOfRelease21cd2a2IsTold(t *testing.T) {
	onEachReleasedDatabase(t, func(t *testing.T, db testserver.Database, _ handedOut) {
		wiki := newBackChannel(t)
		s := serveReleasedConfig(t, db, "[openid, profile]", "[openid], backchannel_logout_uri: '"+wiki.url+"'")
		s.User("block ana")
		wiki.awaitTries(t, 1)
	})
}

// throughProxy returns a PostgreSQL database that gambridge reaches through a proxy.
func throughProxy(t *testing.T) (testserver.Database, *testserver.Proxy) {
	db := testserver.PostgreSQL(t)
	address, err := url.Parse(db.DSN)
	testserver.Check(t, err)
	proxy := testserver.StartProxy(t, address.Host)
	db.DSN = strings.Replace(db.DSN, address.Host, proxy.Address, 1)
	return db, proxy
}

func TestTheStatementsOfASignOutDoNotGrowWithItsGrants(t *testing.T) {
	db, proxy := throughProxy(t)
	n := newIntranet(t, db)
	n.Serve(strings.ReplaceAll(n.config("", ""), "backchannel_logout_uri", "title")) // No work in the background.
	statements := func(logins, copies int) int {
		browser := harness.NewBrowser(t)
		wiki := n.enter(browser, "ana", "wiki")
		for range logins {
			browser.Submit(browser.Open(n.authorizeURL("wiki", "prompt", "login")), "username", "ana", "password", right)
		}
		db.Exec(t, fmt.Sprintf(`INSERT INTO gambridge_grants (id, session_id, browser, step, revoked, created, details)
			SELECT id || i, session_id, browser, step, revoked, created, details
			FROM gambridge_grants, generate_series(1, %d) i WHERE step > 0 AND NOT revoked`, copies))
		const execute = "E\x00\x00\x00\x09" // The message of PostgreSQL's protocol that runs a statement.
		before := proxy.Sent(execute)
		harness.ExpectEqual(t, "the way back", n.endSession(browser, "wiki", wiki.IDToken).Location, "https://wiki.test/")
		harness.ExpectEqual(t, "grants that are left", n.count("gambridge_grants WHERE NOT revoked"), 0)
		return proxy.Sent(execute) - before
	}
	few, many := statements(0, 0), statements(30, 5000)
	if few == 0 || many != few {
		t.Errorf("%d statements for one grant, and %d for 5,031 in 31 sessions", few, many)
	}
	harness.ExpectEqual(t, "notices", n.count("gambridge_notices"), 5002)
}

func TestACodeThatRacesTheEndOfItsSessionIsRefusedOrTold(t *testing.T) {
	n := startWithClock(t, testserver.PostgreSQL(t), "", "")
	repository, issued := n.OpenRepository(), []openIDTokens{}
	for round := range 40 {
		browser := harness.NewBrowser(t)
		guid := n.SignIn(browser, "shop").UserGUID
		code := browser.Open(n.authorizeURL("wiki")).Query().Get("code")
		testserver.InParallel(2, func(i int) (err error) {
			if i == 0 {
				time.Sleep(time.Duration(round%8) * time.Millisecond)
				_, err = repository.EndSessions(t.Context(), guid)
			} else if tokens := n.askForTokens("wiki", "grant_type", "authorization_code", "code", code,
				"redirect_uri", harness.CallbackOf("wiki")); tokens.Error == "" {
				issued = append(issued, tokens)
			}
			return err
		})
	}
	last := n.enter(harness.NewBrowser(t), "ana", "wiki")
	n.User("end-sessions ana")
	n.expectTold(n.wiki, append(issued, last)...)
}

func TestCheckWarnsOfAnApplicationThatCannotBeTold(t *testing.T) {
	n := newIntranet(t, testserver.SQLite(t))
	n.Configure(strings.Replace(n.config("", ""), "backchannel_logout_uri", "title", 1))
	report := harness.Run(t, n.Dir, "", []string{"check"}, 0, "application wiki has no backchannel_logout_uri")
	harness.ExpectAbsent(t, report, "application crm has no", "undelivered")
}
