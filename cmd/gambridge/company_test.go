package main

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/service/setup"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// company is the manual's corp.example: it puts test servers in place of its hosts.
type company struct {
	*strings.Replacer
	directory *testserver.Directory
}

func newCompany(t *testing.T) company {
	d, db := testserver.Samba(t), exampleUsers(t, testserver.PostgreSQL(t))
	d.Apply(t,
		testserver.SambaUser("ana", "ana", "ana-demo", "mail: ana@ad.example.test")+testserver.SambaGroup("Sales", "ana"))
	// It only describes itself as each kind of provider does. Package peers signs in at real ones.
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".xml") {
			fmt.Fprintf(w, `<EntityDescriptor entityID="adfs" xmlns="urn:oasis:names:tc:SAML:2.0:metadata"><IDPSSODescriptor>
				<KeyDescriptor><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>%s</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
				<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="http://%s/saml"/>
				</IDPSSODescriptor></EntityDescriptor>`, base64.StdEncoding.EncodeToString(d.Pair.Leaf.Raw), r.Host)
			return
		}
		fmt.Fprintf(w,
			`{"issuer":"http://%s","authorization_endpoint":"http://%[1]s/a","token_endpoint":"http://%[1]s/t","jwks_uri":"http://%[1]s/k"}`, r.Host)
	}))
	t.Cleanup(provider.Close)
	return company{directory: d, Replacer: strings.NewReplacer(
		"ldaps://dc1.corp.example", d.URL, "DC=corp,DC=example", d.BaseDN, "postgres://gam@db.corp.example/erp", db.DSN,
		"@corp.example", "@ad.example.test", "https://login.microsoftonline.com/YOUR_TENANT_ID/v2.0", provider.URL,
		"https://adfs.corp.example", provider.URL, "https://hq.corp.example", provider.URL,
	)}
}

// folder holds the files that the manual's reader has at hand.
func (c company) folder(t *testing.T) string {
	dir := t.TempDir()
	testserver.WriteFile(t, dir, "svc-password.txt", right+"\r\n")
	testserver.WriteFile(t, dir, "pfx-password.txt", "k7Qp")
	testserver.WriteFile(t, dir, "logo.png", testserver.ReadFile(t, filepath.Join(testserver.Root(), "docs", "login.png")))
	for _, name := range strings.Fields(
		"gam-key new-key idp-secret shop-secret new-secret wiki-secret hq-secret company-secret") {
		testserver.WriteFile(t, dir, name+".txt", setup.NewSecret())
	}
	openssl(t, "crl2pkcs7", "-nocrl", "-certfile", c.directory.CertFile,
		"-outform", "DER", "-out", filepath.Join(dir, "corp-ca.p7b"))
	openssl(t, "pkcs12", "-export", "-in", c.directory.CertFile, "-inkey",
		c.directory.KeyFile, "-passout", "pass:k7Qp", "-out", filepath.Join(dir, "login.pfx"))
	return dir
}

// connectedTo matches the settings whose hosts check would connect to.
var connectedTo = regexp.MustCompile(`\b(?:urls|dsn|issuer|metadata_url|url|preset): \[?'?([^\s,\]}']+)`)

func (c company) save(t *testing.T, dir, config string) {
	for _, found := range connectedTo.FindAllStringSubmatch(config, -1) {
		if !regexp.MustCompile(`127\.\d|^gam\.db$|^active-directory$|^https://login\.corp\.example:8443`).MatchString(
			found[1]) {
			t.Fatalf("%s is no test server", found[0])
		}
	}
	testserver.WriteFile(t, dir, "gambridge.yaml", config)
}
