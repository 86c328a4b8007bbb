package idp_test

import (
	"context"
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

// gamSite has made each application a GAM, with a key that it may or may not use.
func gamSite(t *testing.T, change func(*gamclient.Config, *idp.Config)) *harness.Site {
	return newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		for i := range c.Applications {
			app := &c.Applications[i]
			base := "https://" + app.ClientID + ".test/oauth/gam/"
			app.GAMRemote, app.PasswordGrant, app.Key = true, true, testserver.Key(t, harness.GAM18Key)
			app.RedirectURIs, app.SignOutURL = []string{base + "callback"}, base+"signout"
		}
		if change != nil {
			change(r, c)
		}
	})
}

func withAndWithoutAKey(t *testing.T, test func(t *testing.T, key *contract.Key)) {
	t.Run("plain", func(t *testing.T) { test(t, nil) })
	t.Run("key", func(t *testing.T) { test(t, testserver.Key(t, harness.GAM18Key)) })
}

// gamSignIn types ana's password if it is asked for, and returns GAM's error or 0.
func gamSignIn(browser *harness.Browser, app *harness.GAMApp) int {
	page := browser.Open(app.SignInURL())
	if page.Status == http.StatusOK {
		page = browser.Submit(page, "username", "ana", "password", right)
	}
	return app.Callback(page)
}

func expectGAM(t testing.TB, what string, got, want int) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: GAM reports %d, want %d", what, got, want)
	}
}

func addUser(s *harness.Site, user gamclient.NewUser) gamclient.User {
	s.T.Helper()
	s.Clock.Pass(time.Millisecond)
	added, err := s.Repository.AddUser(s.T.Context(), user)
	testserver.Check(s.T, err)
	return added
}

// recording keeps the logins that reach the directory.
func recording(logins chan<- contract.Login) func(*gamclient.Config, *idp.Config) {
	return func(r *gamclient.Config, _ *idp.Config) {
		r.AuthenticationTypes[0].Authenticator = contract.AuthenticatorFunc(
			func(ctx context.Context, login contract.Login) (contract.Result, error) {
				logins <- login
				return directory(ctx, login)
			})
	}
}

func TestGAMLogsInAndRefreshes(t *testing.T) {
	const value = "north & a=b+c%20ñ&state=x"
	withAndWithoutAKey(t, func(t *testing.T, key *contract.Key) {
		logins := make(chan contract.Login, 1)
		app := gamSite(t, recording(logins)).GAM("shop", key)
		app.InitialProperties = `[{"Id":"Branch","Value":"` + value + `"}]`
		for name, logIn := range map[string]func() int{
			"GAMRemote":     func() int { return gamSignIn(harness.NewBrowser(t), app) },
			"GAMRemoteREST": func() int { return app.LogIn("ana", right, "staff") },
		} {
			expectGAM(t, name, logIn(), 0)
			user := app.Session.User
			got := fmt.Sprintln(user.Username, user.Email, user.Roles, user.InitialProperties, (<-logins).Parameters)
			if want := fmt.Sprintf("ana ana@example.test [sales] [{Branch %s}] [{Branch  %[1]s}]\n", value); got != want {
				t.Errorf("%s: got %swant %s", name, got, want)
			}
			for _, want := range []int{0, 0, 103} { // The last reply has no refresh token.
				expectGAM(t, name+", a refresh", app.Renew(), want)
			}
		}
	})
}

func TestGAMsPasswordsArriveAsTheyWereTyped(t *testing.T) {
	withAndWithoutAKey(t, func(t *testing.T, key *contract.Key) {
		s := gamSite(t, nil)
		app := s.GAM("shop", key)
		for i, password := range []string{"a+b%41 ñ€", "a=b==", "100%", "a&b=c&", "x&scope=user_email&username=y"} {
			name := addUser(s, gamclient.NewUser{Name: fmt.Sprint("user", i), Password: password}).Name
			expectGAM(t, password, app.LogIn(name, password, "local"), 0)
		}
		expectGAM(t, "a password read as escaped", app.LogIn("user0", "a bA ñ€", "local"), 11)
		const otherType = "&authentication_type_name=staff"
		if app.LogIn("ana"+otherType, right, "local") == 0 || app.LogIn("ana", right+otherType, "local") == 0 {
			t.Error("a type that was typed beat the application's")
		}
	})
}

