package main

import (
	"html"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const newPassword = "Brand-new-pass2"

// withPasswordPage serves the configuration with a password page for the backend users.
func withPasswordPage(t *testing.T, config string) *harness.Site {
	config = strings.Replace(config, "http://127.0.0.1:8080", "$URL", 1)
	s := harness.Serve(t, config+"password_page: {url: '$URL/password', backends: [users]}\n")
	s.NeverLogs(newPassword)
	return s
}

func changePassword(s *harness.Site, name, old, next, want string, query ...string) {
	s.T.Helper()
	page := harness.NewBrowser(s.T).SendForm(s.URL+"/password?"+strings.Join(query, "&"),
		url.Values{"username": {name}, "password": {old}, "new_password": {next}, "confirm_password": {next}})
	if _, text, _ := strings.Cut(page.Body, "<main>"); !strings.Contains(text, want) {
		s.T.Errorf("%s: want %q, got %.300s\n%s", name, want, text, s.EndOfLog())
	}
}

const changed, wrongOld = "Your password is changed", "current password is wrong"

func TestChangingAPasswordInOpenLDAP(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	policy := func(name, rules string) string {
		return "dn: cn=" + name +
			",$BASE\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\n" + rules + "\n\n"
	}
	user := func(name string, more ...string) string { return testserver.OpenLDAPUser(name, right, more...) }
	const old = "pwdChangedTime: 20000101000000Z"
	d.Apply(t, policy("strict", "pwdCheckQuality: 2\npwdMinLength: 10\npwdInHistory: 3\npwdMaxAge: "+
		"600\npwdGraceAuthNLimit: 1")+policy("slow", "pwdMinAge: 600")+
		user("ana", "pwdPolicySubentry: cn=strict,$BASE")+user("grace", old,
		"pwdPolicySubentry: cn=strict,$BASE")+user("reset", "pwdReset: TRUE")+
		user("expired", old)+user("hasty", old,
		"pwdPolicySubentry: cn=slow,$BASE")+user("direct", "pwdReset: TRUE")+user("guessed")+
		user("aged", "objectClass: shadowAccount", "shadowLastChange: 0"))
	s := withPasswordPage(t, plainEndpoint+ldapBackend(d)+"    shadow_ageing: true\n")
	bridge := s.SOAP("/gam")
	harness.ExpectText(t, harness.ExpectLogin(t, bridge, "reset", right, 7).Message, s.URL+"/password")
	changePassword(s, "ana", right, "short", "too short")
	for _, name := range []string{"ana", "grace", "reset", "hasty", "aged"} {
		changePassword(s, name, right, newPassword, changed)
		harness.ExpectLogin(t, bridge, name, newPassword, 1)
	}
	changePassword(s, "ana", newPassword, right, "used that password before")
	changePassword(s, "hasty", newPassword, newPassword+"3", "too recently")
	changePassword(s, "expired", right, newPassword, "cannot be changed here")
	for _, name := range []string{"guessed", "nobody"} {
		for range 5 {
			changePassword(s, name, "guess", newPassword, wrongOld)
		}
		changePassword(s, name, right, newPassword, "Too many")
	}
	harness.ExpectLogin(t, bridge, "guessed", right, 8)
	harness.ExpectEqual(t, "tries at the directory", len(d.Values(t, "uid=guessed,ou=people,$BASE", "pwdFailureTime")), 5)

	direct := "backends:\n  users: {type: ldap, preset: openldap, urls: ['" + d.PlainURL +
		"'], base_dn: '" + d.BaseDN + "', user_dn: 'uid={login},ou=people," + d.BaseDN + "'}\n"
	changePassword(withPasswordPage(t, plainEndpoint+direct), "direct", right, newPassword, changed)
	harness.ExpectLogin(t, bridge, "direct", newPassword, 1)
}

func TestAGAMIsNotTold23Or24(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("reset", right, "pwdReset: TRUE")+
		testserver.OpenLDAPUser("expired", right, "pwdChangedTime: 20000101000000Z"))
	table := "  table: {type: sql, driver: sqlite, dsn: '" + testserver.SQLite(t).DSN + "', password: {format: clear}, " +
		"properties: {MustChangePassword: must}, user_query: \"SELECT 1 AS code, '" + right +
		"' AS password_hash, 'true' AS must WHERE :login = 'row'\"}\n"
	config := strings.ReplaceAll(staffOver(ldapBackend(d)+table, "", ""), "backends: [users]", "backends: [table, users]")
	plain := withPasswordPage(t, config)
	gam := withPasswordPage(t, strings.Replace(config, "password_grant:", "gam_remote: true\n      password_grant:", 1))
	for name, code := range map[string]int{"reset": 24, "expired": 24, "row": 23} {
		plain.LogIn(name, right, code)
		hasAddress := strings.Contains(gam.LogIn(name, right, 1002).Page.Body, gam.URL+"/password")
		harness.ExpectEqual(t, name+" is sent to the password page", hasAddress, name != "row")
	}
}

