package main

import (
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestARenamedBackendWaitsForADecision(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		c := newOffice(t, store, "", staffOnA)
		c.run("source list", 0, "No source")
		ana := c.guid("staff", "ana")
		c.User("block carl")
		c.tables.Exec(t, "INSERT INTO a (id, login) VALUES (20, 'new')")

		c.backends[0] = "erp"
		employees := "{name: employees, type: backends, backends: [erp]}"
		c.change(employees)
		harness.ExpectText(t, c.Log(), "source needs a decision")
		c.run("check", 0, "warn  repository sources: a has stored links", "source rename a NEW_NAME")
		c.try("employees", "ana", 5)
		harness.ExpectText(t, c.Log(), "gambridge source rename a erp")
		c.try("employees", "carl", 10)
		harness.ExpectLogin(t, c.SOAP("/gam"), "carl", right, 4)
		c.try("employees", "new", 0)
		c.run("source list --json", 0, `"name": "a"`, `"links": 2`, `"configured": false`, `"name": "erp"`)

		c.run("source rename a typo", 1, "no other backend")
		c.run("source rename typo erp", 1, "no source called")
		c.run("source trust erp", 1, "remote provider")
		c.run("source rename a erp", 0, "Links: 2")
		harness.ExpectEqual(t, "ana", c.guid("employees", "ana"), ana)
		c.try("employees", "carl", 10)
		harness.ExpectAbsent(t, c.run("check", 0)+c.run("source list", 0, "erp   backend  3      ok"), "stored links")
	})
}

func TestABackendCanBeRenamedBeforeTheFileIsChanged(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA)
	ana := c.guid("staff", "ana")
	c.run("source rename a erp", 0, "does not have that name yet")
	c.try("staff", "ana", 5)
	c.backends[0] = "erp"
	c.change(staffOn("erp"))
	harness.ExpectEqual(t, "ana", c.guid("staff", "ana"), ana)
}

func TestTwoSourcesThatShareAnIDAreNotMerged(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOn("a, b"))
	ana, bob := c.guid("staff", "ana"), c.guid("staff", "bob")
	c.run("source rename a b", 1, "both sources have the id")
	harness.ExpectEqual(t, "their users", c.guid("staff", "ana")+c.guid("staff", "bob"), ana+bob)
}

func TestAForgottenBackendLeadsToNobody(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA)
	signedIn := c.try("staff", "ana", 0)
	ana := c.UserInfo(signedIn.Access).GUID
	c.User("block carl")
	c.backends = []string{"crm", "b"}
	c.change(staffOn("crm"))
	c.try("staff", "bob", 5)
	c.run("source forget a", 0, "Links: 2", "Of those users, 1 are blocked")
	harness.ExpectEqual(t, "bob has ana's user", c.guid("staff", "bob") == ana, false)
	c.Expect("ana's session", c.UserInfo(signedIn.Access), 102)
	harness.ExpectAbsent(t, c.User("show ana", ana), "link", "external id")
}

func TestADirectorysPeopleSurviveARenameWithoutACommand(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right))
	config := staffOver(ldapBackend(d), askAlways, "")
	s := harness.Serve(t, config)
	signedIn := s.LogIn("ana", right, 0)
	ana := s.UserInfo(signedIn.Access).GUID
	s.Reload(strings.NewReplacer("[users]", "[corp]", "  users:", "  corp:").Replace(config))
	harness.ExpectEqual(t, "her session", s.UserInfo(signedIn.Access).GUID, ana)
	harness.ExpectEqual(t, "her next login", s.UserInfo(s.LogIn("ana", right, 0).Access).GUID, ana)
	harness.ExpectAbsent(t, harness.Run(t, s.Dir, "", strings.Fields("source list"), 0, "corp"), "users")
}

func TestARenameInTwoStepsKeepsABlock(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA)
	c.User("block ana")
	c.try("staff", "carl", 0)
	c.backends = []string{"a", "a", "erp", "a"}
	c.change(staffOnA)
	c.backends = c.backends[2:]
	c.change("{name: portal, type: backends, backends: [erp]}")
	harness.ExpectLogin(t, c.SOAP("/gam"), "ana", right, 4)
	c.try("portal", "carl", 5)
	c.run("source rename a erp", 0)
	c.try("portal", "carl", 0)
}
