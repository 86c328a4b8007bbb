package gamclient_test

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const providerGUID = "139f4332-3f40-47b0-8fb4-ee7b3dbddc4f"

// existing is a user who is there before the login. writer is the type that wrote the id, or empty for an
// administrator.
type existing struct{ in, name, email, id, writer, guid string }

// impersonationCase logs ana, ana@example.test, id 500 in through the type x, which impersonates y.
type impersonationCase struct {
	name     string
	kind     gamclient.Kind
	y        string // local if empty
	idOnly   bool
	identity func(*gamclient.Identity)
	sentName string
	before   []existing
	// takes is the index in before of the user who must be taken, or created for a new one.
	takes    int
	userName string // ana if empty
	refusal  gamclient.Code
}

const created = -1

func unmapped(i *gamclient.Identity)   { i.Name = "" }
func unverified(i *gamclient.Identity) { i.EmailUnverified = true }

const email = "ana@example.test"

var impersonationCases = []impersonationCase{
	{name: "external creates", takes: created},
	{
		name:   "external: the id that it wrote",
		before: []existing{{in: "local", name: "old", id: "500", writer: "x"}, {in: "x", name: "ana"}},
	},
	{
		name:   "external: not an administrator's id",
		before: []existing{{in: "local", name: "other", id: "500"}}, takes: created,
	},
	{
		name: "external: not another provider's id", y: "y",
		before: []existing{{in: "y", name: "other", id: "500", writer: "y"}}, takes: created,
	},
	{name: "external: name", before: []existing{{in: "local", name: "ANA"}, {in: "x", name: "old", email: email}}},
	{
		name:   "external: a link beats the name",
		before: []existing{{in: "local", name: "ANA"}, {in: "x", name: "old", id: "500", writer: "x"}}, refusal: 49,
	},
	{
		name:   "external: email",
		before: []existing{{in: "local", name: "old", email: "ANA@example.test"}, {in: "x", name: "ana"}},
	},
	{
		name:   "external migrates by id",
		before: []existing{{in: "x", name: "old", id: "500", writer: "x"}, {in: "x", name: "ana"}},
	},
	{name: "external migrates by name", before: []existing{{in: "x", name: "ana"}}},
	{
		name: "external migrates by email", y: "y",
		before: []existing{{in: "x", name: "old", email: email}, {in: "x", name: "ana"}},
	},
	{
		name:   "external: id and name are two users",
		before: []existing{{in: "local", name: "old", id: "500", writer: "x"}, {in: "local", name: "ana"}}, refusal: 49,
	},
	{
		name:   "external: name and email are two users",
		before: []existing{{in: "local", name: "ana"}, {in: "local", name: "old", email: email}}, refusal: 49,
	},
	{name: "external: id_only", idOnly: true, before: []existing{{in: "local", name: "ana"}}, refusal: 49},
	{
		name:   "external: a shared mailbox",
		before: []existing{{in: "local", name: "bob", email: email, id: "2", writer: "x"}}, refusal: 78,
	},
	{
		name:   "external: a name that was chosen elsewhere",
		before: []existing{{in: "local", name: "ana", id: "1", writer: "y"}}, refusal: 49,
	},
	{name: "external: a name that Y chose", y: "y", before: []existing{{in: "y", name: "ana", id: "1", writer: "y"}}},
	{name: "external: the name that was sent", sentName: "amunoz", before: []existing{{in: "local", name: "amunoz"}}},
	{
		name: "external: not the typed name then", sentName: "amunoz",
		before: []existing{{in: "local", name: "ana"}, {in: "local", name: "amunoz"}}, refusal: 49,
	},
	{name: "external: a lenient spelling", sentName: "aña", before: []existing{{in: "local", name: "ana"}}, refusal: 49},
	{
		name: "empty never matches", identity: func(i *gamclient.Identity) { i.Email, i.ExternalID = "", "" },
		before: []existing{{in: "local", name: "other"}}, takes: created,
	},
	{
		name: "a look-alike is another name", identity: func(i *gamclient.Identity) { i.Name = "\u212Aate" },
		before: []existing{{in: "local", name: "kate"}}, takes: created, userName: "\u212Aate",
	},

	{name: "GAMRemote creates", kind: "gam_remote", takes: created},
	{
		name: "GAMRemote: GUID", kind: "gam_remote", before: []existing{
			{in: "local", name: "old", id: "1", writer: "x", guid: providerGUID}, {in: "local", name: "other", id: "500"},
		},
	},
	{name: "GAMRemote: id", kind: "gam_remote", before: []existing{{in: "local", name: "old", id: "500"}}},
	{name: "GAMRemote: email", kind: "gam_remote", before: []existing{{in: "local", name: "old", email: email}}},
	{
		name: "GAMRemote migrates", kind: "gam_remote",
		before: []existing{{in: "x", name: "old", id: "1", writer: "x", guid: providerGUID}},
	},
	{
		name: "GAMRemote: another GUID's id", kind: "gam_remote",
		before: []existing{{in: "local", name: "bob", id: "500", writer: "x", guid: uuid.NewString()}}, takes: created,
	},
	{name: "GAMRemote: the name alone", kind: "gam_remote", before: []existing{{in: "local", name: "ana"}}, refusal: 49},
	{
		name: "GAMRemote: nothing that identifies", kind: "gam_remote",
		identity: func(i *gamclient.Identity) { *i = gamclient.Identity{} }, refusal: 5,
	},

	{
		name: "OAuth: id in Y", kind: "oauth2", y: "y",
		before: []existing{{in: "y", name: "old", id: "500", writer: "y"}, {in: "x", name: "other", id: "500"}},
	},
	{
		name: "OAuth: id in X before email in Y", kind: "oauth2",
		before: []existing{{in: "x", name: "old", id: "500"}, {in: "local", name: "other", email: email}}, refusal: 78,
	},
	{
		name: "OAuth: email in Y", kind: "oauth2",
		before: []existing{{in: "local", name: "old", email: email}, {in: "x", name: "other", email: email}},
	},
	{name: "OAuth: email in X", kind: "oauth2", before: []existing{{in: "x", name: "old", email: email}}},
	{
		name: "OAuth: not a third provider's id", kind: "oauth2",
		before: []existing{{in: "local", name: "other", id: "500", writer: "y"}}, takes: created,
	},
	{name: "OAuth: not the name", kind: "oauth2", before: []existing{{in: "local", name: "ana"}}, refusal: 49},
	{
		name: "OAuth: unverified", kind: "oauth2", identity: unverified,
		before: []existing{{in: "local", name: "old", email: email}}, refusal: 78,
	},
	{
		name: "OAuth: id_only", kind: "oauth2", idOnly: true,
		before: []existing{{in: "local", name: "old", email: email}}, refusal: 78,
	},
	{
		name: "OAuth: two candidates", kind: "oauth2",
		before: []existing{{in: "local", name: "a", id: "500"}, {in: "local", name: "b", id: "500"}}, refusal: 5,
	},
	{name: "OAuth: no id", kind: "oauth2", identity: func(i *gamclient.Identity) { i.ExternalID = " " }, refusal: 5},

	{
		name: "unmapped, local, existing", kind: "oauth2", identity: unmapped,
		before: []existing{{in: "local", name: "old", email: email}}, userName: "old",
	},
	{name: "unmapped, local, new", kind: "saml2", identity: unmapped, takes: created, userName: "500"},
	{
		name: "unmapped, not local", kind: "saml2", y: "y", identity: unmapped,
		before: []existing{{in: "y", name: "old", email: email}}, userName: "500",
	},
	{name: "Google", kind: "google", before: []existing{{in: "local", name: "old", email: email}}, userName: email},
	{name: "Twitter", kind: "twitter", takes: created},
	{
		name: "Facebook", kind: "facebook", identity: func(i *gamclient.Identity) { i.Email = "" }, takes: created,
		userName: "67008cce-dde3-563d-8039-08dbb83475e1", // Python: uuid5(uuid5(NAMESPACE_DNS, "facebook.com"), "500")
	},
}

