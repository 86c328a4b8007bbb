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

const signInRoute = "/oauth/gam/signin?response_type=code&client_id=shop&state=s&redirect_uri=https://shop.test/cb"

// shopOver is a provider over the examples' table, with more for the section idp and for the application.
func shopOver(t *testing.T, idp, application string) string {
	return plainEndpoint + tableOf(exampleUsers(t, testserver.SQLite(t))) +
		"repository: {database: {dsn: gam.db}, authentication_types: [{name: staff, type: backends, backends: [users]}], " +
		"default_authentication_type: staff}\n" +
		idpHead + "    - {client_id: shop, password_grant: true, redirect_uris: [https://shop.test/cb], " + application +
		"}\n" + idp
}

func TestWhoIsSignedIn(t *testing.T) {
	s, start := provide(t, shopOver(t, "", "client_secret: s")), time.Now().Truncate(time.Second)
	sessions := func(arguments string) (views []sessionView) {
		testserver.Check(t, json.Unmarshal([]byte(s.user("sessions --json "+arguments)), &views))
		return views
	}
	s.user("add idle --no-password")
	browser := harness.NewBrowser(t)
	code := browser.Submit(browser.Open(s.url+signInRoute), "username", "ana",
		"password", "ana-demo", "authentication_type_name", "staff").Query().Get("code")
	expectEqual(t, "applications before the code is spent", len(sessions("ana")[0].Applications), 0)
	s.ask("access_token", "grant_type", "authorization_code", "code", code, "redirect_uri", "https://shop.test/cb")
	byPassword := s.logIn("ana", "ana-demo", 0)
	all := sessions("")
	expectEqual(t, "sessions", len(all), 2)
	expectEqual(t, "the first", fmt.Sprintln(all[0].User, all[0].AuthenticationType, all[0].Applications, all[0].Address),
		"ana staff [shop] 127.0.0.1\n")
	expectEqual(t, "since", all[0].Since.Before(start) || all[0].Since.After(time.Now()), false)
	expectEqual(t, "another user's", len(sessions("idle")), 0)
	s.user("sessions", "APPLICATIONS", "ana   staff  shop          127.0.0.1")

	var shown userView
	testserver.Check(t, json.Unmarshal([]byte(s.user("show ana --json")), &shown))
	expectEqual(t, "the last login", shown.LastLogin.Before(start), false)
	s.user("show ana", "last login")

	browser.Header.Set("Authorization", byPassword.Access)
	browser.SendForm(s.url+"/oauth/gam/signout?oauth=expire", nil)
	expectEqual(t, "sessions after a token has ended", len(sessions("ana")), 1)
	config := strings.ReplaceAll(shopOver(t, "", "client_secret: s"), "$URL", s.url)
	s.configure(strings.ReplaceAll(config, "staff", "renamed"))
	expectEqual(t, "sessions of a type that is gone", len(sessions("")), 0)
	s.configure(config)
	s.user("end-sessions ana")
	expectEqual(t, "sessions after their end", len(sessions("")), 0)
}

func TestRefusalsAreFoundByAccount(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right, "mail: ana@example.test"))
	for _, backend := range []string{tableOf(exampleUsers(t, testserver.SQLite(t))), ldapBackend(d)} {
		s := serve(t, "audit_file: audit.log\n"+staffOver(backend+"    code_prefix: 'hq:'\n", "", ""))
		run(t, s.dir, "long enough", strings.Fields("user add root --email root@example.test --password-stdin"), 0)
		expectLogin(t, s.client("/gam"), "ana@example.test", "guess", 3)
		s.logIn("ana@example.test", "guess", 11)
		s.logIn("root@example.test", "guess", 11, "authentication_type_name", "local")
		expectLogin(t, s.client("/gam"), "nobody", "guess", 2)
		audit := testserver.ReadFile(t, filepath.Join(s.dir, "audit.log"))
		for _, line := range []string{
			`"msg":"login".*"login":"ana@example.test".*"status":3.*"code":"hq:.*"account":"ana"`,
			`"msg":"repository login".*"login":"ana@example.test".*"outcome":"refused".*"account":"ana","external_id":"hq:`,
			`"login":"root@example.test".*"outcome":"refused".*"account":"root","guid":`,
		} {
			expectEqual(t, line+" in "+audit, regexp.MustCompile(line).MatchString(audit), true)
		}
		expectEqual(t, "lines with an account", strings.Count(audit, `"account"`), 3)
	}
}

