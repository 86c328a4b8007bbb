package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// checks runs check on a configuration in a folder of its own.
func checks(t *testing.T, config string, exitCode int, holds ...string) string {
	t.Helper()
	dir := t.TempDir()
	testserver.WriteFile(t, dir, "gambridge.yaml", config)
	return harness.Run(t, dir, "", []string{"check"}, exitCode, holds...)
}

// contents sums up every file of a folder.
func contents(t *testing.T, dir string) (sums string) {
	paths, _ := filepath.Glob(filepath.Join(dir, "*"))
	for _, path := range paths {
		sums += fmt.Sprintf("%s %.8x\n", filepath.Base(path), sha256.Sum256([]byte(testserver.ReadFile(t, path))))
	}
	return sums
}

func TestCheckPassesOnlyIfSomeoneCouldLogIn(t *testing.T) {
	const md5 = "5f4dcc3b5aa765d61d8327deb882cf99"
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		config := plainEndpoint + tableOf(exampleUsers(t, db))
		checks(t, config, 0, "2 of the 2 names tried could log in with the right password; passwords are stored as bcrypt")
		checks(t, config+"    required_group: nobody\n", 1, "FAIL  users users: none of the 2 names tried could log in")
		db.Exec(t, "UPDATE users SET active = 'A'")
		db.Exec(t, "INSERT INTO users (id, login, pass, active) SELECT 501, 'bob', pass, 'B' FROM users")
		checks(t, config, 1, `"A" is neither yes nor no`, `"B" is neither yes nor no`, "active_values")
		config += "    active_values: [a]\n"
		checks(t, config, 0, "2 of the 3 names")
		bridge := harness.Serve(t, config).SOAP("/gam")
		harness.ExpectLogin(t, bridge, "ana", "ana-demo", 1)
		harness.ExpectLogin(t, bridge, "bob", "ana-demo", 4)

		db.Exec(t, "UPDATE users SET pass = ? WHERE id = 501", md5)
		checks(t, config, 0, "warn  users users: 1 would get status 9", "such as bob")
		db.Exec(t, "UPDATE users SET pass = ?", md5)
		harness.ExpectAbsent(t, checks(t, config, 1, "set password: {format: md5}"), md5)
		db.Exec(t, "DELETE FROM users")
		checks(t, config, 1, "there are none, so nobody can log in")
		other := strings.Replace(strings.TrimPrefix(tableOf(exampleUsers(t, testserver.SQLite(t))), "backends:\n"),
			"users:", "others:", 1)
		checks(t, strings.Replace(config, "[users]", "[users, others]", 1)+other, 0, "warn  users users: there are none")
	})
}

func TestCheckLooksFurtherForOneWhoCouldLogIn(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	db.Exec(t, `WITH RECURSIVE n(i) AS (SELECT 1000 UNION ALL SELECT i + 1 FROM n WHERE i < 1900)
		INSERT INTO users (id, login, pass, active) SELECT i, 'a' || i, '!', 'Y' FROM n`)
	db.Exec(t, "UPDATE users SET mail = NULL")
	checks(t, tableOf(db), 0, "1 of the")
	// What people type is not what the column holds, so nothing can be concluded.
	checks(t, strings.Replace(tableOf(db), "lower(:login) OR mail = :login", "substr(:login, 3)", 1),
		0, "warn  users users: none of the", "check --user")
}

func TestCheckFailsOnALargeTableWhereNobodyIsFound(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	db.Exec(t, `WITH RECURSIVE n(i) AS (SELECT 1000 UNION ALL SELECT i + 1 FROM n WHERE i < 7000)
		INSERT INTO users (id, login, pass, active) SELECT i, 'a' || i, (SELECT pass FROM users), 'A' FROM n`)
	checks(t, tableOf(db)+"    active_values: [Activo]\n", 1, "none of the 200 names tried")
	// The members of one group may well be few.
	checks(t, tableOf(db)+"    active_values: [A, Y]\n    required_group: sales\n", 0)
}

func TestCheckFindsTwoPeopleWithOneCode(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	db.Exec(t,
		"INSERT INTO users (id, login, pass, active, mail) SELECT 501, 'bob', pass, active, 'bob@example.test' FROM users")
	harness.ExpectAbsent(t, checks(t, tableOf(db), 0), "one user")
	shared := strings.Replace(tableOf(db), "id AS code", "7 AS code", 1)
	checks(t, shared, 1, "FAIL  users code: ana and bob both have the code 7")
	checks(t, strings.Replace(shared, ", mail AS email", "", 1), 0, "warn  users code: ana and bob")
}

