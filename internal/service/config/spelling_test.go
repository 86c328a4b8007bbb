package config

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const smallProvider = "repository: {database: {dsn: gam.db}}\nidp:\n  url: https://login.test\n  secret: " +
	"0123456789abcdef0123456789abcdef\n"

func parse(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse(text, t.TempDir())
	testserver.Check(t, err)
	return c
}

func TestColonsWithinBracketsAreText(t *testing.T) {
	c := parse(t, small+
		"    roles_query: SELECT :code\n    roles: {Ventas: [erp:ventas, staff], erp:jefes: erp:admin}\n\t\n"+smallProvider+
		"  applications: [{client_id: shop, client_secret: k7Qp, redirect_uris: [https://shop.example:8443/cb?a=1, "+
		"com.shop.app:/cb]}]\n")
	roles := []backends.RoleMapping{
		{Group: "Ventas", Role: "erp:ventas"}, {Group: "Ventas", Role: "staff"}, {Group: "erp:jefes", Role: "erp:admin"},
	}
	addresses := []string{"https://shop.example:8443/cb?a=1", "com.shop.app:/cb"}
	diff := cmp.Diff(roles, c.Backends[0].SQL.Mapping.Roles) + cmp.Diff(addresses, c.IDP.Applications[0].RedirectURIs)
	if diff != "" || len(c.Warnings) > 0 {
		t.Error(diff, c.Warnings)
	}
}

func TestAValueReadsTheSameWithAndWithoutBrackets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value := rapid.StringMatching(`[a-z][a-z0-9:/?=&@.\\#%+-]{0,12}[a-z0-9]`).Filter(func(v string) bool {
			return v != "null"
		}).Draw(t, "value")
		for _, form := range []string{"a:\n  b:\n    - %s", "a:\n  b: [%s]", "a: {b: [%s, x]}", "{a: {b: [\n %s\n ]}}"} {
			tree, problem := parseTree(fmt.Sprintf(form, value))
			if problem != nil || tree.entries[0].value.entries[0].value.items[0].text != value {
				t.Fatalf("%q: %v", form, problem)
			}
		}
	})
}

func TestWhatOnlyTheFirstReleaseCouldReadStillLoads(t *testing.T) {
	c := parse(t, small+"    roles_query: SELECT :code\n    roles: {Admins:admin}\nrepository: {database: "+
		"{dsn:gam.db}}\nlanguage: 'es'#comment\n")
	if c.Backends[0].SQL.Mapping.Roles[0] != (backends.RoleMapping{Group: "Admins", Role: "admin"}) ||
		!strings.HasSuffix(c.Repository.Database.DSN, "/gam.db") ||
		!strings.Contains(fmt.Sprint(c.Warnings), "is not valid YAML") {
		t.Errorf("%+v", c)
	}
}

func TestChoicesAsPeopleTypeThem(t *testing.T) {
	c := parse(t, `language: ES
log: {level: Warning, format: JSON}
endpoints: [{path: /a, backends: [a], language: pt-BR, item_names: GAM15, hide_unknown_users: Sí}]
backends:
  a: {type: LDAP, preset: Active Directory, urls: [ldaps://dc1], base_dn: dc=x, domains: [x], user_dn: '{login}@x', timeout: 10 S, properties: {phone: tel}}
  b: {type: Sql, driver: MariaDB, dsn: u@/d, user_query: 'SELECT :login', password: {format: SHA-256}}
`)
	directory, table, endpoint := c.Backends[0].LDAP, c.Backends[1].SQL, c.Endpoints[0]
	got := fmt.Sprint(c.Language, c.Log.Level, c.Log.JSON, endpoint.ItemNames,
		endpoint.HideUnknownUsers, endpoint.Messages[contract.StatusLocked],
		directory.Preset, directory.Timeout, directory.Mapping.Properties[0].ID, table.Driver, table.Password.Format)
	want := fmt.Sprint(contract.Spanish, slog.LevelWarn, true,
		"gam15", true, contract.StatusLocked.Message(contract.Portuguese),
		ldap.ActiveDirectory, 10*time.Second, contract.PropertyPhone, sql.MySQL, "sha256")
	if got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestPastedCharactersAreNamedWithTheirLine(t *testing.T) {
	query := func(text string) string { return strings.Replace(small, "SELECT 1 WHERE :login", text, 1) }
	for text, want := range map[string]string{
		query("SELECT\u00a01 WHERE :login"):                                "line 9: user_query: it has a no-break space (U+00A0)",
		query("|\n      SELECT 1\n      FROM t\n      WHERE\u200b :login"): "line 12: user_query: it has a zero-width space (U+200B)",
		small +
			"    roles_query: SELECT :code\u2009\n": "line 10: roles_query: it has an unusual space (U+2009)",
	} {
		if _, err := Parse(text, "."); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	c := parse(t,
		query("SELECT 1 WHERE :login")+"    roles_query: SELECT :code\n    roles:\n      Domain\u00a0Admins: admin\n")
	if !strings.Contains(fmt.Sprint(c.Warnings), "line 12: it has a no-break space") {
		t.Error(c.Warnings)
	}
}

func TestPlaceholdersAsSecretsGetAWarning(t *testing.T) {
	for secret, isPlaceholder := range map[string]bool{
		"SECOND_SECRET": true, "<secret>": true, "${SHOP_SECRET}": true,
		"%SECRET%": true, "changeme": true, "your-client-secret": true, "xxxx": true,
		"my-client-secret-goes-here": true, "CHANGE_THIS_TO_A_LONG_SECRET_123": true,
		"8F1C0A7E44B2D9E1": false, "k7Qp_Zx9": false, "secret-of-the-7-seas": false,
	} {
		c := parse(t,
			smallProvider+"  applications:\n    - {client_id: a, password_grant: true, client_secret: '"+secret+"'}\n")
		got := fmt.Sprint(c.Warnings)
		if strings.Contains(got, "line 6: client_secret looks like a placeholder") != isPlaceholder ||
			strings.Contains(got, secret) {
			t.Errorf("%s: %s", secret, got)
		}
	}
}

func TestADirectiveAndAListOfMergesAreRead(t *testing.T) {
	c := parse(t, "%YAML 1.2\n---\n<<: [{language: es, max_logins: 7}, {language: pt}]\n")
	if c.Language != contract.Spanish || c.MaxLogins != 7 || len(c.Warnings) > 0 {
		t.Errorf("%+v", c)
	}
}

func TestALogNeedsAFileOfItsOwn(t *testing.T) {
	_, err := Parse("audit_file: gam.db\nrepository: {database: {dsn: ./gam.db}}", ".")
	if !strings.Contains(fmt.Sprint(err), "line 1: audit_file: another setting") {
		t.Error(err)
	}
}