func TestGAMReadsOurErrors(t *testing.T) {
	withAndWithoutAKey(t, func(t *testing.T, key *contract.Key) {
		s := gamSite(t, func(_ *gamclient.Config, c *idp.Config) {
			c.Applications[1].Scopes = gamclient.Scopes{"gam_user_data"}
		})
		app := s.GAM("shop", key)
		expectGAM(t, "a wrong password", app.LogIn("ana", "guess", ""), 11)
		app.Secret = "old"
		expectGAM(t, "a wrong secret", app.LogIn("ana", right, ""), 116)
		expectGAM(t, "a wrong secret with a code", gamSignIn(harness.NewBrowser(t), app), 116)
		expectGAM(t, "too many scopes", gamSignIn(harness.NewBrowser(t), s.GAM("crm", key)), 234)
		app.Scopes = "zz"
		expectGAM(t, "an unknown scope", gamSignIn(harness.NewBrowser(t), app), 235)
		app.Scopes, app.InitialProperties = "gam_user_data", "[{"
		expectGAM(t, "broken properties", gamSignIn(harness.NewBrowser(t), app), 1000)
		app.Home = "https://evil.test"
		s.ExpectErrorPage("another callback", harness.NewBrowser(t).Open(app.SignInURL()), 222)
	})
}

func TestKeysThatDoNotFit(t *testing.T) {
	s := gamSite(t, func(_ *gamclient.Config, c *idp.Config) { c.Applications[1].Key = nil })
	for name, want := range map[string]int{"shop": 292, "crm": 231} {
		app := s.GAM(name, testserver.Key(t, testserver.RecordedKey))
		expectGAM(t, name, app.LogIn("ana", right, ""), want)
		s.ExpectErrorPage(name, harness.NewBrowser(t).Open(app.SignInURL()), want)
	}
	packed := testserver.Key(t, harness.GAM18Key).Encrypt(s.PasswordGrant("shop").Access)
	s.Expect("another application's token",
		s.Read(harness.NewBrowser(t).SendForm(s.Route("userinfo"), harness.Form("client_id", "wiki", "key", packed))), 112)
}

func TestEveryoneLogsInUnderEveryScopeAsThemselves(t *testing.T) {
	long := strings.Repeat("x.", 49) + "xx"
	people := []gamclient.NewUser{
		{Name: "whole", Email: "whole@example.test", ExternalID: "1"}, {Name: "bare"}, {Name: "bare2"},
		{Name: "refused", Email: "a--b@example.test"}, {Name: "long1", Email: long + "1@x.test", ExternalID: long + "1"},
		{Name: "long2", Email: long + "2@x.test", ExternalID: long + "2"}, {Name: "sameid", ExternalID: "1"},
		{Name: "kim", Email: "kim@x.test", ExternalID: "77"}, {Name: "kelvin", Email: "\u212Aim@x.test", ExternalID: "77 "},
		{Name: long + "1"}, {Name: long + "2"},
	}
	s := gamSite(t, func(_ *gamclient.Config, c *idp.Config) { c.Applications[1].DoNotShareUserIDs = true })
	for _, person := range people {
		person.Password = right
		addUser(s, person)
	}
	for _, name := range []string{"shop", "crm"} {
		for _, scopes := range []string{"gam_user_data", "user_email", "user_guid", "user_external_id", "user_username"} {
			app := s.GAM(name, nil)
			app.Scopes = scopes
			for _, person := range people {
				expectGAM(t, fmt.Sprintln(name, scopes, person.Name), app.LogIn(person.Name, right, "local"), 0)
			}
			if len(app.Users) != len(people) {
				t.Errorf("%s, %s: %d people became %d users", name, scopes, len(people), len(app.Users))
			}
		}
	}
}

