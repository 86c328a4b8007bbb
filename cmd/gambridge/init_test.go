package main

import (
	"encoding/json"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// field reads one of GAM's from what init has printed.
func field(t *testing.T, output, name string) string {
	t.Helper()
	found := regexp.MustCompile(`(?m)^  ` + name + ` +(.+)$`).FindStringSubmatch(output)
	if found == nil {
		t.Fatalf("no %s in:\n%s", name, output)
	}
	return found[1]
}

// serveWritten runs the file that init wrote, as it is.
func serveWritten(t *testing.T, dir, address string) {
	testserver.NewProcess(t, address, harness.Program(t),
		"serve", "--config", filepath.Join(dir, "gambridge.yaml")).Start(t)
}

func TestInitProposesFromAGeneXusTable(t *testing.T) {
	db, dir := testserver.PostgreSQL(t), t.TempDir()
	db.Exec(t, `CREATE TABLE "Facturas" (id int);
		CREATE TABLE "Usuarios" ("UsuarioId" int, "UsuarioLogin" char(20), "UsuarioClave" char(80), "UsuarioKey" char(32), "UsuarioEstado" char(1));
		CREATE TABLE "UsuarioRol" AS SELECT 1 AS "UsuarioId", 'ventas' AS "RolNombre"`)
	for i, state := range []string{"A", "B", "I"} {
		db.Exec(t, `INSERT INTO "Usuarios" VALUES (?, ?, 'UBC03L6GAoxLpBYQPF781g==', ?, ?)`,
			i+1, "User"+state, testserver.RecordedKey, state)
	}
	harness.Run(t, dir, typed("postgres", db.DSN)+strings.Repeat("\n", 11)+typed("Español", "GeneXus 15 U12", "", "n"),
		[]string{"init"}, 0,
		`The table of users ["Usuarios"]`, "[encrypt64]", "holds A, B, I. Which mean active? [A]")
	harness.ExpectText(t, testserver.ReadFile(t, filepath.Join(dir, "gambridge.yaml")),
		"language: es", "item_names: gam15", "audit_file: 'audit.log'")
	harness.Run(t, dir, testserver.RecordedPassword, strings.Fields("login UserA --password-stdin"), 0, `"ventas"`)
	harness.Run(t, dir, testserver.RecordedPassword, strings.Fields("login UserB --password-stdin"), 1, "4 inactive")

	flags := []string{"init", "--config", "flags.yaml", "--driver", "PostgreSQL", "--dsn", db.DSN}
	harness.Run(t, dir, "", flags, 1, "name those that mean active with --active-values")
	harness.Run(t, dir, "", append(flags, "--active-values", "A"), 0, "password format encrypt64")
	harness.Run(t, dir, testserver.RecordedPassword,
		strings.Fields("login usera --password-stdin --config flags.yaml"), 0, `"ventas"`)
}

func TestInitKeepsTheGoodAnswers(t *testing.T) {
	db, dir := exampleUsers(t, testserver.MariaDB(t)), t.TempDir()
	// It is given up after a wrong column.
	harness.Run(t, dir, typed("MariaDB", db.DSN, "", "users", "", "nombre", "old_digest", "", "", "", "-", "", "s"),
		[]string{"init"}, 1, "FAIL  main user_query")
	output := harness.Run(t, dir, typed("", "", "", "", "", "login", "", "", "", "", "", "", ""),
		[]string{"init"}, 0, "Your earlier answers", "[old_digest]", "[sha256]")
	harness.ExpectAbsent(t, output, "AS email")
	harness.Run(t, dir, "ana-demo", strings.Fields("login ana --password-stdin"), 0)
	left, _ := os.ReadDir(dir)
	harness.ExpectEqual(t, "files", len(left), 1)
}

func TestInitMakesACertificateThatOthersCanTrust(t *testing.T) {
	db, dir, address := exampleUsers(t, testserver.SQLite(t)), t.TempDir(), testserver.FreeAddress(t)
	_, port, _ := strings.Cut(address, ":")
	output := harness.Run(t, dir, typed("sqlite", db.DSN, "", "", "", "", "", "", "",
		"0.0.0.0:"+port, "", "no", "https://x", "localhost"), []string{"init"}, 0,
		"is no host name", "certutil -addstore Root gambridge.crt", "keytool")
	harness.ExpectEqual(t, "GAM's fields",
		field(t, output, "Server name")+" "+field(t, output, "Secure protocol"), "localhost Yes")
	expectPrivate(t, filepath.Join(dir, "gambridge.key"))
	testserver.WriteFile(t, dir, "gambridge.yaml",
		strings.Replace(testserver.ReadFile(t, filepath.Join(dir, "gambridge.yaml")), "0.0.0.0:"+port, address, 1))
	serveWritten(t, dir, address)
	harness.Run(t, dir, "ana-demo", strings.Fields(
		"login ana --password-stdin --config gambridge.yaml --ca-file gambridge.crt --url https://localhost:"+port+"/gam"), 0)
	openssl(t, "s_client", "-connect", address, "-CAfile",
		filepath.Join(dir, "gambridge.crt"), "-verify_hostname", "localhost", "-verify_return_error")
	harness.ExpectText(t, testserver.ReadFile(t, filepath.Join(dir, "audit.log")), `"account":"ana"`)
}

func TestInitsSingleSignOnHasRolesAndSignOut(t *testing.T) {
	d, dir, address := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{}), t.TempDir(), testserver.FreeAddress(t)
	d.Apply(t, testserver.OpenLDAPUser("ana", right, "mail: ana@example.test")+testserver.OpenLDAPGroup("sales", "ana"))
	output := harness.Run(t, dir, typed("OpenLDAP", d.URL, d.CertFile, testserver.OpenLDAPService,
		right, address, "", "", "y", "", "https://shop.test/app/", "", "", ""),
		[]string{"init"}, 0, "GAMRemote")
	harness.ExpectAbsent(t, harness.Run(t, dir, "", strings.Fields("check --user ana"), 0), "warn  idp", "warn  ana")
	serveWritten(t, dir, address)
	home, provider, browser := field(t, output, "Local site URL"), field(t,
		output, "Remote server URL")+"/oauth/gam/", harness.NewBrowser(t)
	client := url.Values{"client_id": {field(t, output, "Client ID")}, "redirect_uri": {home + "/oauth/gam/callback"}}
	page := browser.Open(provider + "signin?response_type=code&state=s&" + client.Encode())
	client.Set("code", browser.Submit(page, "username", "ana", "password", right).Query().Get("code"))
	client.Set("client_secret", field(t, output, "Client secret"))
	client.Set("grant_type", "authorization_code")
	var tokens harness.Reply
	testserver.Check(t, json.Unmarshal([]byte(browser.SendForm(provider+"access_token", client).Body), &tokens))
	browser.Header.Set("Authorization", tokens.Access)
	harness.ExpectText(t, browser.Open(provider+"userinfo").Body, `"roles":["sales"]`)
	signOut := url.Values{
		"oauth": {"signout"}, "client_id": client["client_id"],
		"token": {tokens.Access}, "redirect_uri": {home + "/"}, "first_call": {"1"},
	}
	harness.ExpectEqual(t, "where the sign-out ends",
		browser.Open(provider+"signout?"+signOut.Encode()).Location, "https://shop.test/app/")
	harness.ExpectEqual(t, "the token afterwards", browser.Open(provider+"userinfo").Status, 401)

	harness.Run(t, dir, right,
		[]string{"init", "--config", "flags.yaml", "--url", d.URL, "--ca-file", d.CertFile, "--bind-dn", testserver.OpenLDAPService,
			"--password-stdin", "--sso-application", "https://shop.test"}, 0, "GAMRemote")
	harness.Run(t, dir, "", strings.Fields("check --user ana --config flags.yaml"), 0, `"roles":["sales"]`)
}

