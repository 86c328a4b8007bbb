package main

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestEverySpellingAndEveryWayInShareOneCount(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ok", right, "mail: o.k@example.test", "mail: alias@example.test"))
	s := serve(t, "throttle: {failures: 3}\n"+staffOver(ldapBackend(d)+"    domains: [CORP]\n", "lock_after: 2", ""))
	s.logIn("ok", "guess", 11)
	s.logIn("ok", "guess", 11)
	s.logIn(`CORP\ok`, right, 10)
	s.user(`unblock CORP\ok`, "is no user here", "(2) are cleared")
	run(t, s.dir, "", strings.Fields("user unblock ok"), 1, "nobody has failed")
	s.logIn(`CORP\ok`, right, 0)

	// The endpoint has the looser limit, over the same count.
	s.logIn("alias@example.test", "guess", 11)
	expectLogin(t, s.client("/gam"), "alias@example.test", "guess", 3)
	s.logIn("ok", right, 10)
	custom := func(password, want string) {
		t.Helper()
		run(t, s.dir, `{"Login":"alias@example.test","Password":"`+password+`"}`, []string{"custom"}, 0, want)
	}
	custom("guess", `"WSStatus":3`)
	s.Kill()
	s.Start(t)
	expectLogin(t, s.client("/gam"), "ok", right, 8)
	custom(right, `"WSStatus":8`)
	s.user("unblock ok")
	expectLogin(t, s.client("/gam"), "ok", right, 1)
	s.logIn("ok", right, 0)
}

