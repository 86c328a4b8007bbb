package gamclient_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

type create = func(testing.TB) testserver.Database

func TestALoginStoresTheWholeUserAndTheNextOverwritesIt(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		service := &testserver.Spy{Result: testserver.RecordedResult(contract.Version2)}
		var all []contract.Property
		for _, id := range contract.PropertyIDs() {
			all = append(all, contract.Property{ID: id, Value: "ñ " + string(id)})
		}
		service.Result.User.Properties = append([]contract.Property{{ID: "DefaultRoleId", Value: "1"}}, all...)
		f := open(t, create(t), gamclient.Config{
			AuthenticationTypes: []gamclient.AuthenticationType{{Name: "ws", Authenticator: service}},
		})
		given := credentials("ws", " ana ", "Company=120")
		given.InitialProperties = []gamclient.InitialProperty{{ID: "Theme", Token: "t", Value: "dark"}}
		started, err := f.Login(t.Context(), given)
		testserver.Check(t, err)
		got, err := f.Session(t.Context(), started.Token)
		testserver.Check(t, err)
		u := got.User
		equal(t, "the user", fmt.Sprint(u.AuthenticationType, "|", u.Name, "|", u.Email, "|",
			u.ExternalID, "|", u.LastName, "|", u.HasPassword), "ws|ana|ana@example.test|500|Muñoz|false")
		equal(t, "ApplicationData", got.ApplicationData, `{"Branch":"7"}`)
		equal(t, "differences", cmp.Diff(all, u.Properties)+cmp.Diff(service.Result.User.Attributes, u.Attributes)+
			cmp.Diff(given.InitialProperties,
				got.InitialProperties)+cmp.Diff(given.Parameters, service.Logins[0].Parameters), "")

		service.Result = contract.Result{Status: contract.StatusOK, User: contract.User{Code: "500"}}
		next := f.login("ws", "amunoz").User
		equal(t, "after the next login",
			fmt.Sprint(next.GUID, next.Name, next.Email, next.LastName, next.Properties, next.Attributes), u.GUID+"amunoz[] []")
	})
}

func TestWhatWasTypedWins(t *testing.T) {
	for _, c := range []struct {
		identification    gamclient.Identification
		typed, name, want string
	}{
		{"", "ANA", "ana", "ANA sent@example.test"},
		{"", `CORP\Ana`, "ana", "Ana sent@example.test"},
		{"", "typed@example.test", "ana", "ana typed@example.test"},
		{"", "typed@example.test", "", "typed@example.test typed@example.test"},
		{gamclient.ByName, "typed@example.test", "ana", "typed@example.test sent@example.test"},
		{gamclient.ByEmail, "typed@example.test", "ana", "ana typed@example.test"},
	} {
		f := open(t, testserver.SQLite(t), gamclient.Config{Identification: c.identification, AuthenticationTypes: staff("")})
		user := f.login("staff", c.typed, "email=sent@example.test", "name="+c.name).User
		equal(t, string(c.identification)+" "+c.typed, user.Name+" "+user.Email, c.want)
	}
}

func TestLocalIdentification(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := create(t)
		open(t, db, gamclient.Config{}).add(gamclient.NewUser{Name: "Ñandú", Email: "ana@example.test", Password: right})
		for identification, want := range map[gamclient.Identification][2]gamclient.Code{
			"": {0, 0}, gamclient.ByName: {0, 8}, gamclient.ByEmail: {8, 0},
		} {
			f := open(t, db, gamclient.Config{Identification: identification})
			equal(t, string(identification),
				[2]gamclient.Code{f.try("", "ñANDÚ", right), f.try("local", "ANA@example.test", right)}, want)
		}
		f := open(t, db, gamclient.Config{})
		equal(t, "a wrong password", f.try("", "ñandú", right+" "), gamclient.ErrWrongCredentials)
		equal(t, "an unknown type", f.try("other", "ñandú", right), gamclient.ErrAuthenticationTypeNotFound)
		f.add(gamclient.NewUser{Name: "ana@example.test"})
		equal(t, "two candidates", f.try("", "ana@example.test", right), gamclient.ErrIdentificationNotValid)
		f.add(gamclient.NewUser{Name: "no-password"})
		equal(t, "no password", [2]gamclient.Code{f.try("", "no-password", ""), f.try("", "no-password", right)},
			[2]gamclient.Code{11, 11})
	})
}

