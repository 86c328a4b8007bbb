package ldap_test

import (
	"os"
	"slices"
	"testing"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/conformance"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

var (
	expect = conformance.Expect
	group  = testserver.OpenLDAPGroup
)

func TestMain(m *testing.M) { os.Exit(testserver.Main{M: m}.Run()) }

func user(uid string, more ...string) string { return testserver.OpenLDAPUser(uid, right, more...) }

func startOpenLDAP(t *testing.T, options testserver.OpenLDAPOptions, ldif string) (*testserver.Directory, ldap.Config) {
	t.Helper()
	d := testserver.StartOpenLDAP(t, options)
	if ldif != "" {
		d.Apply(t, ldif)
	}
	return d, ldap.Config{
		Preset: ldap.OpenLDAP, URLs: []string{d.URL}, TLS: d.Trust(),
		BindDN: testserver.OpenLDAPService, BindPassword: right, BaseDN: "ou=people," + d.BaseDN,
	}
}

func open(t *testing.T, config ldap.Config) *ldap.Backend {
	t.Helper()
	backend, err := ldap.New(config)
	testserver.Check(t, err)
	t.Cleanup(func() { _ = backend.Close() })
	return backend
}

func expectRoles(t *testing.T, backend contract.Authenticator, name string, want ...string) {
	t.Helper()
	if got := expect(t, backend, name, right, contract.StatusOK).User.Roles; !slices.Equal(got, want) {
		t.Errorf("the roles of %s are %.200q, want %.200q", name, got, want)
	}
}

// personLines returns the LDIF lines that both directories spell alike, and records the person's groups.
func personLines(person conformance.Person, groups map[string][]string) []string {
	var ldif []string
	for _, field := range [][2]string{
		{"givenName", person.FirstName}, {"mail", person.Email}, {"telephoneNumber", person.Phone},
	} {
		if field[1] != "" {
			ldif = append(ldif, field[0]+": "+field[1])
		}
	}
	for _, name := range person.Groups {
		groups[name] = append(groups[name], person.Login)
	}
	return ldif
}
