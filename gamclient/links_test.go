package gamclient_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

type person = testserver.Person

// office has a backends type, staff, and an OAuth type, web, that impersonates it.
type office struct {
	*fixture
	people *testserver.People
}

func openOffice(t *testing.T, db testserver.Database, change func(*gamclient.Config)) office {
	people := &testserver.People{}
	people.Put(person{Code: "1", Name: "ana", Email: email, Roles: []string{"sales"}})
	config := gamclient.Config{
		Roles: []gamclient.Role{{Name: "Sales", ExternalID: "sales"}},
		AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: "staff", Authenticator: people, Function: gamclient.AuthenticationAndRoles},
			{Name: "web", Kind: gamclient.KindOAuth2, Impersonate: "staff"},
		},
	}
	if change != nil {
		change(&config)
	}
	return office{open(t, db, config), people}
}

func (o office) web(id, address string) (gamclient.Session, error) {
	return o.LoginVerified(o.t.Context(), "web",
		gamclient.Identity{ExternalID: id, Email: address}, gamclient.SessionOptions{})
}

func (o office) mustWeb(id, address string) gamclient.Session {
	o.t.Helper()
	session, err := o.web(id, address)
	testserver.Check(o.t, err)
	return session
}

func linksOf(user gamclient.User) string {
	var links []string
	for _, link := range user.Links {
		links = append(links, link.AuthenticationType+"="+link.ID)
	}
	return strings.Join(links, " ")
}

func TestNoTypeErasesAnothersID(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		for _, idOnly := range []bool{false, true} {
			o := openOffice(t, create(t), func(c *gamclient.Config) { c.AuthenticationTypes[0].MatchIDOnly = idOnly })
			o.people.Put(person{Code: "2", Name: "bob", Email: email})
			ana := o.login("staff", "ana").User
			equal(t, "bob, who shares her mailbox", o.try("staff", "bob", right), 78)
			equal(t, "her links", linksOf(o.mustWeb("w1", email).User), "staff=1 web=w1")
			equal(t, "bob, after that", o.try("staff", "bob", right), 78)
			equal(t, "ana, after that", o.login("staff", "ana").User.GUID, ana.GUID)
			equal(t, "with a new email", o.mustWeb("w1", "new@example.test").User.GUID, ana.GUID)
			o.update(ana.GUID, gamclient.UserChange{Blocked: new(true)})
			equal(t, "blocked", o.try("staff", "ana", right), 10)
		}
	})
}

func TestAReusedNameIsAnotherPerson(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		o := openOffice(t, create(t), nil)
		former := o.login("staff", "ana")
		o.people.Put(person{Code: "1", Name: "gone"}, person{Code: "2", Name: "ana"})
		equal(t, "the new ana", o.try("staff", "ana", right), 49)
		equal(t, "advice", strings.Contains(o.log.String(), `gambridge user link USER staff \"2\"`), true)

		linked, err := o.SetLink(t.Context(), former.User.GUID, "staff", "2")
		testserver.Check(t, err)
		equal(t, "the links", linksOf(linked), "staff=2")
		equal(t, "the former owner's session", o.sessionCode(former.Token), 14)
		equal(t, "once linked", o.login("staff", "ana").User.GUID, former.User.GUID)
		equal(t, "the former owner", o.login("staff", "gone").User.GUID == former.User.GUID, false)
	})
}

