package main

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// shopOver is a provider over the examples' table, with more for the section idp.
func shopOver(t *testing.T, idp string) string {
	return plainEndpoint + tableOf(exampleUsers(t, testserver.SQLite(t))) +
		"repository: {database: {dsn: gam.db}, authentication_types: [{name: staff, type: backends, backends: [users]}], " +
		"default_authentication_type: staff}\n" +
		idpHead + "    - {client_id: shop, password_grant: true, redirect_uris: [https://shop.test/callback],\n" +
		"       client_secret: '" + harness.SecretOf("shop") + "'}\n" + idp
}

func TestWhoIsSignedIn(t *testing.T) {
	s, start := harness.Serve(t, shopOver(t, "")), time.Now().Truncate(time.Second)
	sessions := func(arguments string) (views []sessionView) {
		testserver.Check(t, json.Unmarshal([]byte(s.User("sessions --json "+arguments)), &views))
		return views
	}
	s.User("add idle --no-password")
	browser := harness.NewBrowser(t)
	code := browser.Submit(browser.Open(s.SignInURL("shop")), "username", "ana",
		"password", "ana-demo", "authentication_type_name", "staff").Query().Get("code")
	harness.ExpectEqual(t, "applications before the code is spent", len(sessions("ana")[0].Applications), 0)
	s.Exchange("shop", code)
	byPassword := s.LogIn("ana", "ana-demo", 0)
	all := sessions("")
	harness.ExpectEqual(t, "sessions", len(all), 2)
	harness.ExpectEqual(t, "the first", fmt.Sprintln(all[0].User, all[0].AuthenticationType, all[0].Applications, all[0].Address),
		"ana staff [shop] 127.0.0.1\n")
	harness.ExpectEqual(t, "since", all[0].Since.Before(start) || all[0].Since.After(time.Now()), false)
	harness.ExpectEqual(t, "another user's", len(sessions("idle")), 0)
	s.User("sessions", "APPLICATIONS", "ana   staff  shop          127.0.0.1")

	var shown userView
	testserver.Check(t, json.Unmarshal([]byte(s.User("show ana --json")), &shown))
	harness.ExpectEqual(t, "the last login", shown.LastLogin.Before(start), false)
	s.User("show ana", "last login")

	browser.Header.Set("Authorization", byPassword.Access)
	browser.SendForm(s.URL+"/oauth/gam/signout?oauth=expire", nil)
	harness.ExpectEqual(t, "sessions after a token has ended", len(sessions("ana")), 1)
	config := shopOver(t, "")
	s.Configure(strings.ReplaceAll(config, "staff", "renamed"))
	harness.ExpectEqual(t, "sessions of a type that is gone", len(sessions("")), 0)
	s.Configure(config)
	s.User("end-sessions ana")
	harness.ExpectEqual(t, "sessions after their end", len(sessions("")), 0)
}

func TestRefusalsAreFoundByAccount(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right, "mail: ana@example.test"))
	for _, backend := range []string{tableOf(exampleUsers(t, testserver.SQLite(t))), ldapBackend(d)} {
		s := harness.Serve(t, "audit_file: audit.log\n"+staffOver(backend+"    code_prefix: 'hq:'\n", "", ""))
		harness.Run(t, s.Dir, "long enough", strings.Fields("user add root --email root@example.test --password-stdin"), 0)
		harness.ExpectLogin(t, s.SOAP("/gam"), "ana@example.test", "guess", 3)
		s.LogIn("ana@example.test", "guess", 11)
		s.LogIn("root@example.test", "guess", 11, "authentication_type_name", "local")
		harness.ExpectLogin(t, s.SOAP("/gam"), "nobody", "guess", 2)
		audit := testserver.ReadFile(t, filepath.Join(s.Dir, "audit.log"))
		for _, line := range []string{
			`"msg":"login".*"login":"ana@example.test".*"status":3.*"code":"hq:.*"account":"ana"`,
			`"msg":"repository login".*"login":"ana@example.test".*"outcome":"refused".*"account":"ana","external_id":"hq:`,
			`"login":"root@example.test".*"outcome":"refused".*"account":"root","guid":`,
		} {
			harness.ExpectEqual(t, line+" in "+audit, regexp.MustCompile(line).MatchString(audit), true)
		}
		harness.ExpectEqual(t, "lines with an account", strings.Count(audit, `"account"`), 3)
	}
}