func TestStatusesBecomeGAMsCodes(t *testing.T) {
	service := &testserver.Spy{}
	f := open(t, testserver.SQLite(t), gamclient.Config{
		AuthenticationTypes: []gamclient.AuthenticationType{{Name: "ws", Authenticator: service}},
	})
	for status, want := range map[contract.Status]gamclient.Code{
		0: 12, 2: 8, 3: 11, 4: 9, 5: 40, 6: 10, 7: 24, 8: 10, 9: 12, 77: 12,
	} {
		service.Result = contract.Result{Status: status, Message: "Call us"}
		_, err := f.Login(t.Context(), credentials("ws", "ana"))
		failure, _ := errors.AsType[*gamclient.Error](err)
		equal(t, status.String(), fmt.Sprint(int(codeOf(err)), failure.ServiceMessage != ""),
			fmt.Sprint(int(want), status > 4))
	}
	service.Err = errors.New("down")
	equal(t, "an outage", f.try("ws", "ana", right), gamclient.ErrServiceNotResponding)
	equal(t, "users", len(f.users()), 0)
	equal(t, "log lines", strings.Count(f.log.String(), "\n"), 11)
}

func TestRoles(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db, config := create(t), gamclient.Config{
			Roles: []gamclient.Role{
				{Name: "Sales", ExternalID: "sales"}, {Name: "Boss", ExternalID: "boss"}, {Name: "Guest"},
			},
			DefaultRole: "Guest",
			AuthenticationTypes: append(staff("local"),
				gamclient.AuthenticationType{Name: "plain", Authenticator: echo, Impersonate: "local"}),
		}
		f := open(t, db, config)
		roles := func(session gamclient.Session) string { return fmt.Sprint(session.User.Roles) }
		equal(t, "first", roles(f.login("staff", "ana", "role=unknown", "role=Guest",
			"role=", "role=boss", "role=sales", "role=boss")), "[{Boss boss} {Sales sales}]")
		equal(t, "replaced", roles(f.login("staff", "ana", "role=sales")), "[{Sales sales}]")
		equal(t, "only_authentication", roles(f.login("plain", "ana", "role=boss")), "[{Sales sales}]")
		equal(t, "default", roles(f.login("staff", "ana")), "[{Guest }]")
		config.DefaultRole = ""
		equal(t, "stored roles", len(open(t, db, config).users()[0].Roles), 0)
	})
}

func TestAUserWhoIsKeptOutLosesSessionsForGood(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		f := open(t, create(t), gamclient.Config{
			AuthenticationTypes: append(staff(""),
				gamclient.AuthenticationType{Name: "other", Authenticator: echo, Impersonate: "staff"}),
		})
		for want, change := range map[gamclient.Code]func(bool) gamclient.UserChange{
			gamclient.ErrUserBlocked:  func(on bool) gamclient.UserChange { return gamclient.UserChange{Blocked: &on} },
			gamclient.ErrUserInactive: func(on bool) gamclient.UserChange { return gamclient.UserChange{Inactive: &on} },
		} {
			session := f.login("staff", "ana")
			f.update(session.User.GUID, change(true))
			_, err := f.Login(t.Context(), credentials("staff", "ana", "IsBlocked=false"))
			equal(t, "login", codeOf(err), want)
			f.update(session.User.GUID, change(false))
			equal(t, "the old session", f.sessionCode(session.Token), gamclient.ErrSessionNotFound)
		}
		session := f.login("staff", "ana")
		_, err := f.Login(t.Context(), credentials("staff", "ana", "IsBlocked=true"))
		equal(t, "the provider's block",
			[2]gamclient.Code{codeOf(err), f.sessionCode(session.Token)}, [2]gamclient.Code{10, 14})
		equal(t, "through another type", f.try("other", "ana", right), gamclient.ErrUserBlocked)
		f.login("staff", "ana", "IsBlocked=false")
		f.login("other", "ana")
	})
}

