package gamclient_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"pgregory.net/rapid"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// model is what the repository should make of some people at four sources.
//
// Names and ids pass from one person to another everywhere. Emails do so only at hr, which shares its users with no
// other type: between types, GAM's rules trust an email.
type model struct {
	*fixture
	backends map[string]*testserver.People
	// records holds each person as each type knows them.
	records map[string][]person
	owners  map[string]int    // by user
	linked  map[string]string // the user of each type and id
	barred  map[string]bool   // by user
	tokens  []heldToken
	fresh   int
}

type heldToken struct {
	gamclient.Session
	person  int
	isEnded bool
}

const modelPeople = 4

var modelTypes = []string{"staff", "hr", "web", "hq"}

func newModel(t *testing.T) *model {
	m := &model{
		backends: map[string]*testserver.People{"staff": {}, "hr": {}}, records: map[string][]person{},
		owners: map[string]int{}, linked: map[string]string{}, barred: map[string]bool{},
	}
	m.fixture = open(t, testserver.SQLite(t),
		gamclient.Config{SessionLifetime: 1000 * time.Hour, LockAfter: 1000, AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: "staff", Authenticator: m.backends["staff"], Impersonate: "local"},
			{Name: "hr", Authenticator: m.backends["hr"]},
			{Name: "web", Kind: gamclient.KindOAuth2, Impersonate: "local"},
			{Name: "hq", Kind: gamclient.KindGAMRemote, Impersonate: "local"},
		}})
	for shift, through := range modelTypes {
		m.records[through] = make([]person, modelPeople)
		for i := range modelPeople {
			m.put(through, i, person{
				Code: fmt.Sprint((i + shift) % modelPeople), Name: fmt.Sprint("name", i), Email: fmt.Sprint(i, "@example.test"),
			})
		}
	}
	return m
}

func (m *model) put(through string, who int, record person) {
	if m.records[through][who] = record; m.backends[through] != nil {
		m.backends[through].Put(record)
	}
}

func (m *model) pick(t *rapid.T) (through string, who int, record person) {
	through, who = rapid.SampledFrom(modelTypes).Draw(t, "type"), rapid.IntRange(0, modelPeople-1).Draw(t, "person")
	return through, who, m.records[through][who]
}

func (m *model) logIn(t *rapid.T) {
	through, who, record := m.pick(t)
	var session gamclient.Session
	var err error
	if m.backends[through] != nil {
		session, err = m.Login(m.t.Context(), credentials(through, record.Name))
	} else {
		identity := gamclient.Identity{
			GUID:       uuid.NewSHA1(uuid.Nil, []byte(record.Code)).String(),
			ExternalID: record.Code, Name: record.Name, Email: record.Email,
		}
		session, err = m.LoginVerified(m.t.Context(), through, identity, gamclient.SessionOptions{})
	}
	link := through + " " + record.Code
	if record.Blocked {
		m.end(m.linked[link])
	}
	if err != nil {
		if !slices.Contains([]gamclient.Code{10, 49, 78}, codeOf(err)) {
			t.Fatalf("refused with %v", err)
		}
		return
	}
	guid := session.User.GUID
	switch owner, isOwned := m.owners[guid]; {
	case isOwned && owner != who:
		t.Fatalf("people %d and %d share a user", owner, who)
	case m.linked[link] != "" && m.linked[link] != guid:
		t.Fatalf("the link %s has led to two users", link)
	case record.Blocked || m.barred[guid]:
		t.Fatal("someone who is blocked got in")
	}
	m.owners[guid], m.linked[link] = who, guid
	m.tokens = append(m.tokens, heldToken{Session: session, person: who})
}

func (m *model) end(guid string) {
	for i := range m.tokens {
		m.tokens[i].isEnded = m.tokens[i].isEnded || m.tokens[i].User.GUID == guid
	}
}

// rename swaps two people's names, so that each is the other's former one.
func (m *model) rename(t *rapid.T) {
	through, who, record := m.pick(t)
	other := rapid.IntRange(0, modelPeople-1).Draw(t, "other")
	theirs := m.records[through][other]
	if m.fresh++; who == other {
		record.Name, record.Email = fmt.Sprint("new", m.fresh), fmt.Sprint("new", m.fresh, "@example.test")
		m.put(through, who, record)
		return
	}
	if record.Name, theirs.Name = theirs.Name, record.Name; through == "hr" {
		record.Email, theirs.Email = theirs.Email, record.Email
	}
	m.put(through, who, record)
	m.put(through, other, theirs)
}

func (m *model) blockAtSource(t *rapid.T) {
	if through, who, record := m.pick(t); m.backends[through] != nil {
		record.Blocked = !record.Blocked
		m.put(through, who, record)
	}
}

func (m *model) withToken(act func(*heldToken)) func(*rapid.T) {
	return func(t *rapid.T) {
		if len(m.tokens) == 0 {
			t.Skip("nobody is signed in")
		}
		act(&m.tokens[rapid.IntRange(0, len(m.tokens)-1).Draw(t, "token")])
	}
}

func (m *model) blockByHand(token *heldToken) {
	guid := token.User.GUID
	if m.barred[guid] = !m.barred[guid]; m.barred[guid] {
		m.end(guid)
	}
	m.update(guid, gamclient.UserChange{Blocked: new(m.barred[guid])})
}

func (m *model) signOut(token *heldToken) {
	_, err := m.SignOut(m.t.Context(), gamclient.Grant{SessionID: token.ID}, gamclient.SignOutAll)
	testserver.Check(m.t, err)
	token.isEnded = true
}

// wait lets every answer go stale, so that a block at a source shows without a login.
func (m *model) wait(*rapid.T) {
	m.clock.Pass(5 * time.Minute)
	for i, token := range m.tokens {
		m.tokens[i].isEnded = token.isEnded || m.records[token.AuthenticationType][token.person].Blocked
	}
}

func (m *model) check(t *rapid.T) {
	for _, token := range m.tokens {
		if m.sessionCode(token.Token) == 0 && token.isEnded {
			t.Fatalf("person %d holds a live token of %s", token.person, token.AuthenticationType)
		}
	}
}

func seedHistories(t *testing.T) {
	checks, steps := "40", "80"
	if testing.Short() {
		checks, steps = "200", "160" // With -short, rapid makes a fifth of the checks and half of the steps.
	}
	for name, value := range map[string]string{
		"rapid.seed": "1", "rapid.checks": checks, "rapid.steps": steps, "rapid.nofailfile": "true",
	} {
		testserver.Check(t, flag.Set(name, value))
	}
}

func TestRandomHistories(t *testing.T) {
	seedHistories(t)
	logins := 0
	rapid.Check(t, func(history *rapid.T) {
		m := newModel(t)
		history.Repeat(map[string]func(*rapid.T){
			"login": m.logIn, "login too": m.logIn, "login again": m.logIn,
			"rename": m.rename, "block at the source": m.blockAtSource,
			"block by hand": m.withToken(m.blockByHand), "sign out": m.withToken(m.signOut), "wait": m.wait, "": m.check,
		})
		logins += len(m.tokens)
	})
	equal(t, fmt.Sprint("enough of the logins passed: ", logins), logins > 300, true)
}