func TestMovingAndRemovingLinks(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		o := openOffice(t, create(t), nil)
		ana, twin, local := o.login("staff", "ana").User, o.mustWeb("w1",
			"other@example.test"), o.add(gamclient.NewUser{Name: "admin"})
		for want, link := range map[gamclient.Code][3]string{
			1000: {local.GUID, "web", "w1"}, 3: {ana.GUID, "local", "1"}, 8: {"none", "web", "w1"},
		} {
			_, err := o.SetLink(t.Context(), link[0], link[1], link[2])
			equal(t, fmt.Sprint(link), codeOf(err), want)
		}
		_, err := o.SetLink(t.Context(), ana.GUID, "web", "w1")
		testserver.Check(t, err)
		equal(t, "the twin's session", o.sessionCode(twin.Token), 14)
		testserver.Check(t, o.DeleteUser(t.Context(), twin.User.GUID))
		session := o.mustWeb("w1", "other@example.test")
		equal(t, "after the move", session.User.GUID, ana.GUID)

		removed, err := o.RemoveLink(t.Context(), ana.GUID, "web")
		testserver.Check(t, err)
		equal(t, "what is left", linksOf(removed)+"|"+removed.ExternalID, "staff=1|")
		equal(t, "her session", o.sessionCode(session.Token), 14)
		o.login("staff", "ana")
		equal(t, "the next login is a stranger's", o.mustWeb("w1", "other@example.test").User.GUID == ana.GUID, false)
	})
}

func TestABlockIsStoredWhateverElseRefusesTheLogin(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		for _, address := range []string{"bob@example.test", "control\x01@example.test"} {
			o := openOffice(t, create(t), nil)
			o.add(gamclient.NewUser{AuthenticationType: "staff", Name: "bob", Email: "bob@example.test"})
			sessions := []gamclient.Session{o.login("staff", "ana"), o.mustWeb("w1", email)}
			o.people.Put(person{Code: "1", Name: "ana", Email: address, Blocked: true})
			equal(t, "the login", o.try("staff", "ana", right), 10)
			_, err := o.web("w1", email)
			equal(t, "another way", codeOf(err), 10)
			o.people.Put(person{Code: "1", Name: "ana", Email: email})
			o.login("staff", "ana")
			equal(t, "the old sessions",
				[2]gamclient.Code{o.sessionCode(sessions[0].Token), o.sessionCode(sessions[1].Token)}, [2]gamclient.Code{14, 14})
		}
	})
}

func TestTwoTypesCanBothLiftTheirBlocks(t *testing.T) {
	f := open(t, testserver.SQLite(t), gamclient.Config{
		AuthenticationTypes: append(staff(""),
			gamclient.AuthenticationType{Name: "other", Authenticator: echo, Impersonate: "staff"}),
	})
	for i, step := range []struct {
		through, blocked string
		want             gamclient.Code
	}{{"staff", "true", 10}, {"other", "true", 10}, {"staff", "false", 10}, {"other", "false", 0}} {
		_, err := f.Login(t.Context(), credentials(step.through, "ana", "code=1", "IsBlocked="+step.blocked))
		equal(t, fmt.Sprint("step ", i), codeOf(err), step.want)
	}
}

func TestALinkEndsWithTheImpersonation(t *testing.T) {
	db := testserver.SQLite(t)
	before := open(t, db, gamclient.Config{AuthenticationTypes: staff("local")})
	ana, bob := before.login("staff", "ana", "code=1").User, before.login("staff", "bob", "code=2").User
	before.update(bob.GUID, gamclient.UserChange{Blocked: new(true)})
	after := open(t, db, gamclient.Config{AuthenticationTypes: staff("")})
	user := after.login("staff", "ana", "code=1").User
	equal(t, "a user of its own", user.GUID != ana.GUID && user.AuthenticationType == "staff", true)
	_, err := after.Login(t.Context(), credentials("staff", "bob", "code=2"))
	equal(t, "the block", codeOf(err), 10)
}

func TestABackendsOwnNameAndEmailAreStored(t *testing.T) {
	o := openOffice(t, testserver.SQLite(t), nil)
	for _, typed := range []string{"ANA", email} {
		user := o.login("staff", typed).User
		equal(t, typed, fmt.Sprint(user.Name, " ", user.Email, " ", user.EmailVerified), "ana ana@example.test true")
	}
}

