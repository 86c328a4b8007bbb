package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const askAlways = "recheck_after: 1ns"

// expectEnded changes the source for each signed-in person, and expects their sessions to end or to go on.
func expectEnded(t *testing.T, s *harness.Site, password string, change func(), ended map[string]bool) {
	t.Helper()
	tokens := map[string]harness.Reply{}
	for name := range ended {
		tokens[name] = s.LogIn(name, password, 0)
	}
	change()
	for name, hasEnded := range ended {
		want := map[bool]string{true: "102 101", false: "0 0"}[hasEnded]
		harness.ExpectEqual(t, name, fmt.Sprint(s.UserInfo(tokens[name].Access).Code, s.Refresh("shop", tokens[name].Refresh).Code), want)
	}
}

func TestActiveDirectoryIsAskedAgain(t *testing.T) {
	d, ldif := testserver.Samba(t), ""
	ended := map[string]bool{
		"r-disabled": true, "r-expired": true, "r-deleted": true, "r-replaced": true, "r-left": true,
		"r-renamed": false, "r-locked": false, "r-reset": false, "r-later": false,
	}
	members := []string{"r-seller"}
	for name := range ended {
		members = append(members, name)
	}
	for _, name := range members {
		ldif += testserver.SambaUser(name, name, right, "mail: "+name+"@mail.test")
	}
	d.Apply(t, ldif+testserver.SambaGroup("r-staff", members...)+testserver.SambaGroup("r-sales", "r-seller"))
	s := harness.Serve(t, noThrottle+
		staffOver("backends:\n  users: {type: ldap, preset: active-directory, urls: ['"+d.URL+"'], ca_file: "+d.CertFile+
			", bind_dn: "+testserver.SambaService+", bind_password: "+right+", base_dn: '"+d.BaseDN+
			"', required_group: r-staff, roles: {r-sales: sales}}\n", askAlways, ""))
	seller := s.LogIn("r-seller@ad.example.test", right, 0)
	harness.ExpectEqual(t, "after a typed UPN", fmt.Sprint(s.UserInfo(seller.Access).Email, s.UserInfo(seller.Access).Roles), "r-seller@mail.test[sales]")
	dn := func(name string) string { return "CN=" + name + ",CN=Users,$BASE" }
	leave := func(group, name string) string {
		return "dn: " + dn(group) + "\nchangetype: modify\ndelete: member\nmember: " + dn(name) + "\n\n"
	}
	expectEnded(t, s, right, func() {
		d.Apply(t, modify(dn("r-disabled"), "userAccountControl",
			"514")+modify(dn("r-expired"), "accountExpires", "132000000000000000")+
			modify(dn("r-later"), "accountExpires", "190000000000000000")+modify(dn("r-renamed"), "sAMAccountName", "r-other")+
			modify(dn("r-reset"), "pwdLastSet", "0")+leave("r-staff", "r-left")+leave("r-sales", "r-seller")+
			"dn: "+dn("r-deleted")+"\nchangetype: delete\n\ndn: "+dn("r-replaced")+"\nchangetype: delete\n\n"+
			testserver.SambaUser("r-replaced", "r-replaced",
				right)+"dn: "+dn("r-staff")+"\nchangetype: modify\nadd: member\nmember: "+dn("r-replaced")+"\n\n")
		for range testserver.SambaLockoutThreshold {
			_, _ = s.SOAP("/gam").Authenticate(t.Context(), loginOf("r-locked", "guess"))
		}
		harness.ExpectLogin(t, s.SOAP("/gam"), "r-locked", right, 6)
	}, ended)
	harness.ExpectEqual(t, "the role that was taken away", fmt.Sprint(s.UserInfo(seller.Access).Code, s.UserInfo(seller.Access).Roles), "0 []")
	s.User("show r-other", "r-renamed@mail.test")
	s.LogIn("r-replaced", right, 49)
}