func TestLockAndRelease(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db, config := create(t), gamclient.Config{LockAfter: 2, LockFor: time.Minute, AuthenticationTypes: staff("")}
		f := open(t, db, config)
		ana := f.add(gamclient.NewUser{Name: "ana", Email: "ana@example.test", Password: right})
		expect := func(name, password string, want gamclient.Code) {
			t.Helper()
			equal(t, name+" "+password, f.try("", name, password), want)
		}
		lock := func() {
			t.Helper()
			expect("ANA", "wrong", 11)
			expect("ana@example.test", "wrong", 11)
			expect("ana", right, 10)
		}
		expect("ana", "wrong", 11)
		expect("ana", right, 0)
		lock()
		equal(t, "another instance", open(t, db, config).try("", "ana", right), gamclient.ErrUserBlocked)
		f.clock.Pass(time.Minute - time.Second)
		expect("ana", right, 10)
		f.clock.Pass(time.Second)
		lock()
		f.update(ana.GUID, gamclient.UserChange{Blocked: new(false)})
		expect("ana", right, 0)
		for _, want := range []gamclient.Code{8, 8, 10} {
			expect("nobody", "wrong", want)
		}
		equal(t, "parallel guesses", fmt.Sprint(testserver.InParallel(20, func(int) int {
			return int(f.try("staff", "bob", "wrong"))
		})), "map[10:18 11:2]")
		equal(t, "parallel right logins", fmt.Sprint(testserver.InParallel(20, func(int) int {
			return int(f.try("staff", "eve", right))
		})), "map[0:20]")
	})
}

func TestSessions(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := create(t)
		f := open(t, db, gamclient.Config{AuthenticationTypes: staff(""), SessionLifetime: time.Hour})
		first, second := f.login("staff", "ana"), f.login("staff", "ana")
		most := strings.Repeat("ñ", contract.MaxApplicationDataBytes/2)
		testserver.Check(t, f.SetApplicationData(t.Context(), first.Token, most))
		equal(t, "too much", codeOf(f.SetApplicationData(t.Context(), first.Token, most+"x")), gamclient.ErrInvalidInput)
		for token, want := range map[string]string{first.Token: most, second.Token: ""} {
			got, err := f.Session(t.Context(), token)
			equal(t, "ApplicationData", err == nil && got.ApplicationData == want, true)
		}
		var stored string
		testserver.Check(t,
			db.DB.QueryRowContext(t.Context(), "SELECT token_hash FROM gambridge_sessions LIMIT 1").Scan(&stored))
		equal(t, "what is stored, as a token", f.sessionCode(stored), gamclient.ErrSessionNotFound)
		equal(t, "once its type is gone",
			open(t, db, gamclient.Config{}).sessionCode(first.Token), gamclient.ErrSessionNotFound)

		testserver.Check(t, f.Logout(t.Context(), second.Token))
		equal(t, "after logout",
			[2]gamclient.Code{f.sessionCode(first.Token), f.sessionCode(second.Token)}, [2]gamclient.Code{0, 14})
		f.clock.Pass(time.Hour)
		equal(t, "expired", f.sessionCode(first.Token), gamclient.ErrSessionExpired)

		testserver.Check(t, f.AddGrant(t.Context(), gamclient.Grant{
			ID: "g", SessionID: first.ID, RefreshExpires: f.clock.Now().Add(9 * time.Hour),
		}))
		equal(t, "a failure to be swept", f.try("staff", "ana", "wrong"), gamclient.ErrWrongCredentials)
		for _, want := range []int{2, 0} { // The grant keeps its session, and then both go.
			f.clock.Pass(8 * time.Hour)
			testserver.Check(t, f.Sweep(t.Context()))
			var rows int
			testserver.Check(t, db.DB.QueryRowContext(t.Context(), `SELECT (SELECT count(*) FROM gambridge_sessions) +
				(SELECT count(*) FROM gambridge_grants) + (SELECT count(*) FROM gambridge_lockouts)`).Scan(&rows))
			equal(t, "rows after a sweep", rows, want)
		}
	})
}

