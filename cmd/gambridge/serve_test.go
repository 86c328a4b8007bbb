package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const anaJSON = `{"Login":"ana","Password":"ana-demo"}`

func TestTheDemo(t *testing.T) {
	address, scratch := testserver.FreeAddress(t), t.TempDir()
	demo := testserver.NewProcess(t, address, harness.Program(t), "demo", "--listen", address)
	demo.Env = []string{"TMPDIR=" + scratch}
	demo.Start(t)
	harness.Until(t, "the welcome", func() bool { return strings.Contains(demo.Log(t), "curl") })
	printed := regexp.MustCompile(`curl -s (\S+) -d '(.*)'`).FindStringSubmatch(demo.Log(t))
	caller := harness.NewBrowser(t)
	harness.ExpectText(t, caller.Send("POST", printed[1], "application/x-www-form-urlencoded", printed[2]).Body,
		`"WSStatus":1`, `"Roles":["sales","staff"]`)
	for _, version := range []string{"2.0", "1.0"} {
		request := strings.Replace(testserver.Recorded(t, "request-"+version+".xml"),
			testserver.RecordedPassword, "ana-demo", 1)
		harness.ExpectText(t, caller.Send("POST", printed[1]+"/agamwslogin.aspx", "text/xml;charset=utf-8", request).Body,
			"<WSVersion>"+version+"</WSVersion><WSStatus>1<")
	}
	harness.Run(t, "", "ana-demo\r\n", []string{"login", "ana", "--password-stdin", "--url", printed[1]}, 0, "status    1 ok")
	harness.Run(t, "", "ana-demo", []string{"login", "ana", "--password-stdin", "--url", printed[1], "--item-names", "gam15"},
		1, "DROPPED   Properties")
	demo.Signal(syscall.SIGINT)
	if code := demo.Wait(); code != 0 {
		t.Errorf("exit code %d", code)
	}
	if left, _ := os.ReadDir(scratch); len(left) > 0 {
		t.Errorf("%v is left behind", left)
	}
}

func TestRoutingKeysAndLogs(t *testing.T) {
	const newKey = "ffffffffffffffffffffffffffffffff"
	metrics := testserver.FreeAddress(t)
	s := harness.ServeProcess(t, sqlBackend(exampleUsers(t, testserver.SQLite(t)))+`metrics_listen: `+metrics+`
audit_file: audit.json
language: pt
endpoints:
  - {path: /gam, backends: [users]}
  - {path: /gam/keyed/long-and-secret, name: keyed, backends: [users], encryption_key: `+newKey+
		`, previous_encryption_key: `+testserver.RecordedKey+`, messages: {9: "Llame al 123"}}
`)
	caller := harness.NewBrowser(t)
	for path, want := range map[string]int{
		"/gam": 200, "/gam/": 200, "//gam//a/b.aspx": 200, "/gam/keyed": 200, "/gamma": 404, "/metrics": 404,
	} {
		got := caller.Send("POST", s.URL+path, "text/xml", "\xEF\xBB\xBF\n"+anaJSON)
		if got.Status != want || want == 200 && !strings.Contains(got.Body, `"WSStatus":1`) {
			t.Errorf("%s: HTTP %d %s", path, got.Status, got.Body)
		}
	}
	keyed := s.SOAP("/gam/keyed/long-and-secret/x")
	for digits, want := range map[string]contract.Status{
		newKey: 1, testserver.RecordedKey: 1, strings.Repeat("1", 32): 9,
	} {
		harness.ExpectLogin(t, contract.Encrypting(keyed, testserver.Key(t, digits)), "ana", "ana-demo", want)
	}
	harness.ExpectText(t, harness.ExpectLogin(t, keyed, "ana", "ana-demo", 9).Message, "Llame al 123")
	harness.ExpectLogin(t, contract.Encrypting(s.SOAP("/gam"), testserver.Key(t, newKey)), "ana", "ana-demo", 2)
	harness.ExpectLogin(t, s.SOAP("/gam"), "eve\nlevel=INFO msg=login", "x", 2)
	for range 5 {
		harness.ExpectLogin(t, s.SOAP("/gam"), "ana", "guess", 3)
	}
	harness.ExpectText(t, harness.ExpectLogin(t, s.SOAP("/gam"), "ana", "ana-demo", 8).Message, "Muitas tentativas")

	log := s.Log()
	harness.ExpectText(t, log, "another key", "not encrypted, although a key is set", "previous key",
		"looks encrypted", "no endpoint has this path", "login=ana status=1 outcome=ok", "remote=127.0.0.1")
	lines := regexp.MustCompile(`(?m)^time=\S+ level=\w+ msg=login `).FindAllString(log, -1)
	if len(lines) != 16 || strings.Contains(log, "\nlevel") || strings.Contains(log, "long-and-secret") {
		t.Errorf("%d lines for 16 logins:\n%s", len(lines), log)
	}
	audited := 0
	for line := range strings.Lines(testserver.ReadFile(t, filepath.Join(s.Dir, "audit.json"))) {
		var event struct{ Msg, Remote string }
		if testserver.Check(t, json.Unmarshal([]byte(line), &event)); event.Msg == "login" && event.Remote == "127.0.0.1" {
			audited++
		}
	}
	if audited != 16 {
		t.Errorf("%d logins in the audit file", audited)
	}
	harness.ExpectText(t, caller.Open("http://"+metrics+"/metrics").Body,
		`gambridge_logins_total{backend="users",endpoint="/gam",outcome="wrong_password"} 5`,
		`gambridge_login_duration_seconds_count{endpoint="keyed"} 4`,
		`gambridge_pool_connections{backend="users",pool="database",state="max"} 8`)
}

