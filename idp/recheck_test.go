package idp_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

var anaAtWork = testserver.Person{Code: "1", Name: "ana", Email: "ana@example.test", Roles: []string{"sales"}}

func askableSite(t *testing.T, db testserver.Database) (*site, *testserver.People) {
	people := &testserver.People{}
	people.Put(anaAtWork, testserver.Person{Code: "2", Name: "bob", Email: "bob@example.test"})
	return newSite(t, db, func(r *gamclient.Config, _ *idp.Config) {
		r.AuthenticationTypes[0].Authenticator, r.ReauthenticateAfter = people, time.Minute
	}), people
}

func TestWhoeverTheSourceNoLongerAdmitsLosesEverything(t *testing.T) {
	for name, now := range map[string]testserver.Person{
		"gone":     {Code: "1", Status: contract.StatusUnknownUser},
		"disabled": {Code: "1", Status: contract.StatusInactive}, "blocked": {Code: "1", Name: "ana", Blocked: true},
	} {
		for first := range 4 {
			s, people := askableSite(t, testserver.SQLite(t))
			browser := harness.NewBrowser(t)
			tokens, elsewhere, bob := s.signIn(browser, "shop"), s.password("shop"), s.password("shop", "username", "bob")
			people.Put(now)
			s.clock.Pass(5*time.Minute - time.Second)
			s.expect("while the answer is fresh", s.userInfo(tokens.Access), "")
			code := s.code(browser, "crm")
			s.clock.Pass(time.Second)
			got := []func() bool{
				func() bool { return s.userInfo(tokens.Access).Error.Code == "102" },
				func() bool { return s.refresh("shop", tokens.Refresh).Error.Code == "101" },
				func() bool { return s.exchange("crm", code).Error.Code == "291" },
				func() bool { return !s.isSignedIn(browser) },
			}[first]()
			people.Put(anaAtWork) // What has ended stays so.
			if !got || !strings.Contains(s.log.String(), "sessions ended") {
				t.Errorf("%s: way %d still works, or the log does not tell", name, first)
			}
			s.expect(name+", her other token", s.userInfo(elsewhere.Access), "102")
			s.expect(name+", somebody else's", s.userInfo(bob.Access), "")
		}
	}
}

func TestRolesAndProfileFollowTheSource(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *site) {
		s, people := askableSite(t, s.db)
		token := s.password("shop").Access
		s.password("shop", "username", "bob")
		for i, step := range []struct {
			now  testserver.Person
			want string
		}{
			{testserver.Person{Code: "1", Name: "amunoz", Email: "am@example.test"}, "amunoz am@example.test []"},
			{
				testserver.Person{Code: "1", Name: "ana", Email: "bob@example.test", Roles: []string{"sales"}},
				"amunoz am@example.test [sales]",
			},
		} {
			people.Put(step.now)
			s.clock.Pass(5 * time.Minute)
			for range 3 {
				if info := s.userInfo(token); fmt.Sprint(*info.Username, " ", *info.Email, " ", info.Roles) != step.want {
					t.Errorf("step %d: %s", i, info.page.Body)
				}
			}
			if people.Rechecks() != i+1 {
				t.Errorf("step %d: asked %d times", i, people.Rechecks())
			}
		}
	})
}

func TestASourceThatCannotTellEndsNothing(t *testing.T) {
	for _, isDown := range []bool{true, false} {
		s, people := askableSite(t, testserver.SQLite(t))
		browser, leaving := harness.NewBrowser(t), harness.NewBrowser(t)
		tokens, left := s.signIn(browser, "shop"), s.signIn(leaving, "shop")
		if isDown {
			people.Fail(errors.New("down"))
		} else {
			people.Put(testserver.Person{Code: "1", Status: contract.StatusMisconfigured})
		}
		s.clock.Pass(5 * time.Minute)
		s.expect("the access token", s.userInfo(tokens.Access), "")
		if refresh, signIn := s.refresh("shop",
			tokens.Refresh).page, browser.Open(s.signInURL("crm")); refresh.Status != 503 || signIn.Status != 503 {
			t.Errorf("a refresh gives HTTP %d, and a sign-in %d", refresh.Status, signIn.Status)
		}
		leaving.Open(s.signOutURL("shop", left.Access))
		s.expect("a sign-out needs no source", s.userInfo(left.Access), "102")
		people.Fail(nil)
		people.Put(anaAtWork)
		if s.expect("the same refresh token, later", s.refresh("shop", tokens.Refresh), ""); !s.isSignedIn(browser) {
			t.Error("the session has ended")
		}
	}
}

