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

func askableSite(t *testing.T, db testserver.Database) (*harness.Site, *testserver.People) {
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
			tokens, elsewhere, bob := s.SignIn(browser, "shop"), s.PasswordGrant("shop"), s.PasswordGrant("shop", "username", "bob")
			people.Put(now)
			s.Clock.Pass(5*time.Minute - time.Second)
			s.Expect("while the answer is fresh", s.UserInfo(tokens.Access), 0)
			code := s.Code(browser, "crm")
			s.Clock.Pass(time.Second)
			got := []func() bool{
				func() bool { return s.UserInfo(tokens.Access).Code == 102 },
				func() bool { return s.Refresh("shop", tokens.Refresh).Code == 101 },
				func() bool { return s.Exchange("crm", code).Code == 291 },
				func() bool { return !s.IsSignedIn(browser) },
			}[first]()
			people.Put(anaAtWork) // What has ended stays so.
			if !got || !strings.Contains(s.Log(), "sessions ended") {
				t.Errorf("%s: way %d still works, or the log does not tell", name, first)
			}
			s.Expect(name+", her other token", s.UserInfo(elsewhere.Access), 102)
			s.Expect(name+", somebody else's", s.UserInfo(bob.Access), 0)
		}
	}
}

func TestRolesAndProfileFollowTheSource(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db testserver.Database) {
		s, people := askableSite(t, db)
		token := s.PasswordGrant("shop").Access
		s.PasswordGrant("shop", "username", "bob")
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
			s.Clock.Pass(5 * time.Minute)
			for range 3 {
				if info := s.UserInfo(token); fmt.Sprint(info.Username, " ", info.Email, " ", info.Roles) != step.want {
					t.Errorf("step %d: %s", i, info.Page.Body)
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
		tokens, left := s.SignIn(browser, "shop"), s.SignIn(leaving, "shop")
		if isDown {
			people.Fail(errors.New("down"))
		} else {
			people.Put(testserver.Person{Code: "1", Status: contract.StatusMisconfigured})
		}
		s.Clock.Pass(5 * time.Minute)
		s.Expect("the access token", s.UserInfo(tokens.Access), 0)
		if refresh, signIn := s.Refresh("shop",
			tokens.Refresh).Page, browser.Open(s.SignInURL("crm")); refresh.Status != 503 || signIn.Status != 503 {
			t.Errorf("a refresh gives HTTP %d, and a sign-in %d", refresh.Status, signIn.Status)
		}
		leaving.Open(signOutURL(s, "shop", left.Access))
		s.Expect("a sign-out needs no source", s.UserInfo(left.Access), 102)
		people.Fail(nil)
		people.Put(anaAtWork)
		if s.Expect("the same refresh token, later", s.Refresh("shop", tokens.Refresh), 0); !s.IsSignedIn(browser) {
			t.Error("the session has ended")
		}
	}
}

func TestGuessesEndNoSession(t *testing.T) {
	s, _ := askableSite(t, testserver.SQLite(t))
	tokens := s.PasswordGrant("shop")
	s.Clock.Pass(5 * time.Minute)
	for range 5 {
		s.Expect("a guess", s.PasswordGrant("shop", "password", "guess"), 11)
	}
	s.Expect("the right password", s.PasswordGrant("shop"), 10)
	s.Expect("a refresh", s.Refresh("shop", tokens.Refresh), 0)
}

func TestATypeThatCannotBeAskedEndsAfterATime(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, _ *idp.Config) { r.ReauthenticateAfter = time.Hour })
	addUser(s, gamclient.NewUser{Name: "admin", Password: right})
	browser := harness.NewBrowser(t)
	tokens, local := s.SignIn(browser, "shop"), s.PasswordGrant("shop",
		"username", "admin", "authentication_type_name", "local")
	s.Clock.Pass(time.Hour - time.Second)
	tokens = s.Refresh("shop", tokens.Refresh)
	s.PasswordGrant("shop") // A later login elsewhere prolongs nothing.
	s.Clock.Pass(time.Second)
	s.Expect("a refresh", s.Refresh("shop", tokens.Refresh), 101)
	s.Expect("the access token, to its end", s.UserInfo(tokens.Access), 0)
	s.Expect("a local user's refresh", s.Refresh("shop", local.Refresh), 0)
	if page := browser.Open(s.SignInURL("shop")); page.Status != http.StatusOK {
		t.Errorf("a sign-in gives HTTP %d", page.Status)
	}
}

func TestUserInfoDoesNotKeepWaitingForAFrozenSource(t *testing.T) {
	s, people := askableSite(t, testserver.SQLite(t))
	tokens := s.PasswordGrant("shop")
	s.Clock.Pass(5 * time.Minute)
	people.Fail(errors.New("down"))
	for range 2 { // Once for each instance.
		s.Expect("when it fails", s.UserInfo(tokens.Access), 0)
	}
	thaw := people.Freeze()
	s.Expect("while it hangs", s.UserInfo(tokens.Access), 0)
	people.Fail(nil)
	people.Put(testserver.Person{Code: "1", Status: contract.StatusInactive})
	thaw()
	s.Expect("when it is back", s.Refresh("shop", tokens.Refresh), 101)
}
