package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// office has two tables whose rows have the same numbers: 7 is ana in a, and bob in b.
type office struct {
	*harness.Site
	t      *testing.T
	tables testserver.Database
	// store is the repository's database. backends has pairs of a name and a table. more is for the section repository.
	store    testserver.Database
	backends []string
	more     string
}

const (
	staffOnA  = "{name: staff, type: backends, backends: [a]}"
	portalOnA = "{name: portal, type: backends, backends: [a]}"
)

func newOffice(t *testing.T, store testserver.Database, more string, types ...string) *office {
	c := &office{
		Site: harness.New(t), t: t, tables: testserver.SQLite(t), store: store, backends: []string{"a", "a", "b", "b"},
		more: more,
	}
	c.tables.Exec(t, `CREATE TABLE a (id INT, login TEXT, pass TEXT DEFAULT '`+right+`', mail TEXT, active INT DEFAULT 1);
		CREATE TABLE b (id INT, login TEXT, pass TEXT DEFAULT '`+right+`', mail TEXT, active INT DEFAULT 1);
		INSERT INTO a (id, login, mail) VALUES (7, 'ana', 'ana@corp.test'), (8, 'carl', 'carl@corp.test');
		INSERT INTO b (id, login, mail) VALUES (7, 'bob', 'bob@corp.test'), (9, 'carl', NULL)`)
	c.Clock = &testserver.Clock{}
	c.Serve(c.config(types))
	return c
}

func onEachStore(t *testing.T, test func(t *testing.T, store testserver.Database)) {
	t.Run("SQLite", func(t *testing.T) { test(t, testserver.SQLite(t)) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, testserver.PostgreSQL(t)) })
}

// config has an endpoint over the first backend. The tables take an email as the name, and do not return it.
func (c *office) config(types []string) string {
	text := "endpoints: [{path: /gam, backends: [" + c.backends[0] + "]}]\nbackends:\n"
	for i := 0; i < len(c.backends); i += 2 {
		text += fmt.Sprintf("  %s: {type: sql, driver: sqlite, dsn: '%s', password: {format: clear}, user_query: 'SELECT id "+
			"AS code, login AS name, pass AS password_hash, active FROM %s WHERE :login IN (login, mail)'}\n",
			c.backends[i], c.tables.DSN, c.backends[i+1])
	}
	return text + provider + fmt.Sprintf("repository:\n  database: {driver: %s, dsn: '%s'}\n  roles: [{name: Admin}]\n"+
		"  %s\n  authentication_types: [%s]\n", c.store.Driver, c.store.DSN, c.more, strings.Join(types, ", "))
}

func (c *office) change(types ...string) {
	c.Clock.Pass(time.Second)
	c.Reload(c.config(types))
}

func (c *office) try(through, name string, want int) harness.Reply {
	c.t.Helper()
	return c.LogIn(name, right, want, "authentication_type_name", through)
}

func (c *office) guid(through, name string) string {
	c.t.Helper()
	return c.UserInfo(c.try(through, name, 0).Access).GUID
}

func (c *office) run(arguments string, exitCode int, holds ...string) string {
	c.t.Helper()
	return harness.Run(c.t, c.Dir, "", strings.Fields(arguments), exitCode, holds...)
}

// enrol sets up a second factor through staff, and returns a function that gives the current code.
func (c *office) enrol(name string) (code func() string) {
	browser := harness.NewBrowser(c.t)
	page := browser.Submit(browser.Open(c.SignInURL("shop")),
		"authentication_type_name", "staff", "username", name, "password", right)
	secret := regexp.MustCompile(`secret=(\w+)`).FindStringSubmatch(page.Body)[1]
	code = func() string {
		code, err := totp.GenerateCode(secret, c.Clock.Now())
		testserver.Check(c.t, err)
		return code
	}
	harness.ExpectText(c.t, browser.Submit(page, "code", code()).Body, "recovery")
	c.Clock.Pass(time.Minute)
	return code
}

// sendCode finishes ana's password grant.
func (c *office) sendCode(through, code string, want int) {
	c.t.Helper()
	c.LogIn("ana", code, want, "authentication_type_name", through, "use_2fa", "true", "otp_step", "2")
}