func TestAnEmailGoesToItsFirstOwnerAlone(t *testing.T) {
	s := gamSite(t, func(r *gamclient.Config, _ *idp.Config) {
		r.AuthenticationTypes = append(r.AuthenticationTypes,
			gamclient.AuthenticationType{Name: "web", Kind: gamclient.KindOAuth2})
	})
	app := s.GAM("shop", nil)
	emailOf := func(name, authenticationType string) string {
		s.Clock.Pass(time.Millisecond)
		expectGAM(t, name, app.LogIn(name, right, authenticationType), 0)
		return app.Session.User.Email
	}
	veteran := addUser(s, gamclient.NewUser{Name: "veteran", Password: right})
	first := addUser(s, gamclient.NewUser{Name: "first", Email: "ANA@example.test", Password: right})
	if got := [2]string{emailOf("ana", "staff"), emailOf("first", "local")}; got != [2]string{"", "ANA@example.test"} ||
		len(app.Users) != 2 {
		t.Errorf("got %q, and %d users", got, len(app.Users))
	}
	if !strings.Contains(s.Log(), "the email: the local user first") {
		t.Errorf("the log does not say why:\n%s", s.Log())
	}

	// An old account must not get at a newer one's by taking its address.
	testserver.Check(t, s.Repository.DeleteUser(t.Context(), first.GUID))
	_, err := s.Repository.UpdateUser(t.Context(), veteran.GUID,
		gamclient.UserChange{Email: new("ana@example.test"), ExternalID: new("500")})
	testserver.Check(t, err)
	if got := emailOf("veteran", "local"); got != "" || app.Session.User.ExternalID != "" {
		t.Errorf("the late owner got %+v", app.Session.User)
	}

	for _, identity := range []gamclient.Identity{
		{ExternalID: "7", Email: "x@example.test", EmailUnverified: true}, {ExternalID: "8", Email: "bare@NoMail.com"},
	} {
		session, err := s.Repository.LoginVerified(t.Context(), "web", identity, gamclient.SessionOptions{})
		testserver.Check(t, err)
		info, err := s.Repository.UserInfo(t.Context(),
			gamclient.Application{Scopes: gamclient.Scopes{"gam_user_data"}, GAMRemote: true}, session, nil)
		if err != nil || *info.Email != "" || !*info.VerifiedEmail {
			t.Errorf("%s: got %q, %v", identity.Email, *info.Email, err)
		}
	}
}

func TestGAMGetsNoRoleTwiceOrCut(t *testing.T) {
	long := strings.Repeat("r", 100)
	s := gamSite(t, func(r *gamclient.Config, _ *idp.Config) {
		r.Roles = []gamclient.Role{
			{Name: "A", ExternalID: "sales"}, {Name: "B", ExternalID: "sales "}, {Name: "C", ExternalID: long + "x"},
		}
	})
	addUser(s, gamclient.NewUser{Name: "bob", Password: right, Roles: []string{"A", "B", "C"}})
	app := s.GAM("shop", nil)
	if expectGAM(t, "bob", app.LogIn("bob", right, "local"), 0); fmt.Sprint(app.Session.User.Roles) != "[sales]" {
		t.Errorf("got %q", app.Session.User.Roles)
	}
}

// emptied makes a backend of a service.
type emptied struct {
	contract.Authenticator
	contract.Rechecker
}

func TestOnlyAGAMIsToldOfABackendsEmptyAttributes(t *testing.T) {
	user := contract.User{Code: "1", Attributes: []contract.Attribute{{ID: "Company"}, {ID: "Phones", IsMultiValue: true}}}
	source := &testserver.Spy{Result: contract.Result{Status: contract.StatusOK, User: user}}
	for _, c := range []struct {
		source contract.Authenticator
		isGAM  bool
		want   int
	}{
		{emptied{source, &testserver.People{}}, true, 2},
		{emptied{source, &testserver.People{}}, false, 0}, {source, false, 2},
	} {
		s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, config *idp.Config) {
			r.AuthenticationTypes[0].Authenticator, config.Applications[0].GAMRemote = c.source, c.isGAM
		})
		if got := s.UserInfo(s.PasswordGrant("shop").Access); len(got.Attributes) != c.want {
			t.Errorf("%T, GAM %v: got %s", c.source, c.isGAM, got.Page.Body)
		}
	}
}