func (c impersonationCase) config(kind gamclient.Kind, name, impersonate string) gamclient.Config {
	x := gamclient.AuthenticationType{Name: name, Kind: kind, Impersonate: impersonate, MatchIDOnly: c.idOnly}
	if kind == "" {
		x.Authenticator = echo
	}
	types := []gamclient.AuthenticationType{
		x, {Name: map[string]string{"x": "y", "y": "x"}[name], Kind: gamclient.KindOAuth2},
	}
	return gamclient.Config{AuthenticationTypes: types}
}

// seed has a type write a user as an earlier configuration would have.
func (c impersonationCase) seed(t *testing.T, db testserver.Database, u existing) string {
	if u.writer == "" {
		return open(t, db, c.config("", "x", "")).add(gamclient.NewUser{
			AuthenticationType: u.in, Name: u.name, Email: u.email, ExternalID: u.id,
		}).GUID
	}
	if u.writer == "x" && c.kind == "" {
		c.idOnly = true
		return open(t, db, c.config("", "x", strings.TrimPrefix(u.in, "x"))).login("x",
			u.name, "code="+u.id, "email="+u.email).User.GUID
	}
	f := open(t, db, c.config(gamclient.KindGAMRemote, u.writer, strings.TrimPrefix(u.in, u.writer)))
	session, err := f.LoginVerified(t.Context(), u.writer,
		gamclient.Identity{GUID: u.guid, Name: u.name, Email: u.email, ExternalID: u.id}, gamclient.SessionOptions{})
	testserver.Check(t, err)
	return session.User.GUID
}

