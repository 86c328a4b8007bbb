package main

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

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

func TestSecretsThatOthersRepeatStayOutOfTheLog(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(map[bool]int{true: 400, false: 500}[r.URL.Path == "/token"])
		if r.URL.Path == "/token" {
			_, _ = io.WriteString(w, `{"error":{"message":"Error validating application.","type":"OAuthException","code":101}}`)
			return
		}
		_, _ = io.WriteString(w,
			"<Envelope><Body><Fault><faultstring>no user with the password "+right+"</faultstring></Fault></Body></Envelope>")
	}))
	defer other.Close()
	s := harness.ServeProcess(t, provider+"repository:\n  database: {dsn: gam.db}\n  authentication_types:\n"+
		"    - {name: plain, type: web_service, url: '"+other.URL+"'}\n"+
		"    - {name: keyed, type: web_service, url: '"+other.URL+"', encryption_key: "+harness.GAM18Key+"}\n"+
		"    - {name: facebook, type: oauth2, preset: facebook, client_id: us, client_secret: "+
		"made-up-app-secret, token_url: '"+other.URL+"/token',\n"+
		"       authorize_url: '"+other.URL+"/dialog', userinfo_url: '"+other.URL+"/me'}\n")
	for _, name := range []string{"plain", "keyed"} {
		s.LogIn("ana", right, 40, "authentication_type_name", name) // The server's clean-up looks for the password.
	}
	harness.ExpectEqual(t, "faults in the log", strings.Count(s.Log(), "the service sent a SOAP fault"), 2)

	browser := harness.NewBrowser(t)
	there := browser.Submit(browser.Open(s.SignInURL("shop")),
		"authentication_type_name", "facebook")
	browser.Open(s.URL + "/oauth/gam/callback/facebook?code=made-up-code&state=" + there.Query().Get("state"))
	harness.ExpectText(t, s.Log(), "101: Error validating application. (error 12)")

	for _, database := range []string{
		"driver: postgres, dsn: 'postgres://gam:p@" + right + "/x@127.0.0.1:1/gam'",
		"dsn: 'host=127.0.0.1 password=" + right + "'",
	} {
		s.ReloadFails(provider + "repository: {database: {" + database + "}}\n")
		harness.Run(t, s.Dir, "", []string{"check"}, 1, "database: dsn:")
	}
}

func TestJSONThatPeopleReadShowsDirectionControlsAsEscapes(t *testing.T) {
	const name = "eve\u202enimda\U000e0041"
	n := newIntranet(t, testserver.SQLite(t))
	n.table.Exec(t, "UPDATE people SET login = ? WHERE id = 7", name)
	n.Serve(n.config("", "") + "audit_file: audit.log\nlog: {format: json}\n")
	n.LogIn(name, right, 0)
	var users []struct{ GUID, Name string }
	listed := n.User("list --json")
	testserver.Check(t, json.Unmarshal([]byte(listed), &users))
	harness.ExpectEqual(t, "the name", users[0].Name, name)
	for _, text := range []string{
		listed, n.Log(), testserver.ReadFile(t, filepath.Join(n.Dir, "audit.log")),
		n.User("show --json " + users[0].GUID), n.User("sessions --json"),
	} {
		harness.ExpectText(t, text, `eve\u202enimda\udb40\udc41`)
		harness.ExpectAbsent(t, text, "\u202e")
	}
}

func TestCheckWarnsOfAnAuditFileWithoutABound(t *testing.T) {
	n := newIntranet(t, testserver.SQLite(t))
	for limits, isWarned := range map[string]bool{
		"": true, "audit_keep: 5": true, "audit_max_size_mb: 5": true, "audit_keep: 5\naudit_max_size_mb: 5": false,
	} {
		n.Configure(n.config("", "") + "audit_file: audit.log\n" + limits + "\n")
		report := harness.Run(t, n.Dir, "", []string{"check"}, 0)
		harness.ExpectEqual(t, limits, strings.Contains(report, "set audit_max_size_mb and audit_keep"), isWarned)
	}
}