func TestExpectContinueAndChunks(t *testing.T) {
	s := harness.Serve(t, plainEndpoint+sqlBackend(exampleUsers(t, testserver.SQLite(t))))
	connection, err := new(net.Dialer).DialContext(t.Context(), "tcp", s.Address)
	testserver.Check(t, err)
	defer connection.Close()
	answers := bufio.NewReader(connection)
	answer := func() string {
		response, err := http.ReadResponse(answers, nil)
		testserver.Check(t, err)
		defer response.Body.Close()
		body, _ := io.ReadAll(response.Body)
		return fmt.Sprint(response.StatusCode, " ", string(body))
	}
	request := strings.Replace(testserver.Recorded(t, "request-2.0.xml"), testserver.RecordedPassword, "ana-demo", 1)
	for padding, want := range []string{"<WSStatus>1<", "<WSStatus>1<", "413 "} {
		fmt.Fprint(connection, "POST /gam HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n\r\n")
		harness.ExpectText(t, answer(), "100 ")
		for _, chunk := range []string{request[:7], request[7:] + strings.Repeat(" ", padding*(130<<10)), ""} {
			fmt.Fprintf(connection, "%x\r\n%s\r\n", len(chunk), chunk)
		}
		harness.ExpectText(t, answer(), want)
	}
}

func TestForwardedHeadersCountOnlyFromProxies(t *testing.T) {
	config := "endpoints: [{path: /gam, backends: [users], allow_from: [192.0.2.0/24]}, {path: /open, " +
		"backends: [users]}]\n" + sqlBackend(
		exampleUsers(t, testserver.SQLite(t)))
	s := harness.Serve(t, config)
	expect := func(forwardedFor string, status int, address string) {
		t.Helper()
		caller := harness.NewBrowser(t)
		caller.Header = http.Header{
			"X-Forwarded-For": {forwardedFor}, "X-Forwarded-Proto": {"https"}, "X-Forwarded-Host": {"public.test"},
		}
		if got := caller.Send("POST", s.URL+"/gam", "", anaJSON).Status; got != status {
			t.Errorf("for %q: HTTP %d, want %d", forwardedFor, got, status)
		}
		harness.ExpectText(t, caller.Open(s.URL+"/open/x?wsdl").Body, `location="`+address+`/open/x"`)
	}
	expect("192.0.2.7", 403, s.URL)
	s.Reload(config + "trusted_proxies: [127.0.0.1]\n")
	for forwardedFor, status := range map[string]int{
		"192.0.2.7": 200, "192.0.2.7:5123, 127.0.0.1": 200,
		"192.0.2.7, 198.51.100.1": 403, "192.0.2.7, unknown": 403, "": 403,
	} {
		expect(forwardedFor, status, "https://public.test")
	}
}