func TestASignOutEndsTheSessionAtEachGAM(t *testing.T) {
	const home = "https://shop.test/bye?a=1+2&b=https%3A%2F%2F"
	withAndWithoutAKey(t, func(t *testing.T, key *contract.Key) {
		s := gamSite(t, func(_ *gamclient.Config, c *idp.Config) { c.Applications[0].AfterSignOutURIs = []string{home} })
		browser, shop, crm, wiki := harness.NewBrowser(t), s.GAM("shop", key), s.GAM("crm", key), s.GAM("wiki", key)
		for _, app := range []*harness.GAMApp{shop, crm, wiki} {
			s.Clock.Pass(time.Second)
			expectGAM(t, app.ClientID, gamSignIn(browser, app), 0)
		}
		expectGAM(t, "a refresh", crm.Renew(), 0)
		page := browser.Open(shop.SignOutURL(home))
		for _, app := range []*harness.GAMApp{wiki, crm} {
			next, code := app.Visit(page)
			expectGAM(t, "the visit to "+app.ClientID, code, 0)
			page = browser.Open(next)
		}
		if page.Location != home || browser.Open(shop.SignInURL()).Status != http.StatusOK {
			t.Errorf("it ends at %s, or the browser is still signed in", page.Location)
		}
	})
}

func TestASignOutSkipsAGAMWhoseSessionHasEnded(t *testing.T) {
	for name, c := range map[string]struct {
		renewals int
		end      func(s *harness.Site, crm *harness.GAMApp)
	}{
		"oauth=expire": {0, func(_ *harness.Site, crm *harness.GAMApp) { crm.Renew() }},
		"a refused refresh": {2, func(s *harness.Site, crm *harness.GAMApp) {
			s.Refresh("crm", s.Refresh("crm", crm.Session.Refresh).Refresh)
			crm.Renew()
		}},
		"its time is up": {1, func(s *harness.Site, _ *harness.GAMApp) { s.Clock.Pass(30 * time.Minute) }},
	} {
		s := gamSite(t, func(_ *gamclient.Config, config *idp.Config) { config.MaxRenewals = c.renewals })
		browser, shop, crm := harness.NewBrowser(t), s.GAM("shop", nil), s.GAM("crm", nil)
		for _, app := range []*harness.GAMApp{crm, shop, crm} {
			s.Clock.Pass(time.Second)
			expectGAM(t, app.ClientID, gamSignIn(browser, app), 0)
		}
		c.end(s, crm)
		if got := browser.Open(shop.SignOutURL("https://shop.test/")).Location; got != "https://shop.test/" {
			t.Errorf("%s: it goes to %s", name, got)
		}
	}
}

func TestTheLogNamesAMissingGAMRemote(t *testing.T) {
	const advice = "set gam_remote: true"
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) { c.Applications[1].GAMRemote = true })
	s.SignIn(harness.NewBrowser(t), "shop")
	s.GAM("crm", nil).LogIn("ana", right, "")
	if strings.Contains(s.Log(), advice) {
		t.Fatalf("needless advice:\n%s", s.Log())
	}
	app := s.GAM("shop", testserver.Key(t, harness.GAM18Key))
	s.ExpectErrorPage("a sign-in with a key", harness.NewBrowser(t).Open(app.SignInURL()), 222)
	expectGAM(t, "REST with a key", app.LogIn("ana", right, ""), 116)
	expectGAM(t, "REST, whose scopes are encoded twice", s.GAM("shop", nil).LogIn("ana", right, ""), 0)
	if got := strings.Count(s.Log(), advice); got != 3 {
		t.Errorf("advice %d times in:\n%s", got, s.Log())
	}
}