func TestInitKeepsNoPasswordAndTakesNoneForClearText(t *testing.T) {
	db, dir := exampleUsers(t, testserver.SQLite(t)), t.TempDir()
	harness.Run(t, dir, typed("postgres", "postgres://gam:Pa%ss-hush@127.0.0.1/erp", ""), []string{"init"}, 1)
	harness.ExpectAbsent(t, testserver.ReadFile(t, filepath.Join(dir, "gambridge.yaml.answers")), "hush")
	db.Exec(t, "UPDATE users SET pass = 'abJnggxhB/yWI'")
	harness.Run(t, dir, typed("sqlite", db.DSN, "", "", "", "", "", "", ""),
		[]string{"init"}, 1, "answer clear", "FAIL  main users")
}

func TestInitGuessesNothingThatDecidesWhoGetsIn(t *testing.T) {
	db, dir := testserver.SQLite(t), t.TempDir()
	db.Exec(t, `CREATE TABLE users AS WITH RECURSIVE n(i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n WHERE i < 299)
		SELECT i % 200 AS id, 'u' || i AS login, '{noop}x' AS pass, 1 AS is_approved, 1 AS is_active FROM n`)
	flags := []string{"init", "--driver", "sqlite", "--dsn", db.DSN}
	harness.Run(t, dir, "", flags, 1, "it is not clear which columns")
	harness.Run(t, dir, typed("sqlite", db.DSN, "", "", "", "", "", "", "", "is_active"), []string{"init"}, 1,
		"the names do not make that clear", "is_active AS active", "several rows have the same id")
	db.Exec(t, "ALTER TABLE users DROP COLUMN is_approved")
	harness.Run(t, dir, "", flags, 1, "several rows have the same id")
}

// typed is what someone answers to init.
func typed(answers ...string) string { return strings.Join(answers, "\n") + "\n" }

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