func TestRealAndInventedNamesGetOneAnswer(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right)+testserver.OpenLDAPUser("bob", right))
	config := "throttle: {failures: 3, same_password: 0}\n" + staffOver(ldapBackend(d)+"    domains: [CORP]\n", "", "")
	s := serve(t, strings.Replace(config, "backends: [users]}]",
		"backends: [users]}, {path: /hidden, backends: [users], hide_unknown_users: true}]", 1))
	problem := regexp.MustCompile(`role="alert">(\w+ \w+)`)
	for _, name := range []string{"ana", "zed"} {
		browser, shown := harness.NewBrowser(t), ""
		for _, typed := range []string{name, `CORP\` + name, strings.ToUpper(name), name + "@corp"} {
			page := browser.Open(s.url +
				"/oauth/gam/signin?response_type=code&client_id=shop&state=s&redirect_uri=https://shop.test/")
			shown += problem.FindStringSubmatch(browser.Submit(page, "username", typed, "password", "guess").Body)[1] + ". "
		}
		expectEqual(t, name, shown, "The user. The user. The user. Your account. ")
		expectLogin(t, s.client("/hidden"), name, "guess", 8)
	}
	for _, name := range []string{"bob", "yan"} {
		for range 3 {
			expectLogin(t, s.client("/hidden"), name, "guess", 3)
		}
		expectLogin(t, s.client("/hidden"), `CORP\`+name, "guess", 8)
	}
	for range 5 {
		expectLogin(t, s.client("/gam"), "nobody", "guess", 2)
	}
}

func TestHidingAtAType(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("locked", right, "pwdAccountLockedTime: 000001010000Z"))
	s := serve(t, staffOver(ldapBackend(d), "", ""))
	s.logIn("locked", "guess", 10)
	s.reload(staffOver(ldapBackend(d), "", "hide_unknown_users: true"), "reloaded")
	s.logIn("locked", "guess", 11)
}

func TestOnePasswordOnManyAccountsIsBarredEverywhere(t *testing.T) {
	table := loadTable(t, testserver.SQLite(t))
	for throttle, accounts := range map[string]int{"": 10, "throttle: {same_password: 3}\n": 3} {
		s := serve(t, throttle+staffOver(table, "", ""))
		run(t, s.dir, "pw-39", strings.Fields("user add admin --password-stdin"), 0)
		for i := range accounts {
			expectLogin(t, s.client("/gam"), "u39", "pw-39", 1)
			if name, _ := loadUser(i); i%2 == 0 {
				expectLogin(t, s.client("/gam"), name, "pw-39", 3)
			} else {
				s.logIn(name, "pw-39", 11)
			}
		}
		s.reload(throttle+staffOver(table, "", ""), "reloaded")
		expectLogin(t, s.client("/gam"), "u39", "pw-39", 8)
		s.logIn("admin", "pw-39", 10, "authentication_type_name", "local")
		expectLogin(t, s.client("/gam"), "u1", "pw-1", 1)
		s.reload("throttle: {same_password: 0}\n"+staffOver(table, "", ""), "reloaded")
		expectLogin(t, s.client("/gam"), "u39", "pw-39", 1)
		expectEqual(t, "the password in the log", strings.Contains(s.Log(t), "pw-39"), false)
	}
}

func TestAReloadAppliesNewLimits(t *testing.T) {
	base := plainEndpoint + loadTable(t, testserver.SQLite(t))
	s := serve(t, base)
	expectLogin(t, s.client("/gam"), "u1", "guess", 3)
	s.reload(base+"throttle: {failures: 1}\n", "reloaded")
	expectLogin(t, s.client("/gam"), "u1", "pw-1", 8)
	s.reload(base+"throttle: {failures: 1, window: 1ns}\n", "reloaded")
	expectLogin(t, s.client("/gam"), "u1", "pw-1", 1)
	s.reload(staffOver(loadTable(t, testserver.SQLite(t)), "lock_after: 1\n  lock_for: 1ns", ""), "reloaded")
	s.logIn("u2", "guess", 11)
	s.logIn("u2", "pw-2", 0)
}

func TestInstancesShareTheCountAndOutliveItsDatabase(t *testing.T) {
	server := testserver.StartPostgreSQL(t)
	db := server.NewDatabase(t, "")
	config := "throttle: {failures: 4}\n" + plainEndpoint + repositoryOn(t, db.Driver, db.DSN)
	instances := []*service{serve(t, config), serve(t, config)}
	statuses := testserver.InParallel(24, func(i int) int {
		result, _ := instances[i%2].client("/gam").Authenticate(t.Context(), loginOf("u1", fmt.Sprint("guess", i)))
		return int(result.Status)
	})
	if statuses[3] != 4 || statuses[8] != 20 {
		t.Errorf("parallel guesses got %v", statuses)
	}
	var written int
	expectLogin(t, instances[0].client("/gam"), "u2", "pw-2", 1)
	testserver.Check(t, db.DB.QueryRowContext(t.Context(), "SELECT count(*) FROM gambridge_guesses").Scan(&written))
	expectEqual(t, "rows", written, statuses[3])

	server.Kill()
	bridge := instances[0].client("/gam")
	expectLogin(t, bridge, "u2", "pw-2", 1)
	for range 4 {
		expectLogin(t, bridge, "u3", "guess", 3)
	}
	expectLogin(t, bridge, "u3", "pw-3", 8)
	instances[0].logIn("u2", "pw-2", 1001, "authentication_type_name", "staff")
	run(t, instances[0].dir, `{"Login":"u2","Password":"pw-2"}`, []string{"custom"}, 0, `"WSStatus":1`, "not counted")
	expectText(t, instances[0].Log(t), "counted in memory")
}

func TestParallelProgramsShareTheCount(t *testing.T) {
	s := serve(t, staffOver(loadTable(t, testserver.SQLite(t)), "", ""))
	answered := testserver.InParallel(16, func(i int) bool {
		return strings.Contains(run(t, s.dir, fmt.Sprintf(`{"Login":"u1","Password":"guess%d"}`, i), []string{"custom"}, 0),
			`"WSStatus":3`)
	})
	expectEqual(t, "guesses that were answered", answered[true], 5)
}

// TestChainsThatReadANameDifferentlyDoNotShowWhoExists fails five times in one way, and then once in each way.
func TestChainsThatReadANameDifferentlyDoNotShowWhoExists(t *testing.T) {
	type way struct{ path, spelling string }
	var ways []way
	for _, path := range []string{"/both", "/table", "/reversed"} {
		ways = append(ways, way{path, "%s"}, way{path, "%s@corp.test"}, way{path, `corp.test\%s`})
	}
	d, db := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{}), exampleUsers(t, testserver.SQLite(t))
	for i := range ways {
		d.Apply(t, testserver.OpenLDAPUser(fmt.Sprint("entry", i), right))
		db.Exec(t, "INSERT INTO users (id, login, old_digest, salt) SELECT ?, ?, old_digest, salt FROM users WHERE id = 500",
			i, fmt.Sprint("row", i))
		db.Exec(t, "INSERT INTO users (id, login, old_digest, salt) SELECT ?, ?, old_digest, salt FROM users WHERE id = 500",
			100+i, fmt.Sprintf("mail%d@corp.test", i))
	}
	table := strings.Replace(strings.TrimPrefix(sqlBackend(db), "backends:\n"), "users:", "table:", 1)
	s := serve(t, `throttle: {same_password: 0}
endpoints:
  - {path: /both, backends: [table, users], hide_unknown_users: true}
  - {path: /table, backends: [table], hide_unknown_users: true}
  - {path: /reversed, backends: [users, table], hide_unknown_users: true}
`+ldapBackend(d)+"    domains: [corp.test]\n"+table)
	var people sync.WaitGroup
	for i, first := range ways {
		for _, kind := range []string{"entry", "row", "mail", "invented"} {
			people.Go(func() {
				name := fmt.Sprint(kind, i)
				for range 5 {
					expectLogin(t, s.client(first.path), fmt.Sprintf(first.spelling, name), "guess", 3)
				}
				for _, then := range ways {
					expectLogin(t, s.client(then.path), fmt.Sprintf(then.spelling, name), "guess", 8)
				}
			})
		}
	}
	people.Wait()
}

func TestUnblockTakesANameWithItsDomain(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right))
	s := serve(t, staffOver(ldapBackend(d)+"    domains: [corp.test]\n", "", ""))
	expectLogin(t, s.client("/gam"), "ana@corp.test", "guess", 3)
	s.user("unblock ana@corp.test", "(1) are cleared")

	s.user("add bob@corp.test --type staff")
	for range 5 {
		s.logIn("bob@córp.test", "guess", 11)
	}
	s.logIn("bob@corp.test", "guess", 10)
	s.user("unblock bob@corp.test")
	s.logIn("bob@corp.test", "guess", 11)
}

func TestANamesakeAtAnotherDomainClearsNoFailures(t *testing.T) {
	d := testserver.Samba(t)
	d.Apply(t, testserver.SambaUser("pat1", "pat1", right, "userPrincipalName: pat@ad.example.test")+
		testserver.SambaUser("pat2", "pat2", "other", "userPrincipalName: pat@other.test"))
	bridge := serve(t, fmt.Sprintf("throttle: {failures: 2}\n"+plainEndpoint+
		"backends: {users: {type: ldap, preset: ad, urls: ['%s'], ca_file: '%s', base_dn: '%s', domains: [other.test]}}",
		d.URL, d.CertFile, d.BaseDN)).client("/gam")
	expectLogin(t, bridge, "pat@ad.example.test", "guess", 3)
	expectLogin(t, bridge, "pat@other.test", "other", 1)
	expectLogin(t, bridge, "pat@ad.example.test", "guess", 3)
	expectLogin(t, bridge, "pat@ad.example.test", right, 8)
}