func TestExpireEndsOneToken(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser, caller := harness.NewBrowser(t), harness.NewBrowser(t)
	tokens := signInEverywhere(s, browser)
	stale := tokens["crm"].Access
	tokens["crm"] = s.Refresh("crm", tokens["crm"].Refresh)
	for _, token := range []string{"unknown", stale, tokens["crm"].Refresh, tokens["wiki"].Access, tokens["wiki"].Access} {
		caller.Header.Set("Authorization", token)
		page := caller.SendForm(s.Route("signout?oauth=expire&server_ip=1"), nil)
		if page.Status != http.StatusOK || page.Body != "" {
			t.Errorf("HTTP %d %s", page.Status, page.Body)
		}
	}
	s.Expect("the token", s.UserInfo(tokens["wiki"].Access), 102)
	s.Expect("its refresh token", s.Refresh("wiki", tokens["wiki"].Refresh), 101)
	s.Expect("another application's", s.UserInfo(tokens["crm"].Access), 0)
	if !s.IsSignedIn(browser) {
		t.Error("the provider's session has ended too")
	}
	expectVisit(s, browser.Open(signOutURL(s, "shop", tokens["shop"].Access)), "crm", tokens["crm"].Access)
}

func TestInitialPropertiesStayWithTheirApplication(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	browser := harness.NewBrowser(t)
	long := strings.Repeat("ñ", 400)
	for _, c := range []struct{ app, sent, want string }{
		{"shop", `[{"Id":"a","Value":"` + long + `"},{"Id":"b","Token":"t","Value":"2"}]`, "[{a  " + long + "} {b t 2}]"},
		{"crm", `[{"Id":"c","Value":"3"}]`, "[{c  3}]"},
		{"wiki", "-", "[]"},
	} {
		tokens := s.Refresh(c.app, s.Exchange(c.app, s.Code(browser, c.app, "initial_properties", c.sent)).Refresh)
		if got := fmt.Sprint(s.UserInfo(tokens.Access).InitialProperties); got != c.want {
			t.Errorf("%s: got %s", c.app, got)
		}
	}
	s.ExpectErrorPage("too long",
		browser.Open(s.SignInURL("shop", "initial_properties", `[{"Value":"x`+long+`"}]`)), 1000)
}

func TestAFailedBasicLoginGetsABasicChallenge(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	for _, credentials := range []string{"c2hvcDpndWVzcw==", "bm9ib2R5Omd1ZXNz"} { // shop:guess and nobody:guess
		caller := harness.NewBrowser(t)
		caller.Header.Set("Authorization", "Basic "+credentials)
		page := caller.SendForm(s.Route("access_token"), harness.Form("grant_type", "refresh_token"))
		if page.Status != http.StatusUnauthorized || !strings.HasPrefix(page.Header.Get("WWW-Authenticate"), "Basic realm=") {
			t.Errorf("HTTP %d %v", page.Status, page.Header)
		}
	}
}

