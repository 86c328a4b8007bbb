package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

// TestMain puts this test binary on PATH as gambridge.
func TestMain(m *testing.M) {
	// The race detector otherwise waits a second at each exit.
	_ = os.Setenv("GORACE", "atexit_sleep_ms=0 halt_on_error=1")
	testscript.Main(testserver.Main{M: m}, map[string]func(){"gambridge": main})
}

// exampleUsers fills a database with the examples' tables, whose user is ana with the password ana-demo.
func exampleUsers(t *testing.T, db testserver.Database) testserver.Database {
	t.Helper()
	for statement := range strings.SplitSeq(strings.TrimSuffix(example(t, "users.sql"), ";\n"), ";\n") {
		db.Exec(t, statement)
	}
	return db
}

func example(t *testing.T, name string) string {
	t.Helper()
	return testserver.ReadFile(t, filepath.Join(testserver.Root(), "examples", name))
}

func TestScripts(t *testing.T) {
	users := testserver.ReadFile(t, exampleUsers(t, testserver.SQLite(t)).DSN)
	testscript.Run(t,
		testscript.Params{Dir: "testdata/script", RequireExplicitExec: true, Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", os.Getenv("GORACE"))
			return os.WriteFile(filepath.Join(env.WorkDir, "users.db"), []byte(users), 0o600)
		}})
}

// sqlBackend is the examples' table as the backend users.
func sqlBackend(db testserver.Database) string {
	return "backends:\n  users:\n    type: sql\n    driver: " + db.Driver +
		"\n    dsn: '" + db.DSN + "'\n    password: {format: sha256, salt_order: salt_first}\n" +
		"    user_query: SELECT id AS code, login AS name, old_digest AS password_hash, " +
		"salt FROM users WHERE login = :login\n"
}

// ldapBackend is one or more OpenLDAP servers as the backend users.
func ldapBackend(servers ...*testserver.Directory) string {
	var urls []string
	for _, d := range servers {
		urls = append(urls, d.URL)
	}
	return "backends:\n  users:\n    type: ldap\n    preset: openldap\n    urls: [" + strings.Join(urls,
		", ") + "]\n    ca_file: " + servers[0].CertFile +
		"\n    bind_dn: " + testserver.OpenLDAPService + "\n    bind_password: " + right +
		"\n    base_dn: ou=people," + servers[0].BaseDN + "\n"
}

const plainEndpoint = "endpoints: [{path: /gam, backends: [users]}]\n"