func TestAClientSecretChangesWithAnOverlap(t *testing.T) {
	config := shopOver(t, "", "client_secret: fresh, previous_client_secret: s")
	s := provide(t, config)
	s.logIn("ana", "ana-demo", 0, "client_secret", "fresh")
	expectAbsent(t, s.Log(t), "previous client secret")
	tokens := s.logIn("ana", "ana-demo", 0)
	expectText(t, s.Log(t), `"previous client secret used" client_id=shop`)
	s.logIn("ana", "ana-demo", 116, "client_secret", "other")
	s.reload(strings.NewReplacer(", previous_client_secret: s", "", "$URL", s.url).Replace(config),
		"configuration reloaded")
	s.logIn("ana", "ana-demo", 116)
	s.logIn("ana", "ana-demo", 116, "client_secret", "")
	expectEqual(t, "a token from before", s.who(tokens).Username, "ana")
}

func TestTheLoginPageAsTheSitesOwn(t *testing.T) {
	logo := testserver.WriteFile(t, t.TempDir(), "logo.svg", `<svg xmlns="http://www.w3.org/2000/svg"/>`)
	config := shopOver(t, "  login_page:\n    hide_local: true\n    logo_file: "+logo+"\n"+
		"    messages: {heading: Acme, notice: 'Call <b>IT</b>', wrong_password: {es: Pruebe otra vez}}\n"+
		"password_page: {url: $URL/password}\n", "client_secret: s")
	s, browser := provide(t, config), harness.NewBrowser(t)
	page := browser.Open(s.url + signInRoute)
	expectText(t, page.Body, "<h1>Acme</h1>", "Call &lt;b&gt;IT&lt;/b&gt;", `<img class="logo" src="data:image/svg`)
	expectAbsent(t, page.Body, "Local account", "<select")
	expectText(t, browser.Open(s.url+"/password").Body, `<img class="logo"`)
	expectText(t, browser.Submit(page, "username", "ana", "password", "guess").Body,
		"The user name or the password is wrong.")
	browser.Header.Set("Accept-Language", "es")
	expectText(t, browser.Submit(page, "username", "ana", "password", "guess").Body, "Pruebe otra vez")
	expectText(t, browser.Open(s.url+signInRoute+"&authentication_type_name=local").Body,
		`<option value="local" selected>`)
	expectEqual(t, "the status of a login", browser.Submit(page, "username", "ana", "password", "ana-demo").Status, 303)

	s.reload(strings.NewReplacer("hide_local: true", "hide_local: false", "$URL", s.url).Replace(config),
		"configuration reloaded")
	expectText(t, harness.NewBrowser(t).Open(s.url+signInRoute).Body, "Local account")
	checks(t, strings.NewReplacer(logo, "gambridge.yaml", "$URL", s.url).Replace(config), 1, "logo_file: it is no PNG")
}

func TestLogsGoToFilesThatRotate(t *testing.T) {
	config := plainEndpoint + tableOf(exampleUsers(t, testserver.SQLite(t)))
	s := serve(t, config)
	for _, name := range []string{"server", "audit"} {
		testserver.WriteFile(t, s.dir, name+".log", strings.Repeat("x", 1<<20))
		testserver.WriteFile(t, s.dir, name+"-20200101T000000.000000000Z.log", "the oldest")
	}
	s.reload("log: {file: server.log, max_size_mb: 1, keep: 1}\naudit_file: audit.log\naudit_max_size_mb: 1\n"+config,
		"configuration reloaded")
	expectLogin(t, s.client("/gam"), "ana", "ana-demo", 1)
	for name, kept := range map[string]int{"server": 1, "audit": 2} {
		older, _ := filepath.Glob(filepath.Join(s.dir, name+"-*.log"))
		expectEqual(t, "older files of "+name, len(older), kept)
		expectAbsent(t, testserver.ReadFile(t, filepath.Join(s.dir, name+".log")), "xxx")
		expectPrivate(t, filepath.Join(s.dir, name+".log"))
	}
	expectText(t, testserver.ReadFile(t, filepath.Join(s.dir, "server.log")), "msg=login", "account=ana")
}