// GAM's own requests, byte for byte. Those that hold one of GAM's codes or tokens cannot be replayed.
func TestRecordedRequestsOfGAM(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		r.DefaultAuthenticationType = ""
		for _, name := range []string{"web", "keyed", "mask"} {
			app := application(name)
			app.GAMRemote, app.PasswordGrant, app.DoNotShareUserIDs = true, true, name == "mask"
			app.ClientSecret, app.Key = harness.GAM18Secret, testserver.Key(t, harness.GAM18Key)
			app.RedirectURIs = []string{"http://127.0.0.1:8082/oauth/gam/callback"}
			c.Applications = append(c.Applications, app)
		}
	})
	for name, password := range map[string]string{"ana": "Made-up-pass1", "nomail": "Made-up-pass1", "plus": "a+b%41 ñ€"} {
		addUser(s, gamclient.NewUser{Name: name, Password: password})
	}
	replay := func(browser *harness.Browser, file string, at int) (got, recorded harness.Page) {
		e := harness.Exchanges(t, file)[at]
		body := strings.NewReplacer("71988e73-9ea8-4912-8bcb-250b0cac1522",
			s.Repository.GUID(), "7b8231d6-3db7-4e3f-b88a-103548389434", "").Replace(e.Body)
		return browser.Send(e.Method, s.URL+e.Target, e.Header.Get("Content-Type"), body), e.Answer
	}
	for file, places := range map[string][]int{
		"rest-plain.http": {0, 3}, "rest-key.http": {0}, "narrow-user-info.http": {0, 2, 4},
	} {
		for _, at := range places {
			got, recorded := replay(harness.NewBrowser(t), file, at)
			if got.Status != http.StatusOK || strings.HasPrefix(got.Body, "{") != strings.HasPrefix(recorded.Body, "{") ||
				strings.Contains(got.Body, "user_guid") != strings.Contains(recorded.Body, "user_guid") {
				t.Errorf("%s, %d: HTTP %d %s", file, at, got.Status, got.Body)
			}
		}
	}
	for at := range 2 {
		if got, recorded := replay(harness.NewBrowser(t), "error-body.http", at); got.Status != recorded.Status ||
			got.Body != recorded.Body+"\n" {
			t.Errorf("HTTP %d %s", got.Status, got.Body)
		}
	}
	for file, carrier := range map[string]string{"remote-plain.http": "code", "remote-key.http": "key"} {
		browser := harness.NewBrowser(t)
		page, _ := replay(browser, file, 0)
		back := browser.Submit(page, "username", "ana", "password", "Made-up-pass1").Query()
		if len(back) != 2 || !back.Has(carrier) ||
			back.Get("state") != harness.Exchanges(t, file)[1].Fields().Get("state") {
			t.Errorf("%s: it comes back with %v", file, back)
		}
	}
	got, recorded := replay(harness.NewBrowser(t), "signin-refusals.http", 0)
	if got.Query().Get("error_code") != "235" || got.Query().Get("state") != recorded.Query().Get("state") {
		t.Errorf("a refusal goes to %s", got.Location)
	}
}

func TestTheVisitHasTheFieldsOfGAMsOwn(t *testing.T) {
	s := gamSite(t, nil)
	for _, file := range []string{"sign-out-plain.http", "sign-out-key.http", "sign-out-key-stand-in.http"} {
		browser, shop, crm := harness.NewBrowser(t), s.GAM("shop",
			nil), s.GAM("crm", testserver.Key(t, harness.GAM18Key))
		expectGAM(t, "both", gamSignIn(browser, shop)+gamSignIn(browser, crm), 0)
		got, want := browser.Open(shop.SignOutURL("https://shop.test/")).Query(), harness.Exchanges(t, file)[1].Fields()
		for _, own := range []string{"client_id", "redirect_uri", "token", "state"} {
			want.Set(own, got.Get(own))
		}
		if got.Encode() != want.Encode() {
			t.Errorf("%s: got %s, want %s", file, got.Encode(), want.Encode())
		}
	}
}

func TestFieldsInAnotherOrder(t *testing.T) {
	s, key := gamSite(t, nil), testserver.Key(t, harness.GAM18Key)
	for _, packed := range []string{
		"client_secret=" + harness.SecretOf("shop") + "&grant_type=password&username=ana&password=" + right,
		"grant_type=password&username=ana&client_secret=" + harness.SecretOf("shop") + "&password=" + right,
	} {
		s.Expect("a login", s.Read(harness.NewBrowser(t).SendForm(s.Route("v2.0/access_token"),
			harness.Form("client_id", "shop", "key", key.Encrypt(packed)))), 292)
	}
	token := s.PasswordGrant("shop").Access
	harness.NewBrowser(t).Open(s.Route("signout?") + harness.Form("client_id", "shop", "key",
		key.Encrypt("redirect_uri=https://shop.test/&state=s&token="+token)).Encode())
	s.Expect("a sign-out", s.UserInfo(token), 102)
}