func TestCheckFindsATypeThatWantsAnEmailWhichNoQueryFinds(t *testing.T) {
	table := tableOf(exampleUsers(t, testserver.SQLite(t)))
	byEmail := strings.TrimPrefix(staffOver(table, "identification: email", ""), plainEndpoint)
	checks(t, strings.Replace(byEmail, " OR mail = :login", "", 1), 1, "FAIL  staff identification")
	dir := t.TempDir()
	testserver.WriteFile(t, dir, "gambridge.yaml", byEmail)
	harness.Run(t, dir, "", strings.Fields("check --user ana"), 1, "identified by email")
	harness.Run(t, dir, "", strings.Fields("check --user ana@example.test"), 0, "would create the staff user ana")
}

func TestCheckSuggestsPostgreSQLsQuotes(t *testing.T) {
	db := testserver.PostgreSQL(t)
	db.Exec(t, `CREATE TABLE "Usuarios" AS SELECT 1 AS id, 'ana' AS "Login", '{noop}x' AS clave`)
	config := "backends: {users: {type: sql, driver: postgres, dsn: '" + db.DSN +
		"', user_query: 'SELECT id AS code, %s AS password_hash FROM %s WHERE %s = :login'}}"
	checks(t, fmt.Sprintf(config, `"Clave"`, "Usuarios", "Login"), 1,
		`write clave for "Clave", "Usuarios" for Usuarios, "Login" for Login`)
	checks(t, fmt.Sprintf(config, "clave", "“Usuarios”", "id"), 1, "curly quotes")
	checks(t, fmt.Sprintf(config, "clave", `"Usuarios"`, `"Login"`), 0)
}

func TestCheckAndLoginChangeNothing(t *testing.T) {
	dir := t.TempDir()
	config := "audit_file: audit.log\nlog: {file: server.log}\n" +
		staffOver(tableOf(exampleUsers(t, testserver.SQLite(t))), "", "")
	testserver.WriteFile(t, dir, "gambridge.yaml", config)
	tryAll := func(check, login string) {
		t.Helper()
		before := contents(t, dir)
		harness.Run(t, dir, "", strings.Fields("check --user ana"), 0, check)
		harness.Run(t, dir, "ana-demo", strings.Fields("login ana --password-stdin"), 0, login)
		harness.Run(t, dir, "guess", strings.Fields("login ana --password-stdin"), 1)
		harness.ExpectEqual(t, "the folder", contents(t, dir), before)
	}
	tryAll("gam.db is new", "the first login would create the staff user ana")
	testserver.WriteFile(t, dir, "gam.db",
		testserver.ReadFile(t, filepath.Join(testserver.Root(), "gamclient/testdata/format1.sqlite")))
	tryAll("gambridge serve will upgrade it", "it is the staff user ana")
	harness.Run(t, dir, "guess", strings.Fields("login nobody --type local --password-stdin"), 1)
	harness.Run(t, dir, "", strings.Fields("check --user nobody"), 1)
	testserver.Check(t, os.Remove(filepath.Join(dir, "gam.db")))
	harness.Run(t, dir, "", strings.Fields("user list"), 0, "gam.db is new")
	tryAll("the repository's GUID is", "in the repository: Sales")

	checks(t, strings.Replace(config, "gam.db", "nowhere/gam.db", 1), 1, "FAIL  repository database")
	checks(t, strings.Replace(config, "audit.log", "nowhere/audit.log", 1), 1, "FAIL  configuration log")
	db := testserver.PostgreSQL(t)
	checks(t, strings.Replace(config, "dsn: gam.db", "driver: postgres, dsn: '"+db.DSN+"'", 1), 0, "database is new")
	var tables int
	testserver.Check(t,
		db.DB.QueryRowContext(t.Context(), "SELECT count(*) FROM pg_tables WHERE tablename LIKE 'gambridge%'").Scan(&tables))
	harness.ExpectEqual(t, "tables", tables, 0)
}

func TestCheckNamesEachMissingStepOfARole(t *testing.T) {
	table := tableOf(exampleUsers(t, testserver.SQLite(t)))
	const head = "idp:\n  url: http://127.0.0.1:8080\n  secret: 0123456789abcdef0123456789abcdef\n"
	const applications = "  applications: [{client_id: shop, client_secret: k7Qp, redirect_uris: " +
		"[https://shop.test/cb]}]\n"
	checks(t, table+head+applications+
		"repository: {database: {dsn: gam.db}, authentication_types: [{name: staff, type: backends, backends: [users]}]}", 0,
		"the type staff sends none to applications; set its function", "repository has no roles",
		"add gam_user_roles to its scopes", "shop has no after_sign_out_uris")
	checks(t, strings.Replace(staffOver(table, "", ""), "external_id: sales", "external_id: Ventas", 1),
		0, "people tried have: sales, staff")
	checks(t, head+applications+"repository: {database: {dsn: gam.db}}",
		1, "no local user with a password, so nobody can log in")
}