func TestAdministration(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		f := open(t, create(t), gamclient.Config{AuthenticationTypes: staff("")})
		ana := f.add(gamclient.NewUser{Name: "ana", Email: "ana@example.test", Password: right})
		other := f.login("staff", "ana", "email=ana@example.test").User // Each type has users of its own.
		for want, user := range map[gamclient.Code]gamclient.NewUser{
			49: {Name: "ANA"}, 78: {Name: "bob", Email: "Ana@example.test"}, 3: {Name: "bob", AuthenticationType: "none"},
			1000: {Name: "bob", AuthenticationType: "staff", Password: right}, 5: {Name: "b\nob"},
		} {
			_, err := f.AddUser(t.Context(), user)
			equal(t, fmt.Sprint(user.Name, err), codeOf(err), want)
		}
		_, err := f.FindUser(t.Context(), "ana", "")
		equal(t, "a name in two types", codeOf(err), gamclient.ErrIdentificationNotValid)
		f.add(gamclient.NewUser{Name: "bob@example.test"})
		f.login("staff", "bob", "email=bob@example.test")
		_, err = f.FindUser(t.Context(), "bob@example.test", "")
		equal(t, "one's name and another's email", codeOf(err), gamclient.ErrIdentificationNotValid)
		found, _ := f.FindUser(t.Context(), "ana@example.test", "staff")
		equal(t, "found", found.GUID, other.GUID)

		session := f.login("", "ana")
		f.update(ana.GUID, gamclient.UserChange{Password: new("another")})
		equal(t, "after a new password", [3]gamclient.Code{
			f.sessionCode(session.Token), f.try("", "ana", right), f.try("", "ana", "another"),
		}, [3]gamclient.Code{14, 11, 0})
		session = f.login("staff", "ana")
		testserver.Check(t, f.DeleteUser(t.Context(), other.GUID))
		equal(t, "after a deletion", [2]gamclient.Code{
			f.sessionCode(session.Token), codeOf(f.DeleteUser(t.Context(), other.GUID)),
		}, [2]gamclient.Code{14, 8})
	})
}

func TestMustChangePasswordRefusesTheLogin(t *testing.T) {
	f := open(t, testserver.SQLite(t), gamclient.Config{AuthenticationTypes: staff("")})
	for properties, want := range map[string]gamclient.Code{
		"MustChangePassword=true": 23, "mustchangepassword=True": 23,
		"MustChangePassword=false": 0, "MustChangePassword=1 isblocked=true": 10,
	} {
		session, err := f.Login(t.Context(), credentials("staff", "ana", append(strings.Fields(properties), "code=1")...))
		equal(t, properties, codeOf(err), want)
		equal(t, "a session", session.Token != "", want == 0)
	}
}

func TestRolesKeepTheSourcesOrderAndCaseAndReplaceThoseSetByHand(t *testing.T) {
	f, _ := threeWaysIn(t, testserver.Person{Code: "1", Name: "ana", Roles: []string{"C", "b", "a"}})
	first := f.login("staff", "ana")
	expect := func(when, want string) {
		t.Helper()
		session, err := f.Session(t.Context(), first.Token)
		testserver.Check(t, err)
		equal(t, when, fmt.Sprint(session.User.Roles), want)
	}
	expect("after the login", "[{B b} {A a}]")
	f.update(first.User.GUID, gamclient.UserChange{Roles: &[]string{"C"}})
	expect("set by hand", "[{C c}]")
	f.clock.Pass(5 * time.Minute)
	expect("once the source was asked", "[{B b} {A a}]")
}

func TestATypedEmailDoesNotReplaceABackendsOwn(t *testing.T) {
	f := overSource(t, struct {
		contract.Authenticator
		contract.Rechecker
	}{echo, &testserver.People{}})
	user := f.login("staff", "ana@upn.test", "code=1", "name=ana", "email=ana@example.test").User
	equal(t, "her email", fmt.Sprint(user.Email, " ", user.EmailVerified), "ana@example.test true")
}

func TestALocalUserWhoIsKeptOutCannotLogIn(t *testing.T) {
	f, _ := threeWaysIn(t)
	guid := f.add(gamclient.NewUser{Name: "ana", Password: right}).GUID
	f.update(guid, gamclient.UserChange{Inactive: new(true)})
	equal(t, "inactive", f.try("local", "ana", right), 9)
	f.update(guid, gamclient.UserChange{Inactive: new(false), Blocked: new(true)})
	equal(t, "blocked", f.try("local", "ana", right), 10)
}

func TestAProviderThatSendsNoEmailLeavesTheStoredOne(t *testing.T) {
	f, _ := threeWaysIn(t)
	f.vouchedFor("web", gamclient.Identity{ExternalID: "1", Email: "ana@example.test"})
	equal(t, "the email", f.vouchedFor("web", gamclient.Identity{ExternalID: "1"}).Email, "ana@example.test")
}
