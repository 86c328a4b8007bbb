package gamclient_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const remoteGUID = "139f4332-3f40-47b0-8fb4-ee7b3dbddc4f"

// threeWaysIn has a backend, a remote GAM and an OAuth 2.0 provider, whose users are all local.
func threeWaysIn(t *testing.T, people ...testserver.Person) (*fixture, *testserver.People) {
	source := &testserver.People{}
	source.Put(people...)
	return open(t, testserver.SQLite(t), gamclient.Config{
		AnonymousUsers: true,
		Roles: []gamclient.Role{
			{Name: "A", ExternalID: "a"}, {Name: "B", ExternalID: "b"}, {Name: "C", ExternalID: "c"},
		},
		AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: "staff", Authenticator: source, Impersonate: "local", Function: gamclient.AuthenticationAndRoles},
			{Name: "hq", Kind: gamclient.KindGAMRemote, Impersonate: "local"},
			{Name: "web", Kind: gamclient.KindOAuth2, Impersonate: "local"},
		},
	}), source
}

func (f *fixture) vouchedFor(through string, identity gamclient.Identity) gamclient.User {
	f.t.Helper()
	session, err := f.LoginVerified(f.t.Context(), through, identity, gamclient.SessionOptions{})
	testserver.Check(f.t, err)
	return session.User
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

func TestABlockThatARecheckFindsHoldsThroughEveryType(t *testing.T) {
	ana := testserver.Person{Code: "1", Name: "ana", Email: "ana@example.test"}
	f, source := threeWaysIn(t, ana)
	token := f.login("staff", "ana").Token
	ana.Blocked = true
	source.Put(ana)
	f.clock.Pass(5 * time.Minute)
	equal(t, "her session", f.sessionCode(token), gamclient.ErrSessionNotFound)
	elsewhere := gamclient.Identity{ExternalID: "w", Email: ana.Email}
	_, err := f.LoginVerified(t.Context(), "web", elsewhere, gamclient.SessionOptions{})
	equal(t, "another way in", codeOf(err), 10)
}

func TestARemoteGAMMatchesByGUIDThenIDThenEmail(t *testing.T) {
	for want := range 3 {
		f, _ := threeWaysIn(t)
		users := []gamclient.User{
			f.add(gamclient.NewUser{Name: "by-guid"}), f.add(gamclient.NewUser{Name: "by-id", ExternalID: "500"}),
			f.add(gamclient.NewUser{Name: "by-email", Email: "ana@example.test"}),
		}
		sent := []gamclient.Identity{
			{GUID: users[0].GUID, ExternalID: "500"},
			{GUID: remoteGUID, ExternalID: "500", Email: "ana@example.test"},
			{GUID: remoteGUID, ExternalID: "7", Email: "ana@example.test"},
		}[want]
		session, err := f.LoginVerified(t.Context(), "hq", sent, gamclient.SessionOptions{})
		if want == 1 { // The user with that id is chosen, and cannot take another's email.
			equal(t, "by id", codeOf(err), 78)
			continue
		}
		testserver.Check(t, err)
		equal(t, users[want].Name, session.User.GUID, users[want].GUID)
	}
}

func TestARemoteGAMsGUIDWinsOverTheAnonymousOne(t *testing.T) {
	f, _ := threeWaysIn(t)
	device := gamclient.SessionOptions{DeviceID: "phone"}
	_, err := f.LoginAnonymous(t.Context(), device)
	testserver.Check(t, err)
	session, err := f.LoginVerified(t.Context(), "hq", gamclient.Identity{GUID: remoteGUID, Name: "ana"}, device)
	testserver.Check(t, err)
	equal(t, "the GUID", session.User.GUID, remoteGUID)
}

func TestAProviderThatSendsNoEmailLeavesTheStoredOne(t *testing.T) {
	f, _ := threeWaysIn(t)
	f.vouchedFor("web", gamclient.Identity{ExternalID: "1", Email: "ana@example.test"})
	equal(t, "the email", f.vouchedFor("web", gamclient.Identity{ExternalID: "1"}).Email, "ana@example.test")
}

// byName is searched as a table is: by the name, whatever the id.
type byName struct{ *testserver.People }

func (b byName) Recheck(ctx context.Context, _ string, login contract.Login) (contract.Result, error) {
	login.Password = right
	return b.Authenticate(ctx, login)
}

func TestASourceThatIsSearchedByNameIsAskedAgain(t *testing.T) {
	const typed = "ana@example.test"
	for name, c := range map[string]struct {
		now  []testserver.Person
		want gamclient.Code
	}{
		"found by what was typed": {[]testserver.Person{{Code: "1", Name: "other", Email: typed}}, 0},
		"found by its own name":   {[]testserver.Person{{Code: "1", Name: "ana"}}, 0},
		"found by neither":        {[]testserver.Person{{Code: "1", Name: "other"}}, gamclient.ErrSessionNotFound},
		"another id": {
			[]testserver.Person{{Code: "1", Name: "other"}, {Code: "2", Name: "ana", Email: typed}},
			gamclient.ErrSessionNotFound,
		},
	} {
		table := byName{&testserver.People{}}
		table.Put(testserver.Person{Code: "1", Name: "ana", Email: typed})
		f := overSource(t, table)
		token := f.login("staff", typed).Token
		table.Put(c.now...)
		f.clock.Pass(5 * time.Minute)
		equal(t, name, f.sessionCode(token), c.want)
	}
}

func TestTheLogTellsOfASourceThatCannotBeAsked(t *testing.T) {
	f, source := threeWaysIn(t, testserver.Person{Code: "1", Name: "ana"})
	token := f.login("staff", "ana").Token
	source.Fail(errors.New("down"))
	f.clock.Pass(5 * time.Minute)
	equal(t, "the error", f.sessionCode(token), 40)
	equal(t, "in the log", strings.Contains(f.log.String(), `level=ERROR msg="recheck failed"`), true)
}
