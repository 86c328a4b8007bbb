package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestEverySpellingAndEveryWayInShareOneCount(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ok", right, "mail: o.k@example.test", "mail: alias@example.test"))
	s := harness.ServeProcess(t, "throttle: {failures: 3}\n"+staffOver(ldapBackend(d)+"    domains: [CORP]\n", "lock_after: 2", ""))
	s.LogIn("ok", "guess", 11)
	s.LogIn("ok", "guess", 11)
	s.LogIn(`CORP\ok`, right, 10)
	s.User(`unblock CORP\ok`, "is no user here", "(2) are cleared")
	harness.Run(t, s.Dir, "", strings.Fields("user unblock ok"), 1, "nobody has failed")
	s.LogIn("alias@example.test", "guess", 11)
	s.User("unblock ok", "(1) are cleared")
	s.LogIn(`CORP\ok`, right, 0)

	// The endpoint has the looser limit, over the same count.
	s.LogIn("alias@example.test", "guess", 11)
	harness.ExpectLogin(t, s.SOAP("/gam"), "alias@example.test", "guess", 3)
	s.LogIn("ok", right, 10)
	custom := func(password, want string) {
		t.Helper()
		harness.Run(t, s.Dir, `{"Login":"alias@example.test","Password":"`+password+`"}`, []string{"custom"}, 0, want)
	}
	custom("guess", `"WSStatus":3`)
	s.Process.Kill()
	s.Start()
	harness.ExpectLogin(t, s.SOAP("/gam"), "ok", right, 8)
	custom(right, `"WSStatus":8`)
	s.User("unblock ok")
	harness.ExpectLogin(t, s.SOAP("/gam"), "ok", right, 1)
	s.LogIn("ok", right, 0)
}

