package main

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// staffOver is an endpoint and a provider over the backend users, whose type is staff.
// The rest goes into the repository's section, and into the type's entry.
func staffOver(backend, repository, staff string) string {
	return plainEndpoint + backend + provider +
		"repository:\n  database: {dsn: gam.db}\n  roles: [{name: Sales, external_id: sales}]\n" +
		"  default_authentication_type: staff\n  " + repository + "\n" +
		"  authentication_types: [{name: staff, type: backends, backends: [users], function: authentication_and_roles, " +
		staff + "}]\n"
}

// answer is a reply of the provider. Code is 0 unless it is an error.
type answer struct {
	Access   string `json:"access_token"`
	Refresh  string `json:"refresh_token"`
	Code     int
	GUID     string
	Username string
	Email    string
	Roles    []string
	status   int
}

func (s *service) ask(route string, fields ...string) answer {
	s.t.Helper()
	form, caller := url.Values{"client_id": {"shop"}, "client_secret": {"s"}}, harness.NewBrowser(s.t)
	defer caller.CloseIdleConnections()
	for i := 0; i < len(fields); i += 2 {
		form.Set(fields[i], fields[i+1])
	}
	page := caller.SendForm(s.url+"/oauth/gam/"+route, form)
	a := answer{status: page.Status}
	testserver.Check(s.t, json.Unmarshal([]byte(page.Body), &a))
	return a
}

// logIn expects this error of a password grant, or none for 0.
func (s *service) logIn(name, password string, want int, more ...string) answer {
	s.t.Helper()
	got := s.ask("v2.0/access_token",
		append([]string{"grant_type", "password", "username", name, "password", password}, more...)...)
	if got.Code != want {
		log := s.Log(s.t)
		s.t.Fatalf("login of %s: error %d, want %d\n%s", name, got.Code, want, log[max(0, len(log)-600):])
	}
	return got
}

func (s *service) who(tokens answer) answer { return s.ask("userinfo", "access_token", tokens.Access) }

func (s *service) refresh(tokens answer) answer {
	return s.ask("access_token", "grant_type", "refresh_token", "refresh_token", tokens.Refresh)
}

// user runs gambridge user beside the server.
func (s *service) user(arguments string, holds ...string) string {
	s.t.Helper()
	return run(s.t, s.dir, "", strings.Fields("user "+arguments), 0, holds...)
}

func expectEqual[Value comparable](t *testing.T, what string, got, want Value) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func modify(dn, attribute, value string) string {
	return fmt.Sprintf("dn: %s\nchangetype: modify\nreplace: %s\n%[2]s: %s\n\n", dn, attribute, value)
}