func TestFollowingOneAccount(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	s := harness.Serve(t, staffOver(tableOf(db), "", ""))
	follow := func(name string, exitCode int, holds ...string) {
		t.Helper()
		harness.ExpectAbsent(t, harness.Run(t, s.Dir, "", []string{"check", "--user", name}, exitCode, holds...), "$2y$")
	}
	login := func(password string, exitCode int, holds ...string) {
		t.Helper()
		harness.Run(t, s.Dir, password, strings.Fields("login ana --password-stdin"), exitCode, holds...)
	}
	follow("Ana", 0, "password: stored as bcrypt", "status 1 from users, with the code 500 and the roles: sales, staff",
		"in the repository: Sales", "no such external_id: staff", "application shop: with the scopes", `"roles":["sales"]`)
	follow("nobody", 1, "nobody has that name")
	for range 6 {
		login("guess", 1, "3 wrong_password")
	}
	guid := s.UserInfo(s.LogIn("ana", "ana-demo", 0).Access).GUID // None of those has counted.
	s.User("block ana", "It does not cover", "a session that GAM has already")
	follow("ana", 1, "an administrator has blocked the user "+guid)
	login("ana-demo", 1, "4 inactive", "an administrator has blocked")
	s.User("unblock ana")
	for range 5 {
		s.LogIn("ana", "guess", 11)
	}
	follow("ana", 1, "status 8 throttled")
	s.User("unblock ana")
	db.Exec(t, "UPDATE users SET active = 'N'")
	follow("ana", 1, "status 4 inactive")
	db.Exec(t, "UPDATE users SET active = 'Y'")

	harness.Run(t, s.Dir, "long enough", strings.Fields("user add root --password-stdin --roles Sales"), 0)
	follow("root", 0, "stored as Argon2id", `"roles":["sales"]`)
	harness.Run(t, s.Dir, "long enough",
		strings.Fields("login root --type local --password-stdin"), 0, "it is the local user root")
	harness.Run(t, s.Dir, "guess", strings.Fields("login root --type local --password-stdin"), 1, "wrong password")
	s.User("show root", "none recorded")
}

func TestFollowingAnAccountOfActiveDirectory(t *testing.T) {
	d, dir := testserver.Samba(t), t.TempDir()
	d.Apply(t, testserver.SambaUser("followed", "followed",
		right)+testserver.SambaUser("gone", "gone", right, "userAccountControl: 514"))
	backend := fmt.Sprintf("backends:\n  users: {type: ldap, preset: active-directory, urls: [%s], ca_file: "+
		"%s, bind_dn: %s, bind_password: %s, base_dn: '%s'}\n",
		d.URL, d.CertFile, testserver.SambaService, right, d.BaseDN)
	testserver.WriteFile(t, dir, "gambridge.yaml", staffOver(backend, "", ""))
	harness.Run(t, dir, "", strings.Fields("check --user followed"), 0, "entry: CN=followed", "Domain Users")
	harness.Run(t, dir, "", strings.Fields("check --user gone"), 1, "the account is disabled")
	harness.Run(t, dir, "", strings.Fields("check --user pwexpired"), 1, "status 7")
	harness.Run(t, dir, "guess", strings.Fields("login followed --password-stdin"),
		1, "3 wrong_password", "the repository refuses")
	harness.ExpectEqual(t, "failed binds", d.Values(t, "CN=followed,CN=Users,$BASE", "badPwdCount")[0], "1")
}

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

func checkWith(t *testing.T, config string, exit int, want ...string) {
	t.Helper()
	dir := t.TempDir()
	testserver.WriteFile(t, dir, "gambridge.yaml", plainEndpoint+config)
	harness.Run(t, dir, "", []string{"check"}, exit, want...)
}

func TestCheckNamesASecondFactorRoleThatNobodyHas(t *testing.T) {
	table := tableOf(exampleUsers(t, testserver.SQLite(t)))
	for id, isWarned := range map[string]bool{"sales": false, "slaes": true, "Sales": true} {
		dir := t.TempDir()
		testserver.WriteFile(t, dir, "gambridge.yaml", strings.Replace(staffOver(table, "second_factor_roles: [Sales]", ""),
			"external_id: sales}", "external_id: "+id+"}, {name: Staff, external_id: staff}", 1))
		output := harness.Run(t, dir, "", []string{"check"}, 0)
		harness.ExpectEqual(t, id, strings.Contains(output, "nobody who was tried has the role Sales"), isWarned)
	}
}

func TestCheckNoticesThatSecondFactorsCannotBeRead(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "second_factor: required", staffOnA, portalOnA)
	c.enrol("ana")
	c.try("portal", "ana", 410)
	harness.ExpectAbsent(t, c.run("check", 0), "cannot be read")
	c.Configure(strings.Replace(c.config([]string{staffOnA}), "secret: 0123", "secret: 3210", 1))
	c.run("check", 0, "warn  repository second factor: the stored second factors of 2 users cannot be read")
}