func TestAClientSecretChangesWithAnOverlap(t *testing.T) {
	base := shopOver(t, "")
	config := strings.Replace(base, "client_secret: ", "client_secret: fresh, previous_client_secret: ", 1)
	s := harness.Serve(t, config)
	s.LogIn("ana", "ana-demo", 0, "client_secret", "fresh")
	harness.ExpectAbsent(t, s.Log(), "previous client secret")
	tokens := s.LogIn("ana", "ana-demo", 0)
	harness.ExpectText(t, s.Log(), `"previous client secret used" client_id=shop`)
	s.LogIn("ana", "ana-demo", 116, "client_secret", "other")
	s.Reload(strings.Replace(base, harness.SecretOf("shop"), "fresh", 1))
	s.LogIn("ana", "ana-demo", 116)
	s.LogIn("ana", "ana-demo", 116, "client_secret", "")
	harness.ExpectEqual(t, "a token from before", s.UserInfo(tokens.Access).Username, "ana")
}

func TestTheLoginPageAsTheSitesOwn(t *testing.T) {
	logo := testserver.WriteFile(t, t.TempDir(), "logo.svg", `<svg xmlns="http://www.w3.org/2000/svg"/>`)
	config := shopOver(t, "  login_page:\n    hide_local: true\n    logo_file: "+logo+"\n"+
		"    messages: {heading: Acme, notice: 'Call <b>IT</b>', wrong_password: {es: Pruebe otra vez}}\n"+
		"password_page: {url: $URL/password}\n")
	s, browser := harness.Serve(t, config), harness.NewBrowser(t)
	page := browser.Open(s.SignInURL("shop"))
	harness.ExpectText(t, page.Body, "<h1>Acme</h1>", "Call &lt;b&gt;IT&lt;/b&gt;", `<img class="logo" src="data:image/svg`)
	harness.ExpectAbsent(t, page.Body, "Local account", "<select")
	harness.ExpectText(t, browser.Open(s.URL+"/password").Body, `<img class="logo"`)
	harness.ExpectText(t, browser.Submit(page, "username", "ana", "password", "guess").Body,
		"The user name or the password is wrong.")
	browser.Header.Set("Accept-Language", "es")
	harness.ExpectText(t, browser.Submit(page, "username", "ana", "password", "guess").Body, "Pruebe otra vez")
	harness.ExpectText(t, browser.Open(s.SignInURL("shop")+"&authentication_type_name=local").Body,
		`<option value="local" selected>`)
	harness.ExpectEqual(t, "the status of a login", browser.Submit(page, "username", "ana", "password", "ana-demo").Status, 303)

	s.Reload(strings.Replace(config, "hide_local: true", "hide_local: false", 1))
	harness.ExpectText(t, harness.NewBrowser(t).Open(s.SignInURL("shop")).Body, "Local account")
	checks(t, strings.NewReplacer(logo, "gambridge.yaml", "$URL", s.URL).Replace(config), 1, "logo_file: it is no PNG")
}

func TestLogsGoToFilesThatRotate(t *testing.T) {
	config := plainEndpoint + tableOf(exampleUsers(t, testserver.SQLite(t)))
	s := harness.Serve(t, config)
	for _, name := range []string{"server", "audit"} {
		testserver.WriteFile(t, s.Dir, name+".log", strings.Repeat("x", 1<<20))
		testserver.WriteFile(t, s.Dir, name+"-20200101T000000.000000000Z.log", "the oldest")
	}
	s.Reload("log: {file: server.log, max_size_mb: 1, keep: 1}\naudit_file: audit.log\naudit_max_size_mb: 1\n" + config)
	harness.ExpectLogin(t, s.SOAP("/gam"), "ana", "ana-demo", 1)
	for name, kept := range map[string]int{"server": 1, "audit": 2} {
		older, _ := filepath.Glob(filepath.Join(s.Dir, name+"-*.log"))
		harness.ExpectEqual(t, "older files of "+name, len(older), kept)
		harness.ExpectAbsent(t, testserver.ReadFile(t, filepath.Join(s.Dir, name+".log")), "xxx")
		expectPrivate(t, filepath.Join(s.Dir, name+".log"))
	}
	harness.ExpectText(t, testserver.ReadFile(t, filepath.Join(s.Dir, "server.log")), "msg=login", "account=ana")
}
