package main

import (
	"path/filepath"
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

// shopOver is a provider over the examples' table, with more for the section idp.
func shopOver(t *testing.T, idp string) string {
	return plainEndpoint + tableOf(exampleUsers(t, testserver.SQLite(t))) +
		"repository: {database: {dsn: gam.db}, authentication_types: [{name: staff, type: backends, backends: [users]}], " +
		"default_authentication_type: staff}\n" +
		idpHead + "    - {client_id: shop, password_grant: true, redirect_uris: [https://shop.test/callback],\n" +
		"       client_secret: '" + harness.SecretOf("shop") + "'}\n" + idp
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

// tableOf is the examples' table with its state, its roles and the column pass under the format auto.
func tableOf(db testserver.Database) string {
	return "backends:\n  users:\n    type: sql\n    driver: " + db.Driver + "\n    dsn: '" + db.DSN + "'\n" +
		"    user_query: SELECT id AS code, login AS name, pass AS password_hash, active, " +
		"mail AS email FROM users WHERE lower(login) = lower(:login) OR mail = :login\n" +
		"    roles_query: SELECT role FROM user_roles WHERE user_id = :code ORDER BY place\n"
}

// provider has the applications shop and crm, with the harness's usual secrets and callbacks.
const provider = `idp:
  url: http://127.0.0.1:8080
  secret: 0123456789abcdef0123456789abcdef
  applications:
    - client_id: shop
      client_secret: s3cret +%shop
      redirect_uris: ["https://shop.test/callback"]
      scopes: [fullcontrol]
      password_grant: true
    - client_id: crm
      client_secret: s3cret +%crm
      redirect_uris: ["https://crm.test/callback"]
      sign_out_url: "https://crm.test/out"
`

func repositoryOn(t *testing.T, driver, dsn string) string {
	return loadTable(t, testserver.SQLite(t)) + provider +
		"repository:\n  database: {driver: " + driver + ", dsn: '" + dsn +
		"'}\n  authentication_types: [{name: staff, type: backends, backends: [users]}]\n"
}

const idpHead = "idp:\n  url: $URL\n  secret: 0123456789abcdef0123456789abcdef\n  applications:\n"

func onEachEngine(t *testing.T, test func(*testing.T, testserver.Database)) {
	t.Run("SQLite", func(t *testing.T) { test(t, testserver.SQLite(t)) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, testserver.PostgreSQL(t)) })
	t.Run("MariaDB", func(t *testing.T) { test(t, testserver.MariaDB(t)) })
}
