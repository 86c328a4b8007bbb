package main

import (
	"encoding/base64"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestLimitsHoldUnderAMemoryCap(t *testing.T) {
	// The race detector's own memory would not fit.
	binary := filepath.Join(t.TempDir(), "gambridge")
	testserver.Run(t, "", "go", "build", "-o", binary, ".")
	db := exampleUsers(t, testserver.SQLite(t))
	for i, hash := range []string{"m=65536,t=1,p=1", "m=4194304,t=1,p=1"} {
		for j := range 40 {
			db.Exec(t, "INSERT INTO users (id, login, old_digest) VALUES (?, ?, ?)", i*100+j,
				fmt.Sprint("argon", i, "-", j), "$argon2id$v=19$"+hash+"$"+strings.Repeat("A", 22)+"$"+strings.Repeat("A", 43))
		}
	}
	db.Exec(t,
		"INSERT INTO users (id, login, old_digest, salt) SELECT 501, 'many', old_digest, salt FROM users WHERE id = 500")
	s := harness.ServeProcess(t, noThrottle+plainEndpoint+sqlBackend(db)+"    roles_query: WITH RECURSIVE n(i) AS (SELECT 1 "+
		"WHERE :code = 501 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n\n"+
		provider+"repository: {database: {dsn: gam.db}, authentication_types: [{name: corp, type: saml2, metadata_file: '"+
		samlMetadata(t)+"'}]}\n",
		testserver.Need(t, "prlimit"), fmt.Sprint("--data=", 1<<30), binary)
	envelope := func(inside string) string { return "<Envelope><Body><x><Login>" + inside + "</x></Body></Envelope>" }
	login := func(name string, i int) string { return fmt.Sprintf(`{"Login":"%s-%d","Password":"x"}`, name, i) }
	const callback = "/oauth/gam/callback/corp"
	saml := func(inside string) func(int) string {
		return func(int) string {
			return "SAMLResponse=" + url.QueryEscape(base64.StdEncoding.EncodeToString([]byte("<Response"+inside+"</Response>")))
		}
	}
	var namespaces strings.Builder
	for i := range 14_000 {
		fmt.Fprintf(&namespaces, ` xmlns:n%d="u"`, i)
	}
	for name, c := range map[string]struct {
		path string
		body func(i int) string
		want string
	}{
		"elements": {"/gam", func(int) string {
			return envelope("</Login>" + strings.Repeat("<a/>", 65_000))
		}, "<WSStatus>2<"},
		"XML depth":  {"/gam", func(int) string { return strings.Repeat("<a>", 85_000) }, "deeper than 32"},
		"JSON depth": {"/gam", func(int) string { return strings.Repeat("[", 260_000) }, "deeper than 32"},
		"entities": {"/gam", func(int) string {
			return `<!DOCTYPE x [<!ENTITY a "&b;&b;"><!ENTITY b "&a;&a;">]>` + envelope("&a;</Login>")
		}, "DOCTYPE"},
		"body": {"/gam", func(int) string { return strings.Repeat(" ", 300<<10) }, "256 KiB"},
		"parameters": {"/gam", func(int) string {
			return `{"Login":"x","Password":"x","CustomParameters":[{}` + strings.Repeat(",{}", 85_000) + "]}"
		}, `"WSStatus":2`},
		"name": {"/gam", func(i int) string { return login(strings.Repeat("n", 250_000), i) }, `"WSStatus":2`},
		"password": {"/gam", func(int) string {
			return `{"Login":"ana","Password":"` + strings.Repeat("p", 250_000) + `"}`
		}, `"WSStatus":3`},
		"Argon2":          {"/gam", func(i int) string { return login("argon0", i) }, `"WSStatus":3`},
		"hash cost":       {"/gam", func(i int) string { return login("argon1", i) }, `"WSStatus":9`},
		"rows":            {"/gam", func(int) string { return `{"Login":"many","Password":"ana-demo"}` }, `"WSStatus":9`},
		"form":            {"/oauth/gam/access_token", func(int) string { return strings.Repeat("a=b&", 30_000) }, `"1000"`},
		"SAML namespaces": {callback, saml(namespaces.String() + ">" + strings.Repeat("<a/>", 990)), "1000"},
		"SAML depth":      {callback, saml(">" + strings.Repeat("<a>", 80_000)), "1000"},
		"SAML elements":   {callback, saml(">" + strings.Repeat("<a/>", 60_000)), "1000"},
		"header":          {"/gam?" + strings.Repeat("a", 50_000), func(int) string { return "" }, "431"},
	} {
		answers := testserver.InParallel(40, func(i int) bool {
			caller := harness.NewBrowser(t)
			defer caller.CloseIdleConnections()
			page := caller.Send("POST", s.URL+c.path, "application/x-www-form-urlencoded", c.body(i))
			return strings.Contains(page.Body, c.want) || page.Status == 503
		})
		if answers[false] > 0 {
			t.Errorf("%s: %d of 40 answers lack %s", name, answers[false], c.want)
		}
	}
	harness.ExpectText(t, s.Process.Log(t), "more than 32 attributes", "more than 8000 elements")
	crowd(t, s)
	harness.ExpectLogin(t, s.SOAP("/gam"), "ana", "ana-demo", 1)
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.Process.PID()))
	_, peak, _ := strings.Cut(string(status), "VmHWM:")
	t.Logf("peak memory: %s", strings.Fields(peak)[:2])
}

// crowd opens more connections than the server takes, each with a request that never ends, and then hangs up.
func crowd(t *testing.T, s *harness.Site) {
	const limit = 4096
	for range limit + 100 {
		connection, err := new(net.Dialer).DialContext(t.Context(), "tcp", s.Address)
		testserver.Check(t, err)
		defer connection.Close()
		fmt.Fprint(connection, "POST /gam HTTP/1.1\r\nHost: x\r\nContent-Length: 200000\r\n\r\n"+strings.Repeat(" ", 15_000))
	}
	var files []os.DirEntry
	harness.Until(t, "the server to be full", func() bool {
		files, _ = os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.Process.PID()))
		return len(files) >= limit
	})
	if len(files) > limit+50 {
		t.Errorf("it holds %d files", len(files))
	}
}

func samlMetadata(t *testing.T) string {
	certificate := base64.StdEncoding.EncodeToString(testserver.NewCertificate(t, "127.0.0.1").Pair.Certificate[0])
	return testserver.WriteFile(t, t.TempDir(), "metadata.xml", `<EntityDescriptor entityID="sts"><IDPSSODescriptor>
		<KeyDescriptor><KeyInfo><X509Data><X509Certificate>`+certificate+`</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
		<SingleSignOnService Location="https://sts.test/" Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"/>
		</IDPSSODescriptor></EntityDescriptor>`)
}