func TestWhatWasOnlyTypedCannotLieInWait(t *testing.T) {
	f := open(t, testserver.SQLite(t), gamclient.Config{
		AuthenticationTypes: append(staff("local"),
			gamclient.AuthenticationType{Name: "other", Authenticator: echo, Impersonate: "local"}),
	})
	f.login("staff", "jose", "code=1", "name=josé")
	typedIt := f.login("staff", "maria@example.test", "code=2", "name=maría", "email=maría@example.test").User
	_, err := f.Login(t.Context(), credentials("other", "jose", "code=8", "name=jose"))
	equal(t, "jose", codeOf(err), 49)
	equal(t, "maria", f.login("other", "maria", "code=9", "email=maria@example.test").User.GUID == typedIt.GUID, false)
}

func TestALinkThatALoginReplacesLosesItsSessions(t *testing.T) {
	o := openOffice(t, testserver.SQLite(t), nil)
	first, again := o.mustWeb("w1", email), o.mustWeb("w1", email)
	equal(t, "after the same id", o.sessionCode(first.Token), 0)
	_, err := o.web("w2", email)
	equal(t, "another id with that email", codeOf(err), 78)
	o.update(first.User.GUID, gamclient.UserChange{ExternalID: new("w2")})
	second := o.mustWeb("w2", email)
	equal(t, "the user", second.User.GUID, first.User.GUID)
	equal(t, "after another id",
		[2]bool{o.sessionCode(again.Token) == 0, o.sessionCode(second.Token) == 0}, [2]bool{false, true})
}

func TestASourceThatCountsNothingIsLockedAllTheSame(t *testing.T) {
	people := &testserver.People{}
	people.Put(person{Code: "1", Name: "ana", Email: email})
	chain, err := backends.NewChain(backends.Link{Name: "own", Authenticator: people})
	testserver.Check(t, err)
	o := openOffice(t, testserver.SQLite(t), func(c *gamclient.Config) { c.AuthenticationTypes[0].Authenticator = chain })
	o.login("staff", "ana")
	for i := range 8 {
		_ = o.try("staff", "ana", strings.Repeat("x", i+1))
	}
	equal(t, "under her email", o.try("staff", email, right), 10)
	equal(t, "passwords that reached the source", people.Checks(), 1+5)
}

func TestABackendCountsByIDBesideASourceThatCountsNothing(t *testing.T) {
	table, err := sql.New(sql.Config{
		Driver: sql.SQLite, DSN: testserver.SQLite(t).DSN, Password: password.Scheme{Format: password.Clear},
		UserQuery: "SELECT 1 AS code, 'ana' AS name, '" + right + "' AS password_hash WHERE :login IN ('ana', 'alias')",
	})
	testserver.Check(t, err)
	defer table.Close()
	chain, err := backends.NewChain(backends.Link{Name: "own", Authenticator: &testserver.People{}},
		backends.Link{Name: "table", Authenticator: table})
	testserver.Check(t, err)
	o := openOffice(t, testserver.SQLite(t), func(c *gamclient.Config) {
		c.AuthenticationTypes[0].Authenticator, c.LockAfter = chain, 1
	})
	equal(t, "a guess", o.try("staff", "ana", "x"), 11)
	equal(t, "under her other name", o.try("staff", "alias", right), 10)
}

func TestAGUIDJoinsOnlyItsOwnExternalID(t *testing.T) {
	for id, isSame := range map[string]bool{"e1": true, "e2": false} {
		o := openOffice(t, testserver.SQLite(t), func(c *gamclient.Config) {
			c.AuthenticationTypes[1].Kind = gamclient.KindGAMRemote
		})
		first := o.mustWeb("e1", email)
		_, err := o.LoginVerified(t.Context(), "web", gamclient.Identity{
			GUID: "11111111-2222-3333-4444-555555555555", ExternalID: id, Email: email,
		}, gamclient.SessionOptions{})
		equal(t, "admitted with "+id, err == nil, isSame)
		equal(t, "the session after "+id, o.sessionCode(first.Token), 0)
	}
}