func TestAChangeIsSentOnce(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right))
	proxy := testserver.StartProxy(t, strings.TrimPrefix(d.PlainURL, "ldap://"))
	proxy.LoseAnswerTo(newPassword)
	s := withPasswordPage(t,
		staffOver(strings.Replace(ldapBackend(d), d.URL, "ldap://"+proxy.Address+", ldap://"+proxy.Address+"/", 1), "", ""))
	tokens, browser := s.LogIn("ana", right, 0), harness.NewBrowser(t)
	submitTwice := func(old, next, want string) {
		form := browser.Open(s.URL + "/password")
		for range 2 {
			harness.ExpectText(t,
				browser.Submit(form, "username", "ana", "password", old, "new_password", next, "confirm_password", next).Body, want)
		}
		harness.ExpectEqual(t, "changes sent", proxy.Sent(next), 1)
	}
	submitTwice(right, newPassword, "We do not know")
	harness.ExpectEqual(t, "a token from before", s.UserInfo(tokens.Access).Code, 102)
	harness.ExpectText(t, s.Log(), `msg="password change unconfirmed" login=ana backend=users`)
	proxy.LoseAnswerTo("nothing that is sent")
	submitTwice(newPassword, "Another-new-pass3", changed)
}

func TestThePasswordPageObeysLockAfter(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right))
	s := withPasswordPage(t, staffOver(ldapBackend(d), "lock_after: 2", ""))
	for _, name := range []string{"ana", "invented"} {
		s.LogIn(name, "guess", 11)
		changePassword(s, name, "guess", newPassword, wrongOld)
		changePassword(s, name, right, newPassword, "Too many")
	}
}

func TestThePageAndAnotherChainShareAPersonsCount(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right)+testserver.OpenLDAPUser("bob", right))
	table := "  table: {type: sql, driver: sqlite, dsn: '" + testserver.SQLite(t).DSN +
		"', user_query: 'SELECT 1 AS code, 1 AS password_hash WHERE 0 AND :login'}\n"
	s := withPasswordPage(t, strings.ReplaceAll(staffOver(ldapBackend(d)+table, "lock_after: 2", ""),
		"backends: [users]", "backends: [table, users]"))
	s.LogIn("ana", "guess", 11)
	s.LogIn("ana", "guess", 11)
	changePassword(s, "ana", right, newPassword, "Too many")
	changePassword(s, "bob", "guess", newPassword, wrongOld)
	changePassword(s, "bob", "guess", newPassword, wrongOld)
	s.LogIn("bob", right, 10)
}