func staffOn(backends string) string {
	return "{name: staff, type: backends, backends: [" + backends + "]}"
}

func TestNoEditOfAChainChangesWhichUserAPersonHas(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		c := newOffice(t, store, askAlways, staffOn("a, b"))
		ana, carl, signedIn := c.guid("staff", "ana"), c.guid("staff", "carl"), c.try("staff", "ana", 0)
		c.change(staffOn("b, a"))
		harness.ExpectEqual(t, "ana's session under the new order", c.UserInfo(signedIn.Access).GUID, ana)
		c.try("staff", "carl", 49) // The namesake in b.

		c.backends = c.backends[2:]
		c.change(staffOn("b"))
		bob := c.guid("staff", "bob")
		harness.ExpectEqual(t, "bob has ana's user", bob == ana, false)
		c.Expect("ana's session without her table", c.UserInfo(signedIn.Access), 102)

		c.backends = []string{"a", "a", "b", "b"}
		c.change(staffOn("a, b"))
		harness.ExpectEqual(t, "all three", c.guid("staff", "ana")+c.guid("staff", "bob")+c.guid("staff", "carl"), ana+bob+carl)
	})
}

func TestASecondFactorHoldsThroughEveryType(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		c := newOffice(t, store, "", "{name: staff, type: backends, backends: [a], second_factor: required}", portalOnA)
		before := c.try("portal", "carl", 0)
		c.enrol("carl")
		c.Expect("carl's session from before he enrolled", c.UserInfo(before.Access), 102)

		code := c.enrol("ana")
		c.try("portal", "ana", 410)
		c.sendCode("portal", code(), 0)
		c.try("staff", "ana", 410)
		c.sendCode("staff", code(), 455) // It is spent for both users.
		c.Clock.Pass(time.Minute)
		for range 4 {
			c.sendCode("staff", "000000", 455)
		}
		c.try("portal", "ana", 410)
		c.User("reset-second-factor ana --type portal")
		c.try("portal", "ana", 0)
		c.try("staff", "ana", 483)
	})
}

func TestWrongCodesCountForThePerson(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "second_factor: required\n  lock_after: 2", staffOnA, portalOnA)
	code := c.enrol("ana")
	for _, through := range []string{"staff", "portal"} {
		c.try(through, "ana", 410)
		c.sendCode(through, "000000", 455)
	}
	c.sendCode("portal", code(), 420)
}

func TestABlockHoldsThroughEveryTypeAndEndpoint(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		c := newOffice(t, store, "", staffOnA, portalOnA, "{name: guests, type: backends, backends: [b]}")
		c.try("staff", "ana", 0)
		c.User("block ana", "blocked")
		c.try("portal", "ana", 10)
		c.try("guests", "bob", 0) // Row 7 of the other table.
		harness.ExpectLogin(t, c.SOAP("/gam"), "ana", right, 4)
		harness.ExpectLogin(t, c.SOAP("/gam"), "ana", "guess", 3)
		harness.ExpectLogin(t, c.SOAP("/gam"), "carl", right, 1)
		harness.Run(t, c.Dir, `{"Login":"ana","Password":"`+right+`"}`, []string{"custom"}, 0, `"WSStatus":4`)

		c.User("unblock ana")
		harness.ExpectLogin(t, c.SOAP("/gam"), "ana", right, 1)
		atPortal := c.try("portal", "ana", 0)
		c.User("deactivate ana") // The name of two users, who are one person.
		c.Expect("her session at the other type", c.UserInfo(atPortal.Access), 102)
		c.try("staff", "ana", 9)
		harness.ExpectLogin(t, c.SOAP("/gam"), "ana", right, 4)
		c.User("activate ana --type portal")
		c.try("staff", "ana", 0)
	})
}

func TestABlockThatWasSeenOutlastsTheDatabase(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA)
	c.User("block ana")
	harness.ExpectLogin(t, c.SOAP("/gam"), "ana", right, 4)
	c.store.Exec(t, "DROP TABLE gambridge_links")
	harness.ExpectLogin(t, c.SOAP("/gam"), "ana", right, 4)
	harness.ExpectLogin(t, c.SOAP("/gam"), "carl", right, 1)
}