func TestAServiceThatEchoesTheNameKeepsSessionsInAnyCapitals(t *testing.T) {
	echo := contract.AuthenticatorFunc(func(_ context.Context, login contract.Login) (contract.Result, error) {
		return contract.Result{Status: contract.StatusOK, User: contract.User{Code: login.Name, Email: email}}, nil
	})
	o := openOffice(t, testserver.SQLite(t), func(c *gamclient.Config) { c.AuthenticationTypes[0].Authenticator = echo })
	first := o.login("staff", "ana")
	equal(t, "the user", o.login("staff", "Ana").User.GUID, first.User.GUID)
	equal(t, "the first session", o.sessionCode(first.Token), 0)
}

func TestABlockHoldsIfTheRulesPreferAnotherUser(t *testing.T) {
	f, _ := threeWaysIn(t, testserver.Person{Code: "1", Name: "ana", Email: "ana@example.test"})
	f.add(gamclient.NewUser{Name: "by-email", Email: "ana@example.test"})
	f.update(f.add(gamclient.NewUser{Name: "ana"}).GUID, gamclient.UserChange{Blocked: new(true)})
	equal(t, "her login", f.try("staff", "ana", right), 10)
}

func TestALinkMovesWithItsBlock(t *testing.T) {
	f, _ := threeWaysIn(t, testserver.Person{Code: "1", Name: "ana", Blocked: true})
	equal(t, "her login", f.try("staff", "ana", right), 10)
	guid := f.add(gamclient.NewUser{Name: "bob", Password: right}).GUID
	token := f.login("local", "bob").Token
	_, err := f.SetLink(t.Context(), guid, "staff", "1")
	testserver.Check(t, err)
	equal(t, "the new holder's login", f.try("local", "bob", right), 10)
	f.update(guid, gamclient.UserChange{Blocked: new(false)})
	equal(t, "his session, once that is lifted", f.sessionCode(token), gamclient.ErrSessionNotFound)
}

func TestOnlyUnblockLiftsASourcesBlock(t *testing.T) {
	f, _ := threeWaysIn(t, testserver.Person{Code: "1", Name: "ana", Blocked: true})
	equal(t, "her login", f.try("staff", "ana", right), 10)
	guid := f.users()[0].GUID
	f.update(guid, gamclient.UserChange{Inactive: new(false), Email: new(email)})
	equal(t, "after another change", f.users()[0].Blocked, true)
	f.update(guid, gamclient.UserChange{Blocked: new(false)})
	equal(t, "after unblock", f.users()[0].Blocked, false)
}

func TestBackendsWithoutNamesOfTheirOwnAreKeptApart(t *testing.T) {
	first, second := &testserver.People{}, &testserver.People{}
	first.Put(person{Code: "7", Name: "ana"})
	second.Put(person{Code: "7", Name: "bob"})
	chainOf := func(links ...backends.Link) *backends.Chain {
		chain, err := backends.NewChain(links...)
		testserver.Check(t, err)
		return chain
	}
	for _, name := range []string{"", "db"} {
		a, b := backends.Link{Name: name, Authenticator: first, CodePrefix: "a-"}, backends.Link{Name: name, Authenticator: second, CodePrefix: "b-"}
		for _, chains := range [][2]*backends.Chain{{chainOf(a, b), chainOf(a, b)}, {chainOf(a), chainOf(b)}} {
			f := open(t, testserver.SQLite(t), gamclient.Config{AuthenticationTypes: []gamclient.AuthenticationType{
				{Name: "x", Authenticator: chains[0], Impersonate: "local"}, {Name: "y", Authenticator: chains[1], Impersonate: "local"},
			}})
			ana, bob := f.login("x", "ana"), f.login("y", "bob")
			equal(t, "one user for both", ana.User.GUID == bob.User.GUID, false)
			f.clock.Pass(time.Hour)
			again, err := f.Session(t.Context(), bob.Token)
			equal(t, "bob, asked again", fmt.Sprint(again.User.Name, err), "bob<nil>")
		}
	}
}