func TestChangingAPasswordInActiveDirectory(t *testing.T) {
	d := testserver.Samba(t)
	d.Apply(t,
		testserver.SambaUser("current", "current", right)+testserver.SambaUser("newhire", "newhire", right, "pwdLastSet: 0")+
			testserver.SambaUser("gone", "gone", right, "userAccountControl: 514"))
	testserver.AddExpiredSambaUser(t, "lapsed")
	s := withPasswordPage(t,
		staffOver("backends:\n  users: {type: ldap, preset: active-directory, urls: ['"+d.URL+"'], ca_file: '"+d.CertFile+
			"', bind_dn: "+testserver.SambaService+", bind_password: "+right+", base_dn: '"+d.BaseDN+"'}\n", "", ""))
	tokens := s.LogIn("current", right, 0)
	changePassword(s, "newhire", "guess", newPassword, wrongOld)
	harness.ExpectEqual(t, "tries at the directory", d.Values(t, "CN=newhire,CN=Users,$BASE", "badPwdCount")[0], "1")
	changePassword(s, "gone", right, newPassword, "not active")

	browser := harness.NewBrowser(t)
	refused := browser.Submit(browser.Open(s.SignInURL("shop")),
		"username", "newhire", "password", right)
	link := func(page harness.Page) string {
		return html.UnescapeString(regexp.MustCompile(`<a href="([^"]*)"`).FindStringSubmatch(page.Body)[1])
	}
	done := browser.Submit(browser.Open(link(refused)), "username", "newhire",
		"password", right, "new_password", newPassword, "confirm_password", newPassword)
	harness.ExpectText(t, browser.Submit(browser.Open(link(done)), "username", "newhire", "password", newPassword).Location,
		"https://shop.test/callback?code=")
	if page := browser.Open(s.URL + "/password?back=https://evil.test/"); strings.Contains(page.Body, "evil.test") {
		t.Error("the page leads to another site")
	}

	for _, name := range []string{"current", "lapsed"} {
		changePassword(s, name, right, newPassword, changed)
		s.LogIn(name, newPassword, 0)
	}
	changePassword(s, "current", newPassword, right, "used that password before")
	harness.ExpectEqual(t, "a token from before", s.UserInfo(tokens.Access).Code, 102)
	harness.ExpectText(t, s.Log(), `msg="password changed" login=current backend=users`)
}

func TestALocalUsersPasswordAndSecondFactor(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	s := withPasswordPage(t, staffOver(ldapBackend(d), "", ""))
	harness.Run(t, s.Dir, right, strings.Fields("user add admin --password-stdin --roles Sales"), 0)
	const local = "authentication_type_name"
	tokens := s.LogIn("admin", right, 0, local, "local")
	changePassword(s, "admin", right, newPassword, wrongOld)
	changePassword(s, "admin", right, "short", "too short", "account=local")
	changePassword(s, "admin", right, newPassword, changed, "account=local")
	harness.ExpectEqual(t, "a token from before", s.UserInfo(tokens.Access).Code, 102)
	s.LogIn("admin", right, 11, local, "local")
	s.LogIn("admin", newPassword, 0, local, "local")

	d.Apply(t, testserver.OpenLDAPUser("ana", right)+testserver.OpenLDAPUser("guessed", right))
	harness.Run(t, s.Dir, right, strings.Fields("user add spare --password-stdin"), 0)
	for range 5 {
		changePassword(s, "guessed", "guess", newPassword, wrongOld)
		changePassword(s, "invented", "guess", newPassword, wrongOld)
		changePassword(s, "spare", "guess", newPassword, wrongOld, "account=local")
	}
	s.LogIn("guessed", right, 11, local, "local")
	s.LogIn("invented", right, 11, local, "local") // A lock here would show that the directory lacks the name.
	changePassword(s, "spare", right, newPassword, "locked", "account=local")

	for settings, want := range map[[2]string][2]int{
		{"second_factor: required", "second_factor: off"}:      {483, 0},
		{"second_factor: optional", "second_factor: required"}: {0, 483},
		{"second_factor_roles: [Sales]", ""}:                   {483, 0},
	} {
		s.Reload(staffOver(ldapBackend(d), settings[0], settings[1]))
		s.LogIn("admin", newPassword, want[0], local, "local")
		s.LogIn("ana", right, want[1])
	}
	s.User("reset-second-factor admin", "admin")
	harness.ExpectEqual(t, "without password_page", harness.NewBrowser(t).Open(s.URL+"/password").Status, 404)
	for page, want := range map[string]string{
		"http://login.example.test/password": "only over TLS", "https://login.example.test/gam": "is taken",
	} {
		checkWith(t, ldapBackend(d)+"password_page: {url: '"+page+"', backends: [users]}\n", 1, want)
	}
	checkWith(t, strings.Replace(ldapBackend(d), d.URL, "ldap://dc.example.test",
		1)+"    allow_plaintext: true\npassword_page: {url: 'https://x.test/p', backends: [users]}\n", 1, "without TLS")
	checkWith(t, ldapBackend(d)+"password_page: {url: 'https://x.test/p', backends: [users, users]}\n", 1, "named twice")
}