func TestReloadChangesCertificatesAndKeepsCounts(t *testing.T) {
	first, second, base := testserver.NewCertificate(t, "127.0.0.1"), testserver.NewCertificate(t,
		"127.0.0.1"), plainEndpoint+sqlBackend(exampleUsers(t, testserver.SQLite(t)))
	with := func(c testserver.Certificate) string {
		return base + "throttle: {failures: 1}\ntls: {cert_file: " + c.CertFile + ", key_file: " + c.KeyFile + "}\n"
	}
	s := harness.Serve(t, with(first))
	trusting := func(c testserver.Certificate) contract.Authenticator {
		s.URL, s.Web = "https://"+s.Address, &http.Client{
			Transport: &http.Transport{TLSClientConfig: c.Trust(), DisableKeepAlives: true},
		}
		return s.SOAP("/gam")
	}
	for _, bad := range []string{
		with(first) + "typo: 1\n", base, with(testserver.Certificate{CertFile: second.CertFile, KeyFile: first.KeyFile}),
	} {
		s.ReloadFails(bad)
		harness.ExpectLogin(t, trusting(first), "ana", "ana-demo", 1)
	}
	harness.ExpectLogin(t, trusting(first), "ana", "guess", 3)
	s.Reload(with(second))
	harness.ExpectLogin(t, trusting(second), "ana", "ana-demo", 8)
}

func TestFromRepositoryThroughEncryptedSOAPToOpenLDAP(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right, "mail: ana@example.test")+testserver.OpenLDAPGroup("Ventas",
		"ana")+testserver.OpenLDAPGroup("Todos", "cn=Ventas,ou=groups,$BASE"))
	bridge := harness.Serve(t, "endpoints: [{path: /gam, backends: [users], encryption_key: "+testserver.RecordedKey+
		"}]\n"+ldapBackend(d)+"    roles: {Ventas: sales, Todos: staff}\n")
	common := ", encryption_key: " + testserver.RecordedKey + ", function: authentication_and_roles, impersonate: local}\n"
	consumer := harness.Serve(t, "repository:\n  database: {dsn: gam.db}\n  roles: [{name: Staff, external_id: staff}, {name: "+
		"Sales, external_id: sales}]\n  authentication_types:\n"+
		"    - {name: soap2, type: web_service, url: '"+bridge.URL+"/gam'"+common+
		"    - {name: soap1, type: web_service, version: 1.0, url: '"+bridge.URL+"/gam'"+common+
		"    - {name: json1, type: custom, version: 1.0, url: '"+bridge.URL+"/gam'"+common+
		"    - {name: program, type: custom, command: [gambridge, custom, --config, '"+bridge.Dir+
		"/gambridge.yaml']"+common+provider)
	var existing struct{ GUID string }
	added := harness.Run(t, consumer.Dir, "local-password",
		strings.Fields("user add amunoz --email ana@example.test --password-stdin --json"), 0)
	testserver.Check(t, json.Unmarshal([]byte(regexp.MustCompile(`(?s)\{.*`).FindString(added)), &existing))
	for _, name := range []string{"soap2", "soap1", "json1", "program"} {
		tokens := consumer.LogIn("ana", right, 0, "authentication_type_name", name)
		harness.ExpectText(t, consumer.UserInfo(tokens.Access).Page.Body, `"guid":"`+existing.GUID+`"`, `"username":"ana"`,
			`"roles":["sales","staff"]`, d.Values(t, "uid=ana,ou=people,$BASE", "entryUUID")[0])
	}
	consumer.LogIn("ana", "guess", 11, "authentication_type_name", "soap2")
	harness.Run(t, consumer.Dir, "", []string{"check"}, 0, "ok    program program:", "ok    soap2 connection:")
}
