package gamclient_test

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

func TestMain(m *testing.M) { os.Exit(testserver.Main{M: m}.Run()) }

// onEachStore makes a test part of the stores' conformance suite.
func onEachStore(t *testing.T, test func(t *testing.T, create func(testing.TB) testserver.Database)) {
	t.Run("SQLite", func(t *testing.T) { test(t, testserver.SQLite) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, testserver.PostgreSQL) })
}

type fixture struct {
	*gamclient.Repository
	t     *testing.T
	clock *testserver.Clock
	log   *testserver.Log
}

func open(t *testing.T, db testserver.Database, config gamclient.Config) *fixture {
	t.Helper()
	f := &fixture{t: t, clock: &testserver.Clock{}, log: &testserver.Log{}}
	config.Database, config.Now = gamclient.Database{Driver: gamclient.Driver(db.Driver), DSN: db.DSN}, f.clock.Now
	config.Logger = slog.New(slog.NewTextHandler(f.log, nil))
	var err error
	f.Repository, err = gamclient.Open(t.Context(), config)
	testserver.Check(t, err)
	t.Cleanup(func() {
		testserver.Check(t, f.Close())
		if strings.Contains(f.log.String(), right) {
			t.Errorf("a password is in the log:\n%s", f.log)
		}
	})
	return f
}

// echo is a service that accepts the right password, and describes the user as the custom parameters say.
var echo = contract.AuthenticatorFunc(func(_ context.Context, login contract.Login) (contract.Result, error) {
	if login.Password != right {
		return contract.Result{Status: contract.StatusWrongPassword}, nil
	}
	result := contract.Result{Status: contract.StatusOK}
	for _, p := range login.Parameters {
		switch p.ID {
		case "code":
			result.User.Code = p.Value
		case "email":
			result.User.Email = p.Value
		case "role":
			result.User.Roles = append(result.User.Roles, p.Value)
		default:
			result.User.Properties = append(result.User.Properties,
				contract.Property{ID: contract.PropertyID(p.ID), Value: p.Value})
		}
	}
	return result, nil
})

func staff(impersonate string) []gamclient.AuthenticationType {
	return []gamclient.AuthenticationType{
		{Name: "staff", Authenticator: echo, Impersonate: impersonate, Function: gamclient.AuthenticationAndRoles},
	}
}

// credentials takes custom parameters as id=value.
func credentials(authenticationType, name string, parameters ...string) gamclient.Credentials {
	c := gamclient.Credentials{AuthenticationType: authenticationType, Name: name, Password: right}
	for _, parameter := range parameters {
		id, value, _ := strings.Cut(parameter, "=")
		c.Parameters = append(c.Parameters, contract.Parameter{ID: id, Value: value})
	}
	return c
}

func (f *fixture) login(authenticationType, name string, parameters ...string) gamclient.Session {
	f.t.Helper()
	session, err := f.Login(f.t.Context(), credentials(authenticationType, name, parameters...))
	testserver.Check(f.t, err)
	return session
}

func (f *fixture) try(authenticationType, name, password string) gamclient.Code {
	_, err := f.Login(f.t.Context(),
		gamclient.Credentials{AuthenticationType: authenticationType, Name: name, Password: password})
	return codeOf(err)
}

func (f *fixture) add(user gamclient.NewUser) gamclient.User {
	f.t.Helper()
	added, err := f.AddUser(f.t.Context(), user)
	testserver.Check(f.t, err)
	return added
}

func (f *fixture) update(guid string, change gamclient.UserChange) {
	f.t.Helper()
	_, err := f.UpdateUser(f.t.Context(), guid, change)
	testserver.Check(f.t, err)
}

func (f *fixture) users() (users []gamclient.User) {
	f.t.Helper()
	for user, err := range f.Users(f.t.Context()) {
		testserver.Check(f.t, err)
		users = append(users, user)
	}
	return users
}

func (f *fixture) sessionCode(token string) gamclient.Code {
	_, err := f.Session(f.t.Context(), token)
	return codeOf(err)
}

// codeOf gives 0 for no error, and -1 for one that errors.Is and errors.As do not agree on.
func codeOf(err error) gamclient.Code {
	if err == nil {
		return 0
	}
	if failure, ok := errors.AsType[*gamclient.Error](err); ok && errors.Is(err, failure.Code) {
		return failure.Code
	}
	return -1
}

func equal[Value comparable](t *testing.T, what string, got, want Value) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %#v, want %#v", what, got, want)
	}
}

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
