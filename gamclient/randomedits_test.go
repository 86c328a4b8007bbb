package gamclient_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
	"pgregory.net/rapid"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/source"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// editedModel is what the repository should make of some people while an administrator edits the configuration.
// Two tables and a remote provider all use the same ids, for different people.
type editedModel struct {
	*gamclient.Repository
	t      *testing.T
	db     testserver.Database
	clock  *testserver.Clock
	tables [2]*testserver.People
	// names holds all that each table has been called. Those before the last wait for the command rename.
	names [2][]string
	types []editedType
	// target is what the types impersonate. typesAdded counts them, but not their renames.
	target     string
	typesAdded int

	// issuer names the provider, and tenant says whose people it has. linkedTenant is the one that the links are from.
	issuer               string
	tenant, linkedTenant int
	issuerIsNew          bool

	users             map[string][]string // by person
	userAt            map[[2]string]string
	blocked, enrolled map[string]bool
	fresh, logins     int
}

type editedType struct {
	name  string
	chain []int
}

// namedProvider is never visited: the model's remote logins enter through LoginVerified.
type namedProvider struct {
	gamclient.VisitProvider
	name string
}

func (p namedProvider) ProviderName() string { return p.name }

const editedIDs = 3

func newEditedModel(t *testing.T, target string) *editedModel {
	m := &editedModel{
		t: t, db: testserver.SQLite(t), clock: &testserver.Clock{}, names: [2][]string{{"a"}, {"b"}}, issuer: "first",
		types: []editedType{{"staff", []int{0, 1}}}, typesAdded: 1, target: target,
		users: map[string][]string{}, userAt: map[[2]string]string{}, blocked: map[string]bool{}, enrolled: map[string]bool{},
	}
	for table := range m.tables {
		m.tables[table] = &testserver.People{}
		for id := range editedIDs {
			m.tables[table].Put(person{Code: fmt.Sprint(id), Name: fmt.Sprintf("table%d-%d", table, id)})
		}
	}
	m.restart()
	return m
}

func (m *editedModel) newName() string {
	m.fresh++
	return fmt.Sprint("name", m.fresh, "x")
}

func (m *editedModel) restart() {
	if m.Repository != nil {
		testserver.Check(m.t, m.Close())
	}
	config := gamclient.Config{
		Database: gamclient.Database{DSN: m.db.DSN}, Now: m.clock.Now, LockAfter: 1000,
		SecondFactor: gamclient.SecondFactorOptional, Secret: strings.Repeat("s", 32),
		AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: "web", Kind: gamclient.KindOAuth2, VisitProvider: namedProvider{name: m.issuer}, Impersonate: m.target},
		},
	}
	var all source.Chain
	for table, names := range m.names {
		all = append(all, source.Backend{Name: names[len(names)-1], Authenticator: m.tables[table]})
	}
	source.Set(&config, all)
	for _, t := range m.types {
		var links []backends.Link
		for _, table := range t.chain {
			links = append(links, backends.Link{Name: all[table].Name, Authenticator: m.tables[table]})
		}
		chain, err := backends.NewChain(links...)
		testserver.Check(m.t, err)
		config.AuthenticationTypes = append(config.AuthenticationTypes,
			gamclient.AuthenticationType{Name: t.name, Authenticator: chain, Impersonate: m.target})
	}
	var err error
	m.Repository, err = gamclient.Open(m.t.Context(), config)
	testserver.Check(m.t, err)
}

func (m *editedModel) edit(t *rapid.T) {
	chain := rapid.SampledFrom([][]int{{0}, {1}, {0, 1}, {1, 0}}).Draw(t, "chain")
	at := rapid.IntRange(0, len(m.types)-1).Draw(t, "type")
	switch rapid.SampledFrom([]string{"chain", "rename", "add", "remove", "backend", "move", "replace"}).Draw(t, "edit") {
	case "chain":
		m.types[at].chain = chain
	case "rename":
		m.types[at].name = m.newName()
	case "add":
		m.types, m.typesAdded = append(m.types, editedType{m.newName(), chain}), m.typesAdded+1
	case "remove":
		if len(m.types) > 1 {
			m.types = slices.Delete(m.types, at, at+1)
		}
	case "backend":
		m.names[chain[0]] = append(m.names[chain[0]], m.newName())
	case "move":
		m.issuer, m.issuerIsNew = m.newName(), true
	case "replace":
		m.issuer, m.issuerIsNew, m.tenant = m.newName(), true, m.tenant+1
	}
	m.restart()
}

