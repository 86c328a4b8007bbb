package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// typed is what someone answers to init.
func typed(answers ...string) string { return strings.Join(answers, "\n") + "\n" }

// expectFixes makes each mistake in a sound configuration, and expects check to fail with the fix.
func expectFixes(t *testing.T, sound string, mistakes [][3]string) {
	t.Helper()
	dir := t.TempDir()
	for _, m := range mistakes {
		if !strings.Contains(sound, m[0]) {
			t.Fatalf("no %q in:\n%s", m[0], sound)
		}
		testserver.WriteFile(t, dir, "gambridge.yaml", strings.Replace(sound, m[0], m[1], 1))
		harness.Run(t, dir, "", []string{"check"}, 1, "FAIL", m[2])
	}
}

func TestFirstLoginAgainstActiveDirectory(t *testing.T) {
	d, dir := testserver.Samba(t), t.TempDir()
	d.Apply(t, testserver.SambaUser("first", "first", right))
	harness.Run(t, dir, right,
		[]string{"init", "--url", d.URL, "--bind-dn", testserver.SambaService, "--password-stdin"}, 1, "untrusted CA")
	// The first try lacks the CA, and the next part has a wrong password. Each failure asks for its own part alone.
	answers := typed("Active Directory", d.URL, "", "", d.CertFile, testserver.SambaService, "typo", "sí", "", right, "")
	harness.Run(t, dir, answers, []string{"init"}, 0, "untrusted CA", "FAIL  main service bind",
		"is active-directory, with the base DN DC=ad,DC=example,DC=test", "Base URL                /gam\n")
	path := filepath.Join(dir, "gambridge.yaml")
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("%v, %v", info, err)
	}
	harness.Run(t, dir, "", []string{"check"}, 0, "main name:", "main connection:",
		"main TLS: TLS 1.", "main service bind:", "main search:")
	harness.Run(t, dir, right, []string{"login", `EXAMPLE\first`, "--password-stdin"},
		0, "entry     CN=first,", "Domain Users", "status    1 ok, from main")
	expectFixes(t, testserver.ReadFile(t, path), [][3]string{
		{"    ca_file:", "    #", "untrusted CA"},
		{
			"    ca_file:", "    tls_server_name: other.test\n    ca_file:",
			"wrong host name: use one that the certificate holds (127.77.",
		},
		{"ldaps://", "ldap://", "refuses a plain bind"},
		{d.URL, d.URL + ":389", "fix: check that the port speaks TLS"},
		{d.URL, "ldaps://" + testserver.FreeAddress(t), "that the server is running"},
		{right, "other", "check bind_dn"},
		{"svc-gam@", "pwexpired@", "the password has expired"},
		{"base_dn: '", "base_dn: 'OU=Nowhere,", "this server holds DC=ad"},
		{"active-directory", "openldap", "check base_dn, preset"},
		{"# properties: {Phone: telephoneNumber}", "properties: {Phone: telefono}", "no attribute telefono"},
		{"# roles: {Domain Admins", "roles: {Domain Admin", "there is no group Domain Admin"},
		{"# roles: {Domain Admins: admin, Sales: sales}", "required_group: Print Operators", "could log in"},
	})
}

func TestFirstLoginAgainstPostgreSQL(t *testing.T) {
	const password = `p@ss:'w/rd #1`
	db, dir := exampleUsers(t, testserver.PostgreSQL(t)), t.TempDir()
	db.Exec(t, "DROP ROLE IF EXISTS gam; CREATE ROLE gam LOGIN PASSWORD $$"+password+"$$; GRANT SELECT ON users TO gam")
	t.Cleanup(func() { _, _ = db.DB.Exec("DROP OWNED BY gam") })
	dsn := strings.Replace(db.DSN, "//postgres@", "//gam@", 1)
	harness.Run(t, dir, "", []string{"init", "--driver", "postgres", "--dsn", strings.Replace(dsn, "@", ":x@", 1)},
		1, "leave the password out")
	harness.Run(t, dir,
		strings.Join([]string{"postgrs", "PostgreSQL", dsn, password, "", "", "", "old_digest", "", "", "", "", "", "", ""},
			"\r\n"), []string{"init"}, 0, `did you mean "postgres"`)
	harness.Run(t, dir, "", []string{"check"}, 0, "columns: code, name, password_hash, salt, email, active, email_is_shared")
	harness.Run(t, dir, "ana-demo", strings.Fields("login ANA --password-stdin"), 0, `"Email": "ana@example.test"`)
	harness.Run(t, dir, "guess", strings.Fields("login ana --password-stdin"),
		1, "3 wrong_password", "does not match the stored one (sha256)")
	expectFixes(t, testserver.ReadFile(t, filepath.Join(dir, "gambridge.yaml")), [][3]string{
		{"FROM users", "FROM usuarios", `"usuarios" does not exist`},
		{"id AS code", "id", `no column "code"`},
		{"(:login)", "(:login) OR active = 'Y'", "its WHERE clause"},
		{"# roles_query", "roles_query", "permission denied"},
		{"gam:p", "gam:x", "correct the user, the password"},
	})
}

func TestInitEncryptsQueriesToSQLServer(t *testing.T) {
	certificate, dir := testserver.NewCertificate(t, "127.0.0.1"), t.TempDir()
	address := testserver.TDS{Certificate: &certificate, Answer: func(q testserver.TDSQuery) testserver.TDSAnswer {
		return testserver.TDSAnswer{IsEmpty: !q.Encrypted, Row: []testserver.TDSValue{
			testserver.NVarChar("code", "1"), testserver.NVarChar("password_hash", "{noop}secret"),
		}}
	}}.Start(t)
	harness.Run(t, dir, right, []string{
		"init", "--driver", "sqlserver", "--dsn", "sqlserver://gam@" + address,
		"--user-query", "SELECT :login", "--password-stdin",
	}, 0)
	harness.Run(t, dir, "secret", strings.Fields("login ana --password-stdin"), 0, "1 ok")
}