func (c impersonationCase) run(t *testing.T, db testserver.Database) {
	y := cmp.Or(c.y, gamclient.Local)
	f := open(t, db, c.config(c.kind, "x", y))
	for _, user := range f.users() {
		testserver.Check(t, f.DeleteUser(t.Context(), user.GUID))
	}
	var guids []string
	for _, u := range c.before {
		guids = append(guids, c.seed(t, db, u))
	}
	identity, before := gamclient.Identity{
		GUID: providerGUID, ExternalID: "500", Name: "ana", Email: email,
	}, fmt.Sprint(f.users())
	if c.identity != nil {
		c.identity(&identity)
	}
	login := func() (gamclient.Session, error) {
		if c.kind == "" {
			return f.Login(t.Context(),
				credentials("x", identity.Name, "code="+identity.ExternalID, "email="+identity.Email, "name="+c.sentName))
		}
		return f.LoginVerified(t.Context(), "x", identity, gamclient.SessionOptions{})
	}
	session, err := login()
	if equal(t, fmt.Sprint(err), codeOf(err), c.refusal); err != nil {
		equal(t, "the users after a refusal", fmt.Sprint(f.users()), before)
		equal(t, "advice in the log", c.refusal == 5 || strings.Contains(f.log.String(), "gambridge user set"), true)
		return
	}
	user := session.User
	equal(t, "the user", [5]string{
		user.AuthenticationType, session.AuthenticationType, user.Name, user.Email, user.ExternalID,
	}, [5]string{y, "x", cmp.Or(
		c.userName, "ana"), identity.Email, identity.ExternalID})
	if c.takes == created {
		equal(t, "the provider's GUID is taken", user.GUID == providerGUID, c.kind == gamclient.KindGAMRemote)
		guids = append(guids, user.GUID)
	} else {
		equal(t, "GUID", user.GUID, guids[c.takes])
	}
	again, _ := login()
	equal(t, "the next login's GUID", again.User.GUID, user.GUID)
	equal(t, "users", len(f.users()), len(guids))
}

func TestImpersonation(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := create(t)
		for _, c := range impersonationCases {
			t.Run(c.name, func(t *testing.T) { c.run(t, db) })
		}
	})
}

func TestAnUnverifiedEmailCannotLieInWait(t *testing.T) {
	f := open(t, testserver.SQLite(t), gamclient.Config{
		AuthenticationTypes: append(staff("local"),
			gamclient.AuthenticationType{Name: "web", Kind: gamclient.KindGoogle, Impersonate: "local"}),
	})
	_, err := f.LoginVerified(t.Context(), "web",
		gamclient.Identity{ExternalID: "1", Email: email, EmailUnverified: true}, gamclient.SessionOptions{})
	testserver.Check(t, err)
	owner := f.login("staff", email).User
	equal(t, "the address's owner", fmt.Sprint(owner.Email, len(f.users())), email+"2")
	equal(t, "the other, afterwards",
		f.vouchedFor("web", gamclient.Identity{ExternalID: "1", Email: email, EmailUnverified: true}).GUID == owner.GUID, false)
	found, err := f.FindUser(t.Context(), email, "")
	equal(t, fmt.Sprint("whom the address means: ", err), found.GUID, owner.GUID)
	for _, name := range []string{"local", "staff"} {
		_, err = f.LoginVerified(t.Context(), name, gamclient.Identity{ExternalID: "1"}, gamclient.SessionOptions{})
		equal(t, "a way round the password of "+name, codeOf(err), gamclient.ErrAuthenticationTypeNotFound)
	}
}