func TestOpenLDAPIsAskedAgain(t *testing.T) {
	d, ldif := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{}), ""
	ended := map[string]bool{
		"disabled": true, "ended": true, "shadow": true, "filtered": true, "locked": false, "renamed": false,
	}
	for name := range ended {
		ldif += testserver.OpenLDAPUser(name, right, "objectClass: shadowAccount")
	}
	d.Apply(t, ldif)
	backend := ldapBackend(d) + "    user_filter: (&(uid={login})(!(title=former)))\n"
	s := harness.Serve(t, staffOver(backend, askAlways, ""))
	dn := func(name string) string { return "uid=" + name + ",ou=people,$BASE" }
	expectEnded(t, s, right, func() {
		d.Apply(t,
			modify(dn("disabled"), "pwdAccountLockedTime", "000001010000Z")+modify(dn("ended"), "pwdEndTime", "20200101000000Z")+
				modify(dn("shadow"), "shadowExpire", "1")+modify(dn("filtered"), "title",
				"former")+modify(dn("locked"), "pwdAccountLockedTime", "20260101000000Z")+
				"dn: "+dn("renamed")+"\nchangetype: modrdn\nnewrdn: uid=other\ndeleteoldrdn: 1\n\n")
	}, ended)

	tokens := s.LogIn("other", right, 0)
	for _, broken := range []string{
		strings.Replace(backend, right, "old", 1), strings.Replace(backend, "ou=people", "ou=typo", 1),
	} {
		s.Reload(staffOver(broken, askAlways, ""))
		harness.ExpectEqual(t, "while it is set up wrongly", fmt.Sprint(s.UserInfo(tokens.Access).Code, s.Refresh("shop", tokens.Refresh).Page.Status), "0 503")
	}
	s.Reload(staffOver(backend, askAlways, ""))
	harness.ExpectEqual(t, "afterwards", s.Refresh("shop", tokens.Refresh).Code, 0)
}

func TestATableIsAskedAgainBehindAnother(t *testing.T) {
	db := testserver.SQLite(t)
	db.Exec(t, `CREATE TABLE people (id, login, pass, active, held, branch);
		INSERT INTO people VALUES (1, 'gone', 'pw', 1, 0, 7), (2, 'off', 'pw', 1, 0, 7), (3, 'held', 'pw', 1, 0, 7), (4, 'reused', 'pw', 1, 0, 7), (5, 'stays', 'pw', 1, 0, 7)`)
	table := func(name, condition string) string {
		return "  " + name + ": {type: sql, driver: sqlite, dsn: '" + db.DSN +
			"', password: {format: clear}, properties: {IsBlocked: held},\n" +
			"    user_query: 'SELECT id AS code, pass AS password_hash, active, held FROM people WHERE login = :login AND " +
			condition + "'}\n"
	}
	config := staffOver("backends:\n"+table("first", "id > 9")+table("users",
		"branch = coalesce(:param_Branch + 0, branch)"), askAlways, "")
	s := harness.Serve(t, strings.Replace(config, "type: backends, backends: [users]",
		"type: backends, backends: [first, users], hide_unknown_users: true", 1))
	expectEnded(t, s, "pw", func() {
		db.Exec(t, "DELETE FROM people WHERE id = 1; UPDATE people SET active = id <> 2, held = id = 3; "+
			"UPDATE people SET id = 6 WHERE id = 4")
	}, map[string]bool{"gone": true, "off": true, "held": true, "reused": true, "stays": false})
	s.User("show held", "users:3, blocked")

	tokens := s.LogIn("stays", "pw", 0, "initial_properties", `[{"Id":"Branch","Value":"7"}]`)
	db.Exec(t, "UPDATE people SET branch = 8")
	harness.ExpectEqual(t, "with the login's own parameters", s.UserInfo(tokens.Access).Code, 102)
}

func TestTypesThatCannotBeAskedAgain(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right))
	direct := "backends:\n  users: {type: ldap, preset: openldap, urls: ['" + d.PlainURL +
		"'], base_dn: '" + d.BaseDN + "', user_dn: 'uid={login},ou=people," + d.BaseDN + "'}\n"
	const warning = "set reauthenticate_after"
	s := harness.Serve(t, staffOver(direct, askAlways, ""))
	harness.Run(t, s.Dir, "", []string{"check"}, 0, "warn  the type staff cannot be asked again", warning)
	tokens := s.Refresh("shop", s.LogIn("ana", right, 0).Refresh)
	for backend, want := range map[string]int{direct: 101, ldapBackend(d): 0} {
		s.Reload(staffOver(backend, "reauthenticate_after: 1ns", ""))
		harness.ExpectEqual(t, "a warning", strings.Contains(harness.Run(t, s.Dir, "", []string{"check"}, 0), warning), false)
		harness.ExpectEqual(t, "a refresh", s.Refresh("shop", s.LogIn("ana", right, 0).Refresh).Code, want)
	}
	harness.ExpectEqual(t, "without the limit", tokens.Code, 0)
}

func modify(dn, attribute, value string) string {
	return fmt.Sprintf("dn: %s\nchangetype: modify\nreplace: %s\n%[2]s: %s\n\n", dn, attribute, value)
}
