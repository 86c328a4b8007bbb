package peers

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	saml2 "github.com/russellhaering/gosaml2"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// startSimpleSAMLphp reads our metadata as it is served, so that is tested too.
func startSimpleSAMLphp(t *testing.T, s *site, options string) (home string) {
	dir, address, certificate := t.TempDir(), testserver.FreeAddress(t), testserver.NewCertificate(t, "127.0.0.1")
	_, port, _ := net.SplitHostPort(address)
	const installed = "/usr/share/simplesamlphp/www"
	if _, err := os.Stat(installed); err != nil {
		testserver.Skip(t, "SimpleSAMLphp")
	}
	home = "http://localhost:" + port
	if strings.Contains(options, saml2.BindingHttpPost) {
		// Without HTTPS, the provider's cookie is SameSite=Lax, and comes with our form only from the same site.
		home = "http://" + address
	}
	testserver.WriteFile(t, dir, "config.php", fmt.Sprintf(`<?php $config = [
		'baseurlpath' => '%s/', 'certdir' => '%s/', 'tempdir' => '%[3]s', 'loggingdir' => '%[3]s/', 'metadatadir' => '%[3]s/',
		'session.phpsession.savepath' => '%[3]s', 'secretsalt' => 'for a test', 'auth.adminpassword' => 'for a test', 'timezone' => 'UTC',
		'logging.handler' => 'stderr', 'enable.saml20-idp' => true, 'module.enable' => ['exampleauth' => true], 'showerrors' => true,
		'session.cookie.secure' => false, 'session.cookie.samesite' => 'Lax', 'store.type' => 'phpsession', 'admin.protectmetadata' => false,
		'metadata.sources' => [['type' => 'flatfile'], ['type' => 'xml', 'file' => '%[3]s/ours.xml']],
	];`, home, filepath.Dir(certificate.CertFile), dir))
	testserver.WriteFile(t, dir, "authsources.php", `<?php $config = ['people' => ['exampleauth:UserPass',
		'ana:`+right+`' => ['uid' => ['ana'], 'mail' => ['Ana@Example.test'], 'groups' => ['sales', 'other']]]];`)
	testserver.WriteFile(t, dir, "saml20-idp-hosted.php", `<?php $metadata['urn:test:idp'] = [
		'host' => '__DEFAULT__', 'privatekey' => 'key.pem', 'certificate' => 'cert.pem', 'auth' => 'people',
		'authproc' => [10 => ['class' => 'saml:PersistentNameID', 'attribute' => 'uid']], `+options+`];`)
	testserver.WriteFile(t, dir, "ours.xml", `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata"/>`)
	server := testserver.NewProcess(t, address, testserver.NeedPHP(t, "dom"),
		"-d", "display_errors=0", "-S", address, "-t", installed)
	server.Env = []string{"SIMPLESAMLPHP_CONFIG_DIR=" + dir, "PHP_CLI_SERVER_WORKERS=4"}
	ours := testserver.NewCertificate(t, "127.0.0.1")
	s.start("saml.yaml", "https://login.example.test/federationmetadata.xml",
		home+"/saml2/idp/metadata.php\n      sign_out: true"+
			"\n      cert_file: "+ours.CertFile+"\n      key_file: "+ours.KeyFile,
		"external_id: http://schemas.microsoft.com/identity/claims/objectidentifier", "email: mail",
		"http://schemas.xmlsoap.org/ws/2005/05/identity/claims/name", "uid",
		"http://schemas.microsoft.com/ws/2008/06/identity/claims/role", "groups")
	testserver.WriteFile(t, dir, "ours.xml", harness.NewBrowser(t).Open(s.URL+"/oauth/gam/saml/company/metadata").Body)
	server.Start(t)
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(server.Log(t))
		}
	})
	return home
}

func TestSimpleSAMLphpInChromium(t *testing.T) {
	for name, options := range map[string]string{
		"a signed assertion":     `'saml20.sign.response' => false`,
		"an encrypted assertion": `'assertion.encryption' => true`,
		"only the binding HTTP-POST": `'SingleSignOnServiceBinding' => '` + saml2.BindingHttpPost +
			`', 'SingleLogoutServiceBinding' => '` + saml2.BindingHttpPost + `'`,
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			home := startSimpleSAMLphp(t, s,
				`'validate.authnrequest' => true, 'validate.logout' => true, 'sign.logout' => true, `+options)
			harness.ExpectText(t, s.check(), "metadata urn:test:idp", "provider's certificate valid until",
				"entity id "+s.URL+"/oauth/gam/saml/company/metadata")
			if report := s.check(); strings.Count(report, "<nil>") != strings.Count(report, "\n") {
				t.Fatal(report)
			}
			b := s.openChromium()
			const choose = `document.querySelector("button[value=company]").click()`
			b.open(s.SignInURL("shop"), "Continue with your company account")
			b.do(choose, "Enter your username and password")
			token := s.tokenFor(codeIn(b.logIn("At the shop")))
			harness.ExpectText(t, s.UserInfo(token).Page.Body, `"username":"ana"`, `"email":"ana@example.test"`, `"roles":["sales"]`)

			b.open(s.SignOutURL("shop", token), "You are signed out")
			b.open(s.SignInURL("shop"), "Continue with")
			b.do(choose, "Enter your username and password")

			// This sign-out starts at the provider, which checks the signature of our response.
			token = s.tokenFor(codeIn(b.logIn("At the shop")))
			b.open(home+"/saml2/idp/SingleLogoutService.php?ReturnTo="+home+"/logout.php", "logged out")
			harness.ExpectText(t, s.UserInfo(token).Page.Body, `"Code":102`)
		})
	}
}