func TestRealAndInventedNamesGetOneAnswer(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right)+testserver.OpenLDAPUser("bob", right))
	config := "throttle: {failures: 3, same_password: 0}\n" + staffOver(ldapBackend(d)+"    domains: [CORP]\n", "", "")
	s := harness.Serve(t, strings.Replace(config, "backends: [users]}]",
		"backends: [users]}, {path: /hidden, backends: [users], hide_unknown_users: true}]", 1))
	problem := regexp.MustCompile(`role="alert">(\w+ \w+)`)
	for _, name := range []string{"ana", "zed"} {
		browser, shown := harness.NewBrowser(t), ""
		for _, typed := range []string{name, `CORP\` + name, strings.ToUpper(name), name + "@corp"} {
			page := browser.Open(s.SignInURL("shop"))
			shown += problem.FindStringSubmatch(browser.Submit(page, "username", typed, "password", "guess").Body)[1] + ". "
		}
		harness.ExpectEqual(t, name, shown, "The user. The user. The user. Your account. ")
		harness.ExpectLogin(t, s.SOAP("/hidden"), name, "guess", 8)
	}
	for _, name := range []string{"bob", "yan"} {
		for range 3 {
			harness.ExpectLogin(t, s.SOAP("/hidden"), name, "guess", 3)
		}
		harness.ExpectLogin(t, s.SOAP("/hidden"), `CORP\`+name, "guess", 8)
	}
	for range 5 {
		harness.ExpectLogin(t, s.SOAP("/gam"), "nobody", "guess", 2)
	}
}

func TestHidingAtAType(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("locked", right, "pwdAccountLockedTime: 000001010000Z"))
	s := harness.Serve(t, staffOver(ldapBackend(d), "", ""))
	s.LogIn("locked", "guess", 10)
	s.Reload(staffOver(ldapBackend(d), "", "hide_unknown_users: true"))
	s.LogIn("locked", "guess", 11)
}

func TestOnePasswordOnManyAccountsIsBarredAtEveryWayToItsSource(t *testing.T) {
	table := loadTable(t, testserver.SQLite(t))
	for throttle, accounts := range map[string]int{"": 10, "throttle: {same_password: 3}\n": 3} {
		s := harness.Serve(t, throttle+staffOver(table, "", ""))
		harness.Run(t, s.Dir, "pw-39", strings.Fields("user add admin --password-stdin"), 0)
		for i := range accounts {
			harness.ExpectLogin(t, s.SOAP("/gam"), "u39", "pw-39", 1)
			if name, _ := loadUser(i); i%2 == 0 {
				harness.ExpectLogin(t, s.SOAP("/gam"), name, "pw-39", 3)
			} else {
				s.LogIn(name, "pw-39", 11)
			}
		}
		s.Reload(throttle + staffOver(table, "", ""))
		harness.ExpectLogin(t, s.SOAP("/gam"), "u39", "pw-39", 8)
		s.LogIn("admin", "pw-39", 0, "authentication_type_name", "local")
		s.LogIn("u39", "pw-39", 10)
		harness.ExpectLogin(t, s.SOAP("/gam"), "u1", "pw-1", 1)
		s.Reload("throttle: {same_password: 0}\n" + staffOver(table, "", ""))
		harness.ExpectLogin(t, s.SOAP("/gam"), "u39", "pw-39", 1)
		harness.ExpectEqual(t, "the password in the log", strings.Contains(s.Log(), "pw-39"), false)
	}
}

func TestAReloadAppliesNewLimits(t *testing.T) {
	base := plainEndpoint + loadTable(t, testserver.SQLite(t))
	s := harness.Serve(t, base)
	harness.ExpectLogin(t, s.SOAP("/gam"), "u1", "guess", 3)
	s.Reload(base + "throttle: {failures: 1}\n")
	harness.ExpectLogin(t, s.SOAP("/gam"), "u1", "pw-1", 8)
	s.Reload(base + "throttle: {failures: 1, window: 1ns}\n")
	harness.ExpectLogin(t, s.SOAP("/gam"), "u1", "pw-1", 1)
	s.Reload(staffOver(loadTable(t, testserver.SQLite(t)), "lock_after: 1\n  lock_for: 1ns", ""))
	s.LogIn("u2", "guess", 11)
	s.LogIn("u2", "pw-2", 0)
}

func TestInstancesShareTheCountAndOutliveItsDatabase(t *testing.T) {
	server := testserver.StartPostgreSQL(t)
	db := server.NewDatabase(t, "")
	config := "throttle: {failures: 4}\n" + plainEndpoint + repositoryOn(t, db.Driver, db.DSN)
	instances := []*harness.Site{harness.Serve(t, config), harness.Serve(t, config)}
	statuses := testserver.InParallel(24, func(i int) int {
		result, _ := instances[i%2].SOAP("/gam").Authenticate(t.Context(), loginOf("u1", fmt.Sprint("guess", i)))
		return int(result.Status)
	})
	if statuses[3] != 4 || statuses[8] != 20 {
		t.Errorf("parallel guesses got %v", statuses)
	}
	var written int
	harness.ExpectLogin(t, instances[0].SOAP("/gam"), "u2", "pw-2", 1)
	testserver.Check(t, db.DB.QueryRowContext(t.Context(), "SELECT count(*) FROM gambridge_lockouts").Scan(&written))
	harness.ExpectEqual(t, "records", written, 1)

	server.Kill()
	bridge := instances[0].SOAP("/gam")
	harness.ExpectLogin(t, bridge, "u2", "pw-2", 1)
	for range 4 {
		harness.ExpectLogin(t, bridge, "u3", "guess", 3)
	}
	harness.ExpectLogin(t, bridge, "u3", "pw-3", 8)
	instances[0].LogIn("u2", "pw-2", 1001, "authentication_type_name", "staff")
	harness.Run(t, instances[0].Dir, `{"Login":"u2","Password":"pw-2"}`, []string{"custom"}, 0, `"WSStatus":1`, "not counted")
	harness.ExpectText(t, instances[0].Log(), "counted in memory")
}

func TestParallelProgramsShareTheCount(t *testing.T) {
	s := harness.Serve(t, staffOver(loadTable(t, testserver.SQLite(t)), "", ""))
	answered := testserver.InParallel(16, func(i int) bool {
		return strings.Contains(harness.Run(t, s.Dir, fmt.Sprintf(`{"Login":"u1","Password":"guess%d"}`, i), []string{"custom"}, 0),
			`"WSStatus":3`)
	})
	harness.ExpectEqual(t, "guesses that were answered", answered[true], 5)
}

func TestTwoEntriesForOneDirectoryShareACount(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right)+modify("cn=policy,$BASE", "pwdMaxFailure", "5"))
	sales := strings.Replace(ldapBackend(d), "backends:\n  users:", "  sales:", 1) + "    user_filter: (uid={login})\n"
	s := harness.Serve(t, "throttle: {failures: 3}\nendpoints: [{path: /all, backends: [users]}, "+
		"{path: /sales, backends: [sales]}]\n"+ldapBackend(d)+sales)
	for range 3 {
		harness.ExpectLogin(t, s.SOAP("/all"), "ana", "guess", 3)
	}
	for range 3 {
		harness.ExpectLogin(t, s.SOAP("/sales"), "ana", "guess", 8)
	}
	harness.ExpectEqual(t, "the directory's lock", len(d.Values(t, "uid=ana,ou=people,"+d.BaseDN, "pwdAccountLockedTime")), 0)
}

func TestTheDirectorysOwnLockIsNotCounted(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	const lock = "pwdAccountLockedTime: 000001010000Z"
	d.Apply(t, testserver.OpenLDAPUser("ana", right, lock)+testserver.OpenLDAPUser("bob", right, lock))
	s := harness.Serve(t, strings.Replace(staffOver(ldapBackend(d), "lock_after: 3\n  lock_for: 1h", ""),
		"backends: [users]}]", "backends: [users]}, {path: /hidden, backends: [users], hide_unknown_users: true}]", 1))
	for i := range 6 {
		harness.ExpectLogin(t, s.SOAP("/gam"), "ana", right, 6)
		s.LogIn("ana", right, 10)
		harness.ExpectLogin(t, s.SOAP("/hidden"), "bob", right, map[bool]contract.Status{true: 3, false: 8}[i < 5])
	}
	d.Apply(t, "dn: uid=ana,ou=people,$BASE\nchangetype: modify\ndelete: pwdAccountLockedTime\n\n")
	harness.ExpectLogin(t, s.SOAP("/gam"), "ana", right, 1)
	s.LogIn("ana", right, 0)
}

func TestFailuresLockNoNamesakeAtAnotherBackend(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "lock_after: 2", staffOnA, "{name: guests, type: backends, backends: [b]}",
		"{name: both, type: backends, backends: [a, b]}")
	for _, name := range []string{"bob", "carl"} { // staff has no bob, and another carl.
		c.LogIn(name, "guess", 11, "authentication_type_name", "staff")
		c.LogIn(name, "guess", 11, "authentication_type_name", "staff")
		c.try("staff", name, 10)
		c.try("guests", name, 0)
	}
	c.try("both", "bob", 0)
	c.try("both", "carl", 10)
}

func TestUnblockTakesANameWithItsDomain(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right))
	s := harness.Serve(t, staffOver(ldapBackend(d)+"    domains: [corp.test]\n", "", ""))
	harness.ExpectLogin(t, s.SOAP("/gam"), "ana@corp.test", "guess", 3)
	s.User("unblock ana@corp.test", "(1) are cleared")

	s.User("add bob@corp.test --type staff")
	for range 5 {
		s.LogIn("bob@córp.test", "guess", 11)
	}
	s.LogIn("bob@corp.test", "guess", 10)
	s.User("unblock bob@corp.test")
	s.LogIn("bob@corp.test", "guess", 11)
}

func TestANamesakeAtAnotherDomainClearsNoFailures(t *testing.T) {
	d := testserver.Samba(t)
	d.Apply(t, testserver.SambaUser("pat1", "pat1", right, "userPrincipalName: pat@ad.example.test")+
		testserver.SambaUser("pat2", "pat2", "other", "userPrincipalName: pat@other.test"))
	bridge := harness.Serve(t, fmt.Sprintf("throttle: {failures: 2}\n"+plainEndpoint+
		"backends: {users: {type: ldap, preset: ad, urls: ['%s'], ca_file: '%s', base_dn: '%s', domains: [other.test]}}",
		d.URL, d.CertFile, d.BaseDN)).SOAP("/gam")
	harness.ExpectLogin(t, bridge, "pat@ad.example.test", "guess", 3)
	harness.ExpectLogin(t, bridge, "pat@other.test", "other", 1)
	harness.ExpectLogin(t, bridge, "pat@ad.example.test", "guess", 3)
	harness.ExpectLogin(t, bridge, "pat@ad.example.test", right, 8)
}