// decide is an administrator who answers every question of the command source truthfully.
func (m *editedModel) decide(t *rapid.T) {
	var errs []error
	for table, names := range m.names {
		m.names[table] = names[len(names)-1:]
		for _, old := range names[:len(names)-1] {
			errs = append(errs, m.RenameSource(m.t.Context(), old, m.names[table][0]))
		}
	}
	if m.tenant == m.linkedTenant {
		errs = append(errs, m.TrustSource(m.t.Context(), "web"))
	} else {
		errs = append(errs, m.ForgetSource(m.t.Context(), "web"))
	}
	m.linkedTenant, m.issuerIsNew = m.tenant, false
	for _, err := range errs {
		if err != nil && !strings.Contains(err.Error(), "no source called") {
			t.Fatal(err)
		}
	}
}

func (m *editedModel) logIn(t *rapid.T) {
	through := rapid.SampledFrom(m.types).Draw(t, "type")
	table := rapid.SampledFrom(through.chain).Draw(t, "table")
	who := fmt.Sprintf("table%d-%d", table, rapid.IntRange(0, editedIDs-1).Draw(t, "id"))
	session, err := m.Login(m.t.Context(), credentials(through.name, who))
	m.judge(t, through.name, who, session, err, len(m.names[0])+len(m.names[1]) > 2)
	if err == nil && rapid.IntRange(0, 9).Draw(t, "enrols") == 0 {
		testserver.Check(m.t, m.BeginEnrolment(m.t.Context(), session, who))
		secret, _, err := m.Enrolment(m.t.Context(), who, "")
		code, codeErr := totp.GenerateCode(secret, m.clock.Now())
		_, _, enrolErr := m.Enrol(m.t.Context(), who, code)
		testserver.Check(m.t, errors.Join(err, codeErr, enrolErr))
		m.enrolled[who] = true
	}
}

func (m *editedModel) signIn(t *rapid.T) {
	id := fmt.Sprint(rapid.IntRange(0, editedIDs-1).Draw(t, "id"))
	session, err := m.LoginVerified(m.t.Context(), "web", gamclient.Identity{ExternalID: id}, gamclient.SessionOptions{})
	m.judge(t, "web", fmt.Sprint("tenant", m.tenant, "-", id), session, err, m.issuerIsNew)
	if err == nil {
		m.linkedTenant = m.tenant
	}
}

// judge fails unless a login has ended as it should. isUndecided says that a question waits for the administrator.
func (m *editedModel) judge(t *rapid.T, through, who string, session gamclient.Session, err error, isUndecided bool) {
	var want gamclient.Code
	if m.blocked[who] {
		want = gamclient.ErrUserBlocked
	} else if m.enrolled[who] {
		want = gamclient.ErrSecondFactorNeeded
	}
	if got := codeOf(err); got != want && (got != gamclient.ErrIdentificationNotValid || !isUndecided) {
		t.Fatalf("%s at %s: got %v, want error %d", who, through, err, want)
	}
	if err != nil {
		return
	}
	guid := session.User.GUID
	for other, users := range m.users {
		if other != who && slices.Contains(users, guid) {
			t.Fatalf("%s has the user of %s", who, other)
		}
	}
	if before := m.userAt[[2]string{through, who}]; before != "" && before != guid {
		t.Fatalf("%s has another user at %s than before", who, through)
	}
	if !slices.Contains(m.users[who], guid) {
		m.users[who] = append(m.users[who], guid)
	}
	if len(m.users[who]) > m.typesAdded || m.target != "" && len(m.users[who]) > 1 {
		t.Fatalf("%s has %d users", who, len(m.users[who]))
	}
	m.userAt[[2]string{through, who}] = guid
	m.logins++
	m.clock.Pass(time.Second)
}

func (m *editedModel) block(t *rapid.T) {
	if len(m.users) == 0 {
		t.Skip("nobody has a user")
	}
	who := rapid.SampledFrom(slices.Sorted(maps.Keys(m.users))).Draw(t, "person")
	m.blocked[who] = !m.blocked[who]
	_, err := m.UpdateUser(m.t.Context(), rapid.SampledFrom(m.users[who]).Draw(t, "user"),
		gamclient.UserChange{Blocked: new(m.blocked[who])})
	testserver.Check(m.t, err)
}

func TestRandomEditsOfTheConfiguration(t *testing.T) {
	seedHistories(t)
	logins := 0
	rapid.Check(t, func(history *rapid.T) {
		m := newEditedModel(t, rapid.SampledFrom([]string{"", gamclient.Local}).Draw(history, "target"))
		defer func() { testserver.Check(t, m.Close()) }()
		history.Repeat(map[string]func(*rapid.T){
			"login": m.logIn, "login too": m.logIn, "login again": m.logIn, "sign in": m.signIn,
			"edit": m.edit, "decide": m.decide, "block": m.block,
		})
		logins += m.logins
	})
	equal(t, fmt.Sprint("enough of the logins passed: ", logins), logins > 300, true)
}
