package main

import (
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func bcryptOf(t *testing.T, password string, cost int) string {
	hash, err := bcrypt.GenerateFromPassword([]byte(password), cost)
	testserver.Check(t, err)
	return string(hash)
}

func TestAChangedHashEndsSessionsUnlessItIsARehash(t *testing.T) {
	const weak = "{PLAIN}" + right
	strong := bcryptOf(t, right, 5)
	changes := map[string]struct {
		from, to string
		ends     bool
	}{
		"untouched": {strong, strong, false}, "marked": {strong, "*locked*", true}, "prefixed": {strong, "!" + strong, true},
		"emptied": {strong, "", true}, "reset": {strong, bcryptOf(t, "other", 5), true},
		"cheaper": {strong, bcryptOf(t, "other", 4), true}, "weakened": {strong, "{PLAIN}other", true},
		"weak":     {weak, "{PLAIN}other", true},
		"costlier": {strong, bcryptOf(t, right, 6), false}, "upgraded": {weak, strong, false},
	}
	db, ended := exampleUsers(t, testserver.SQLite(t)), map[string]bool{}
	for name, change := range changes {
		ended[name] = change.ends
		db.Exec(t, "INSERT INTO users (id, login, pass, active) VALUES (?, ?, ?, 'Y')", len(ended), name, change.from)
	}
	s := harness.Serve(t, staffOver(tableOf(db), askAlways, ""))
	expectEnded(t, s, right, func() {
		for name, change := range changes {
			db.Exec(t, "UPDATE users SET pass = ? WHERE login = ?", change.to, name)
		}
	}, ended)
	harness.ExpectText(t, s.Log(), "the password has been replaced at the source", "a mark for no password")
}

func TestTheColumnPasswordChangedDecidesInPlaceOfTheHash(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	db.Exec(t, "INSERT INTO users (id, login, pass, active) VALUES (1, 'reset', ?, 'Y'), (2, 'rehashed', ?, 'Y')",
		bcryptOf(t, right, 4), bcryptOf(t, right, 4))
	s := harness.Serve(t, staffOver(tableOf(db), askAlways, ""))
	expectEnded(t, s, right, func() {
		s.Reload(staffOver(strings.Replace(tableOf(db), " active,", " active, salt AS password_changed,", 1), askAlways, ""))
	}, map[string]bool{"reset": false})
	expectEnded(t, s, right, func() {
		db.Exec(t, "UPDATE users SET pass = ?, salt = 'today' WHERE id = 1", bcryptOf(t, "other", 5))
		db.Exec(t, "UPDATE users SET pass = ? WHERE id = 2", bcryptOf(t, right, 4))
	}, map[string]bool{"reset": true, "rehashed": false})
	expectEnded(t, s, right, func() { db.Exec(t, "UPDATE users SET pass = 'DISABLED'") }, map[string]bool{"rehashed": true})
}

func TestALoginWithTheNewPasswordEndsOnlyTheOldSessions(t *testing.T) {
	const impersonating = "type: backends, backends: [a], impersonate: local}"
	c := newOffice(t, testserver.SQLite(t), "recheck_after: 1m", "{name: staff, "+impersonating, "{name: portal, "+impersonating)
	old := c.try("staff", "ana", 0)
	c.tables.Exec(t, "UPDATE a SET pass = 'new password' WHERE id = 7")
	fresh := c.LogIn("ana", "new password", 0, "authentication_type_name", "portal")
	c.Expect("the old session", c.UserInfo(old.Access), 102)
	c.LogIn("ana", "new password", 0, "authentication_type_name", "staff")
	c.Clock.Pass(time.Minute)
	c.Expect("the new session", c.UserInfo(fresh.Access), 0)
}

// expectResetEndsSessions expects the reset of one person's password, and nothing else, to end sessions.
func expectResetEndsSessions(t *testing.T, s *harness.Site, name, other, newPassword string, reset func()) {
	t.Helper()
	expectEnded(t, s, right, reset, map[string]bool{name: true, other: false})
	expectEnded(t, s, newPassword, func() {}, map[string]bool{name: false})
}

func TestAResetInOpenLDAPEndsSessions(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right)+testserver.OpenLDAPUser("bob", right))
	s := harness.Serve(t, staffOver(ldapBackend(d), askAlways, ""))
	expectResetEndsSessions(t, s, "ana", "bob", "Another-pass2", func() {
		time.Sleep(time.Second) // pwdChangedTime counts whole seconds.
		d.Apply(t, modify("uid=ana,ou=people,$BASE", "userPassword", "Another-pass2")+
			modify("uid=ana,ou=people,$BASE", "pwdReset", "FALSE")+modify("uid=bob,ou=people,$BASE", "sn", "Other"))
	})
}

func TestAResetInActiveDirectoryEndsSessions(t *testing.T) {
	d := testserver.Samba(t)
	d.Apply(t, testserver.SambaUser("p-ana", "p-ana", right)+testserver.SambaUser("p-bob", "p-bob", right)+
		testserver.SambaUser("p-eve", "p-eve", right))
	s := harness.Serve(t, staffOver(sambaBackend(d), askAlways, ""))
	reset := func(name string) string {
		_, line, _ := strings.Cut(testserver.SambaUser(name, name, "Another-pass2"), "unicodePwd::")
		return "dn: CN=" + name + ",CN=Users,$BASE\nchangetype: modify\nreplace: unicodePwd\nunicodePwd::" +
			strings.SplitN(line, "\n", 2)[0] + "\n\n"
	}
	expectResetEndsSessions(t, s, "p-ana", "p-bob", "Another-pass2", func() { d.Apply(t, reset("p-ana")) })
	// The help desk's usual reset also demands a change at the next login.
	expectEnded(t, s, right, func() { d.Apply(t, reset("p-eve")+modify("CN=p-eve,CN=Users,$BASE", "pwdLastSet", "0")) },
		map[string]bool{"p-eve": true})
}

func sambaBackend(d *testserver.Directory) string {
	return "backends:\n  users: {type: ldap, preset: active-directory, urls: ['" + d.URL + "'], ca_file: " + d.CertFile +
		", bind_dn: " + testserver.SambaService + ", bind_password: " + right + ", base_dn: '" + d.BaseDN + "'}\n"
}

func TestNoDigestOfAWeakHashIsStoredWithoutASecret(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA)
	c.Reload(strings.Replace(c.config([]string{staffOnA}), provider, "", 1))
	c.User("block ana")
	var stored string
	testserver.Check(t, c.store.DB.QueryRowContext(t.Context(), "SELECT details FROM gambridge_users").Scan(&stored))
	harness.ExpectText(t, stored, `"digest":"withheld"`)
}
