package main

import (
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestShadowAgeing(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	shadow := func(uid string, more ...string) string {
		return testserver.OpenLDAPUser(uid, right, append(more, "objectClass: shadowAccount")...)
	}
	d.Apply(t,
		shadow("old", "shadowMax: 90", "shadowLastChange: 15000")+shadow("reset", "shadowMax: 90", "shadowLastChange: 0")+
			shadow("lasting", "shadowMax: 99999", "shadowLastChange: 15000")+shadow("unlimited", "shadowLastChange: 15000"))
	off, on := harness.Serve(t, plainEndpoint+ldapBackend(d)).SOAP("/gam"), harness.Serve(t,
		plainEndpoint+ldapBackend(d)+"    shadow_ageing: true\n").SOAP("/gam")
	for name, want := range map[string]contract.Status{"old": 7, "reset": 7, "lasting": 1, "unlimited": 1} {
		harness.ExpectLogin(t, off, name, right, 1)
		harness.ExpectLogin(t, on, name, right, want)
		harness.ExpectLogin(t, on, name, "wrong-"+name, 3)
	}
}

func TestAnonymousSearch(t *testing.T) {
	d := testserver.StartOpenLDAP(t,
		testserver.OpenLDAPOptions{Access: "access to * by * read", Global: "sizelimit size.pr=100"})
	d.Apply(t, "dn: ou=far,$BASE\nobjectClass: organizationalUnit\n\n"+testserver.OpenLDAPUser("ana",
		right)+testserver.OpenLDAPGroup("sales", "ana")+
		strings.Replace(testserver.OpenLDAPUser("bob", right), "ou=people", "ou=far", 1))
	config := "backends:\n  users: {type: ldap, preset: openldap, urls: ['" + d.PlainURL +
		"'], base_dn: '" + d.BaseDN + "', anonymous_search: true, required_group: sales}\n"
	checkWith(t, config, 0, "users are visible")
	bridge := harness.Serve(t, plainEndpoint+config).SOAP("/gam")
	harness.ExpectLogin(t, bridge, "ana", right, 1)
	harness.ExpectLogin(t, bridge, "ana", "wrong", 3)
	harness.ExpectLogin(t, bridge, "ana", "", 3)
	harness.ExpectLogin(t, bridge, "bob", right, 4)
	harness.ExpectLogin(t, bridge, "eve", right, 2)
	checkWith(t, strings.Replace(config, "required_group", "bind_dn: cn=x, bind_password: y, required_group", 1),
		1, "anonymous_search")
}

func TestCheckAdvisesOnGroupsAndLockout(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("bob", right)+testserver.OpenLDAPGroup("usual", "bob"))
	memberOf := ldapBackend(d) + "    groups_from: member_of\n"
	checkWith(t, ldapBackend(d), 0, "groups_from: member_of saves", "after 10 failures, and throttle is stricter")
	checkWith(t, "throttle: {failures: 10}\n"+memberOf, 0,
		"ok    users memberOf: agrees", "warn  users lockout", "throttle: {failures: 9")
	d.Apply(t, testserver.OpenLDAPGroup("early", "ana")+testserver.OpenLDAPUser("ana", right))
	checkWith(t, ldapBackend(d), 0, "keep groups_from: search")
	checkWith(t, memberOf, 0, "warn  users memberOf", "lacks cn=early")
	harness.ExpectLogin(t, harness.Serve(t, plainEndpoint+ldapBackend(d)+"    required_group: early\n").SOAP("/gam"), "ana", right, 1)
	harness.ExpectLogin(t, harness.Serve(t, plainEndpoint+memberOf+"    required_group: early\n").SOAP("/gam"), "ana", right, 4)
	checkWith(t, ldapBackend(d)+`    user_filter: '(&(uid={login})(memberOf=cn=A\, B,dc=x))'`+"\n", 1, `\5c,`)
}

func TestTheServiceAccountIsNeverLocked(t *testing.T) {
	d, dir := testserver.Samba(t), t.TempDir()
	d.Apply(t, testserver.SambaUser("svc-typo", "svc-typo", right))
	expectBinds := func(after, want string) {
		t.Helper()
		harness.ExpectEqual(t, "failed binds after "+after, d.Values(t, "CN=svc-typo,CN=Users,$BASE", "badPwdCount")[0], want)
	}
	// The second round keeps the wrong password.
	answers := strings.Join([]string{
		"ad", d.URL, d.CertFile, "svc-typo@ad.example.test", "typo", "yes", "", "", "no", "", "",
	}, "\n")
	harness.Run(t, t.TempDir(), answers, []string{"init"}, 0, "spent one bind", "none is made")
	expectBinds("the questions", "1")
	harness.Run(t, dir, "typo", []string{
		"init", "--url", d.URL, "--url", d.URL + ":636", "--ca-file",
		d.CertFile, "--bind-dn", "svc-typo@ad.example.test", "--password-stdin",
	}, 0, "One bind")
	expectBinds("init", "2")
	harness.Run(t, dir, "", []string{"check"}, 1, "spent one bind")
	expectBinds("check", "3")

	backend := "{type: ldap, preset: active-directory, urls: ['" + d.URL +
		"', '" + d.URL + ":636'], ca_file: '" + d.CertFile +
		"', bind_dn: svc-typo@ad.example.test, bind_password: typo, base_dn: '" + d.BaseDN + "'}\n"
	config := plainEndpoint + "backends:\n  users: " + backend + "  others: " + backend
	s := harness.Serve(t, config)
	for range 3 {
		harness.ExpectEqual(t, "readiness", harness.NewBrowser(t).Open("http://"+s.Address+"/readyz").Status, 503)
		harness.ExpectLogin(t, s.SOAP("/gam"), "svc-typo", right, 9)
	}
	expectBinds("serving from two replicas", "5")
	s.Reload(strings.ReplaceAll(config, ": typo", ": "+right))
	harness.ExpectLogin(t, s.SOAP("/gam"), "svc-typo", right, 1)
	checkWith(t, "backends:\n  users: "+strings.Replace(backend, ": typo", ": "+right, 1),
		0, "warn  users lockout", "after 6 failures within 10h")
}