func TestGuessesEndNoSession(t *testing.T) {
	s, _ := askableSite(t, testserver.SQLite(t))
	tokens := s.password("shop")
	s.clock.Pass(5 * time.Minute)
	for range 5 {
		s.expect("a guess", s.password("shop", "password", "guess"), "11")
	}
	s.expect("the right password", s.password("shop"), "10")
	s.expect("a refresh", s.refresh("shop", tokens.Refresh), "")
}

func TestATypeThatCannotBeAskedEndsAfterATime(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, _ *idp.Config) { r.ReauthenticateAfter = time.Hour })
	s.addUser(gamclient.NewUser{Name: "admin", Password: right})
	browser := harness.NewBrowser(t)
	tokens, local := s.signIn(browser, "shop"), s.password("shop",
		"username", "admin", "authentication_type_name", "local")
	s.clock.Pass(time.Hour - time.Second)
	tokens = s.refresh("shop", tokens.Refresh)
	s.password("shop") // A later login elsewhere prolongs nothing.
	s.clock.Pass(time.Second)
	s.expect("a refresh", s.refresh("shop", tokens.Refresh), "101")
	s.expect("the access token, to its end", s.userInfo(tokens.Access), "")
	s.expect("a local user's refresh", s.refresh("shop", local.Refresh), "")
	if page := browser.Open(s.signInURL("shop")); page.Status != http.StatusOK {
		t.Errorf("a sign-in gives HTTP %d", page.Status)
	}
}

func TestUserInfoDoesNotKeepWaitingForAFrozenSource(t *testing.T) {
	s, people := askableSite(t, testserver.SQLite(t))
	tokens := s.password("shop")
	s.clock.Pass(5 * time.Minute)
	people.Fail(errors.New("down"))
	for range 2 { // Once for each instance.
		s.expect("when it fails", s.userInfo(tokens.Access), "")
	}
	thaw := people.Freeze()
	s.expect("while it hangs", s.userInfo(tokens.Access), "")
	people.Fail(nil)
	people.Put(testserver.Person{Code: "1", Status: contract.StatusInactive})
	thaw()
	s.expect("when it is back", s.refresh("shop", tokens.Refresh), "101")
}

func TestAnOldTokenDoesNotReachWhoeverUsesThatBrowserNow(t *testing.T) {
	signOutAtAKiosk(t, true)
	signOutAtAKiosk(t, false)
}

func signOutAtAKiosk(t *testing.T, isElsewhere bool) {
	s, _ := askableSite(t, testserver.SQLite(t))
	kiosk, reopened := harness.NewBrowser(t), harness.NewBrowser(t)
	back := kiosk.Submit(kiosk.Open(s.signInURL("shop")), "username", "ana", "password", right)
	ana := s.exchange("shop", back.Query().Get("code"))
	for _, cookie := range (&http.Response{Header: back.Header}).Cookies() {
		if cookie.MaxAge > 0 {
			reopened.Jar.SetCookies(back.URL, []*http.Cookie{cookie})
		}
	}
	s.clock.Pass(72 * time.Hour)
	bob := s.signInAs(reopened, "bob", "crm")
	asker := reopened
	if isElsewhere {
		asker = harness.NewBrowser(t)
	}
	asker.Open(s.signOutURL("shop", ana.Access))
	s.expect("bob's token", s.userInfo(bob.Access), "")
}