func TestRenamingATypeKeepsItsPeople(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "second_factor: required", staffOnA)
	code := c.enrol("ana")
	ana := c.User("show ana --json")
	c.User("block carl")
	c.more = "second_factor: optional"
	c.change("{name: employees, type: backends, backends: [a]}")
	c.try("employees", "carl", 10)
	c.try("employees", "ana", 410)
	c.sendCode("employees", code(), 0)
	harness.ExpectEqual(t, "her GUID", strings.Split(c.User("show ana --json"), ",")[0], strings.Split(ana, ",")[0])
	harness.ExpectAbsent(t, c.User("show ana", "link employees"), "staff")
}

func TestABlockFindsThePersonUnderAnySpelling(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA, "{name: guests, type: backends, backends: [b]}")
	signedIn := c.try("staff", "ana", 0)
	c.User("add ana@corp.test --type staff")
	c.User("block ana@corp.test", "blocked", "link staff")
	c.try("staff", "ana", 10)
	c.Expect("her session", c.UserInfo(signedIn.Access), 102)
	c.User("unblock ana@corp.test")
	c.try("staff", "ana", 0)

	c.tables.Exec(t, "UPDATE b SET active = 0")
	c.User("block bob@corp.test", "bob", "blocked") // He has no user yet, and his row is disabled.
	c.tables.Exec(t, "UPDATE b SET active = 1")
	c.try("guests", "bob", 10)

	c.User("add robert --type guests")
	c.run("user block robert", 1, "nobody called")
	c.User("show robert", "active")
	c.run("user block nobody", 1, "there is no user")
	c.run("user block carl", 1, "name the type")
	c.User("block carl --type guests")
	c.try("guests", "carl", 10)
	c.run("user block carl", 1, "name the type") // One of the two has a user now.
	c.try("staff", "carl", 0)

	c.tables.Exec(t, "UPDATE a SET id = 70 WHERE id = 7")
	c.run("user block ana", 1, "is another person")
	c.User("add dora --type staff")
	c.tables.Exec(t, "DROP TABLE a")
	c.run("user block dora", 1, "nothing was changed")
	c.User("block ana", "blocked") // Her link is enough.
}

func TestBlockingALocalUserReachesThePersonWhoWouldBecomeThem(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", "{name: staff, type: backends, backends: [a], impersonate: local}", portalOnA)
	harness.Run(t, c.Dir, right, strings.Fields("user add ana --password-stdin"), 0)
	c.User("block ana")
	c.try("portal", "ana", 10)
	harness.ExpectLogin(t, c.SOAP("/gam"), "ana", right, 4)
}