func TestAUserNameAloneIsNobodysExternalID(t *testing.T) {
	f := open(t, testserver.SQLite(t), gamclient.Config{
		AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: "hq", Kind: gamclient.KindGAMRemote, Impersonate: "local"},
		},
	})
	carl := f.add(gamclient.NewUser{Name: "carl", ExternalID: "777"})
	for range 2 {
		session, err := f.LoginVerified(t.Context(), "hq", gamclient.Identity{Name: "777"}, gamclient.SessionOptions{})
		equal(t, fmt.Sprint(err), err == nil && session.User.GUID != carl.GUID && len(f.users()) == 2, true)
	}
}

func TestBadImpersonationIsAConfigurationError(t *testing.T) {
	for _, targets := range [][2]string{{"nowhere", ""}, {"a", ""}, {"b", "local"}, {"b", "a"}} {
		err := gamclient.Config{Database: gamclient.Database{DSN: "x"}, AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: "a", Authenticator: echo, Impersonate: targets[0]}, {Name: "b", Authenticator: echo, Impersonate: targets[1]},
		}}.Validate()
		equal(t, fmt.Sprint(targets), codeOf(err), gamclient.ErrBadImpersonation)
	}
	err := gamclient.Config{
		Database:            gamclient.Database{DSN: "x"},
		AuthenticationTypes: []gamclient.AuthenticationType{{Name: "local", Authenticator: echo, Impersonate: "a"}},
	}.Validate()
	equal(t, "local as a source", strings.Contains(fmt.Sprint(err), "the name is taken"), true)
}

func TestRacingFirstLoginsMakeOneUser(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db, config := create(t), gamclient.Config{
			AuthenticationTypes: append(staff("local"),
				gamclient.AuthenticationType{Name: "other", Authenticator: echo, Impersonate: "local"}),
		}
		instances := []*fixture{open(t, db, config), open(t, db, config)}
		for round := range 5 {
			name := fmt.Sprint("ana", round)
			guids := testserver.InParallel(16, func(i int) string {
				session, err := instances[i%2].Login(t.Context(),
					credentials([]string{"staff", "other"}[i/2%2], name, "code="+name))
				return session.User.GUID + fmt.Sprint(err)
			})
			equal(t, fmt.Sprint(guids), [2]int{len(guids), len(instances[0].users())}, [2]int{1, round + 1})
		}
	})
}

func TestAnonymousUsers(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := create(t)
		f := open(t, db, gamclient.Config{AnonymousUsers: true, AuthenticationTypes: staff("local")})
		anonymous := func(device string) gamclient.Session {
			session, err := f.LoginAnonymous(t.Context(), gamclient.SessionOptions{DeviceID: device})
			testserver.Check(t, err)
			return session
		}
		from := func(device string) gamclient.User {
			given := credentials("staff", "ana")
			given.DeviceID = device
			session, err := f.Login(t.Context(), given)
			testserver.Check(t, err)
			return session.User
		}
		phone, tablet := anonymous("phone"), anonymous("tablet")
		equal(t, "a GUID", uuid.Validate(phone.User.GUID) == nil && phone.User.Anonymous, true)
		equal(t, "the same device", anonymous("phone").User.GUID, phone.User.GUID)
		ana := from("phone")
		equal(t, "the new user", fmt.Sprint(ana.GUID, ana.Name, ana.Anonymous), phone.User.GUID+"anafalse")
		equal(t, "the anonymous session", f.sessionCode(phone.Token), gamclient.ErrSessionNotFound)
		equal(t, "the device alone is ana", anonymous("phone").User.GUID == ana.GUID, false)
		equal(t, "an existing user wins", from("tablet").GUID, ana.GUID)
		equal(t, "the other anonymous session", f.sessionCode(tablet.Token), 0)
		_, err := open(t, db, gamclient.Config{}).LoginAnonymous(t.Context(), gamclient.SessionOptions{DeviceID: "phone"})
		equal(t, "when turned off", codeOf(err), gamclient.ErrAuthenticationTypeNotFound)
	})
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