func TestAServicesLinksDoNotPassToARemoteProvider(t *testing.T) {
	db := testserver.SQLite(t)
	service := open(t, db, gamclient.Config{AuthenticationTypes: append(staff(""), gamclient.AuthenticationType{Name: "other", Authenticator: echo})})
	service.update(service.login("staff", "ana", "code=1001").User.GUID, gamclient.UserChange{Blocked: new(true)})
	service.login("other", "bob", "code=1001") // Two services are two sources.
	remote := open(t, db, gamclient.Config{AuthenticationTypes: []gamclient.AuthenticationType{
		{Name: "other", Kind: gamclient.KindOAuth2, VisitProvider: namedProvider{name: "https://issuer.test"}},
	}})
	_, err := remote.LoginVerified(t.Context(), "other", gamclient.Identity{ExternalID: "1001"}, gamclient.SessionOptions{})
	equal(t, fmt.Sprint(err), strings.Contains(fmt.Sprint(err), "gambridge source forget other"), true)
}

func TestTwoTypesWithOneIssuerShareABlockAndNoUser(t *testing.T) {
	var types []gamclient.AuthenticationType
	for name, issuer := range map[string]string{"a": "one", "b": "one", "c": "another"} {
		types = append(types, gamclient.AuthenticationType{Name: name, Kind: gamclient.KindOAuth2, VisitProvider: namedProvider{name: issuer}})
	}
	f, ana := open(t, testserver.SQLite(t), gamclient.Config{AuthenticationTypes: types}), gamclient.Identity{ExternalID: "7"}
	f.update(f.vouchedFor("a", ana).GUID, gamclient.UserChange{Blocked: new(true)})
	_, err := f.LoginVerified(t.Context(), "b", ana, gamclient.SessionOptions{})
	equal(t, "at the other type", codeOf(err), 10)
	f.vouchedFor("c", ana)
}

func TestAReplicaThatLagsEndsNoSession(t *testing.T) {
	var version int64
	replicas := contract.AuthenticatorFunc(func(context.Context, contract.Login) (contract.Result, error) {
		stamp := contract.PasswordStamp{Kind: "counter", Version: version}
		return contract.Result{Status: contract.StatusOK, User: contract.User{Code: "1"}, PasswordStamp: stamp}, nil
	})
	o := openOffice(t, testserver.SQLite(t), func(c *gamclient.Config) { c.AuthenticationTypes[0].Authenticator = replicas })
	version = 2
	first := o.login("staff", "ana")
	for _, version = range []int64{1, 2, 3} {
		o.login("staff", "ana")
		equal(t, fmt.Sprint("the session has ended at version ", version), o.sessionCode(first.Token) != 0, version == 3)
	}
}

func TestARenamedTypesUsersCanStillBeImpersonated(t *testing.T) {
	db, people := testserver.SQLite(t), &testserver.People{}
	people.Put(person{Code: "1", Name: "ana", Email: email})
	chain, err := backends.NewChain(backends.Link{Name: "corp", Authenticator: people})
	testserver.Check(t, err)
	openAs := func(name string) *fixture {
		return open(t, db, gamclient.Config{AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: name, Authenticator: chain}, {Name: "web", Kind: gamclient.KindOAuth2, Impersonate: name},
		}})
	}
	ana, renamed := openAs("staff").login("staff", "ana").User, openAs("employees")
	equal(t, "through web", renamed.vouchedFor("web", gamclient.Identity{ExternalID: "w", Email: email}).GUID, ana.GUID)
	equal(t, "through the new name", renamed.login("employees", "ana").User.GUID, ana.GUID)
}

func TestARemoteGAMWithoutItsGUIDIsKnownByItsExternalID(t *testing.T) {
	f, _ := threeWaysIn(t)
	ana := f.vouchedFor("hq", gamclient.Identity{GUID: remoteGUID, ExternalID: "500", Email: email})
	_, err := f.LoginVerified(t.Context(), "hq", gamclient.Identity{ExternalID: "501", Email: email}, gamclient.SessionOptions{})
	equal(t, "another external id with her email, which is also her name", codeOf(err), 49)
	equal(t, "her own", f.vouchedFor("hq", gamclient.Identity{ExternalID: "500"}).GUID, ana.GUID)
}