func TestABlockInADirectoryHoldsWithAndWithoutTheDomain(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("bob", right)+testserver.OpenLDAPUser("eve", right))
	s := harness.Serve(t, staffOver(ldapBackend(d)+"    domains: [CORP, corp.example]\n", "", ""))
	for name, spelling := range map[string]string{"bob": `CORP\bob`, "eve": "eve@corp.example"} {
		s.User("add " + spelling + " --type staff")
		s.User("block "+spelling, "blocked")
		for _, typed := range []string{name, `CORP\` + name, name + "@corp.example"} {
			s.LogIn(typed, right, 10)
			harness.ExpectLogin(t, s.SOAP("/gam"), typed, right, 4)
		}
		s.User("unblock " + spelling)
		s.LogIn(name, right, 0)
	}

	direct := regexp.MustCompile(`    bind_dn: .*\n.*\n`).ReplaceAllString(ldapBackend(d),
		"    user_dn: 'uid={login},ou=people,"+d.BaseDN+"'\n    domains: [CORP]\n")
	s = harness.Serve(t, staffOver(direct, "", ""))
	harness.Run(t, s.Dir, "", strings.Fields("user block bob"), 1, "add the user first")
	s.User(`add CORP\bob --type staff`)
	harness.Run(t, s.Dir, "", strings.Fields(`user block CORP\bob`), 1, `the name "bob"`)
	s.User("add bob --type staff")
	s.User("block bob", "Warning", "blocked")
	s.LogIn(`CORP\bob`, right, 10)
}

func TestALocalPasswordDoesNotOutliveItsSource(t *testing.T) {
	const impersonating = "type: backends, backends: [a], impersonate: local}"
	c := newOffice(t, testserver.SQLite(t), askAlways, "{name: staff, "+impersonating)
	for _, name := range []string{"ana", "admin"} {
		harness.Run(t, c.Dir, right, []string{"user", "add", name, "--password-stdin"}, 0)
	}
	c.try("staff", "ana", 0)
	c.Clock.Pass(time.Second)
	signedIn := c.try("local", "ana", 0)
	c.tables.Exec(t, "UPDATE a SET active = 0")
	c.Clock.Pass(time.Second)
	c.Expect("her local session", c.UserInfo(signedIn.Access), 102)
	c.try("local", "ana", 9)
	c.try("local", "admin", 0)
	c.change("{name: employees, " + impersonating)
	c.try("local", "ana", 9)
	_, err := c.OpenRepository().ChangePassword(t.Context(), "ana", right, "another password")
	harness.ExpectText(t, fmt.Sprint(err), "error 9")
	c.change()
	c.try("local", "ana", 9) // The source's last word holds.
	c.change("{name: employees, " + impersonating)
	c.tables.Exec(t, "UPDATE a SET active = 1")
	c.try("local", "ana", 0)
	c.tables.Exec(t, "DROP TABLE a")
	c.Clock.Pass(time.Second)
	c.try("local", "ana", 40)
	c.try("local", "admin", 0)
}

func TestTheCodeStepAsksTheSource(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "second_factor: required\n  recheck_after: 1s", staffOnA)
	code := c.enrol("ana")
	c.try("staff", "ana", 410)
	c.tables.Exec(t, "UPDATE a SET active = 0")
	c.Clock.Pass(1200 * time.Millisecond)
	c.sendCode("staff", code(), 412)

	c.tables.Exec(t, "UPDATE a SET active = 1")
	c.try("staff", "ana", 410)
	c.tables.Exec(t, "ALTER TABLE a RENAME TO away")
	c.Clock.Pass(1200 * time.Millisecond)
	c.sendCode("staff", code(), 40)
	c.tables.Exec(t, "ALTER TABLE away RENAME TO a")
	c.sendCode("staff", code(), 0)
}

func TestAFirstPasswordIsBarredOnlyWhereItFailed(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA)
	for i := range 10 {
		c.try("local", fmt.Sprint("newcomer", i), 11)
	}
	c.try("staff", "ana", 0)
	for i := range 10 {
		c.try("staff", fmt.Sprint("stranger", i), 11)
	}
	c.try("staff", "ana", 10)
}

func TestABlockFailsIfTheNameIsAlsoSomebodyElses(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA, "{name: corp, type: oidc, issuer: 'http://127.0.0.1:9', "+
		"client_id: x, client_secret: x}")
	harness.Run(t, c.Dir, right, strings.Fields("user add ana --password-stdin"), 0)
	c.User("add carl --no-password")
	for _, name := range []string{"ana", "carl"} {
		c.run("user block "+name, 1, "is another person at the type staff")
		c.User("block "+name+" --type local", "blocked")
		c.try("staff", name, 0)
	}
	c.User("add eve --type corp")
	c.User("block eve", "Warning: the type corp cannot look", "blocked")
}

func TestABlockWithoutALinkHoldsByName(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA, portalOnA, "{name: guests, type: backends, backends: [b]}")
	c.try("portal", "ana", 0)
	c.Reload(strings.Replace(c.config([]string{staffOnA}), "(login, mail)", "(login, mail) AND :param_site IS NOT NULL", 1))
	c.User("add carl --type staff")
	c.User("block carl", "Warning", "blocked") // Earlier releases stored every such block without a link.
	c.User("add ana@corp.test --type staff")
	c.User("block ana@corp.test", "Warning", "blocked")
	c.change(staffOnA, portalOnA, "{name: guests, type: backends, backends: [b]}")
	c.try("portal", "carl", 10)
	harness.ExpectLogin(t, c.SOAP("/gam"), "carl", right, 4)
	c.try("guests", "carl", 0)
	c.try("portal", "ana@corp.test", 10) // She has a user there.
	c.change("{name: employees, type: backends, backends: [a]}")
	c.try("employees", "carl", 10)
}

func TestALinkMovesWithItsUsersBlockAndSecondFactor(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "second_factor: required", staffOnA)
	c.enrol("ana")
	c.User("block ana")
	c.User("add asosa --type staff")
	c.User("link asosa staff 7", "blocked", "enrolled")
	c.User("delete ana")
	c.try("staff", "ana", 10)
}

func TestAnotherTypeDoesNotTakeARenamedTypesUser(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA, portalOnA)
	ana := c.guid("staff", "ana")
	c.change("{name: employees, type: backends, backends: [a]}", portalOnA)
	harness.ExpectEqual(t, "portal has her user", c.guid("portal", "ana") == ana, false)
	harness.ExpectEqual(t, "at the renamed type", c.guid("employees", "ana"), ana)
}

func TestATypeThatIsReplacedInStepsHandsItsUsersOn(t *testing.T) {
	const employees = "{name: employees, type: backends, backends: [a]}"
	for _, steps := range [][][]string{{{staffOnA, employees}, {employees}}, {{employees}, {employees, portalOnA}}} {
		c := newOffice(t, testserver.SQLite(t), "", staffOnA)
		ana := c.guid("staff", "ana")
		c.change(steps[0]...)
		if c.change(steps[1]...); len(steps[1]) == 2 {
			c.try("portal", "ana", 0)
		}
		harness.ExpectEqual(t, fmt.Sprint(steps), c.guid("employees", "ana"), ana)
	}
}

func TestABlockUnderAnAliasReachesTheImpersonatedUser(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", "{name: staff, type: backends, backends: [a], impersonate: local}",
		"{name: guests, type: backends, backends: [b]}")
	c.User("add ana@corp.test --no-password")
	c.User("block ana@corp.test", "blocked")
	c.try("staff", "ana", 10)
	c.try("staff", "carl", 0)
	c.tables.Exec(t, "DROP TABLE b")
	c.User("block carl", "Warning: the type guests cannot look")
}

func TestALinkLeavesASecondFactorThatMayBeSomebodyElses(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "second_factor: required", "{name: staff, type: backends, backends: [a], impersonate: local}")
	harness.Run(t, c.Dir, right, strings.Fields("user add ana --password-stdin"), 0)
	c.enrol("ana")
	c.User("add asosa --no-password")
	harness.ExpectAbsent(t, c.User("link asosa staff 7"), "enrolled")
}

func TestABlockByNameStaysInItsOwnDirectory(t *testing.T) {
	corp, partners := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{}), testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	partners.Apply(t, testserver.OpenLDAPUser("bob", right))
	second := strings.Replace(ldapBackend(partners), "backends:\n  users:", "  partners:", 1)
	s := harness.Serve(t, strings.Replace(staffOver(ldapBackend(corp)+second, "", ""), "[users]", "[partners]", 1))
	repository := s.OpenRepository()
	bob, err := repository.AddUser(t.Context(), gamclient.NewUser{AuthenticationType: "staff", Name: "bob"})
	testserver.Check(t, err)
	_, err = repository.UpdateUser(t.Context(), bob.GUID, gamclient.UserChange{Blocked: new(true)})
	testserver.Check(t, err)
	harness.ExpectLogin(t, s.SOAP("/gam"), "bob", right, 1)
}

func TestAGUIDChangesOnlyTheUserWhoIsLeftOverAfterALinkHasMoved(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", "{name: staff, type: backends, backends: [a], impersonate: local}")
	leftOver := c.guid("staff", "ana")
	c.User("add asosa --no-password")
	c.User("link asosa staff 7")
	c.User("deactivate "+leftOver, "inactive")
	harness.ExpectAbsent(t, c.User("show asosa"), "inactive")
}
