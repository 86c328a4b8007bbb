package peers

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func startWiki(t *testing.T, address, home, issuer string) {
	dir, err := os.MkdirTemp("", "gambridge-test-") //nolint:usetesting // Apache's own user must reach it.
	testserver.Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	testserver.Check(t, os.Mkdir(filepath.Join(dir, "private"), 0o755))
	testserver.Check(t, os.Chmod(dir, 0o755))
	for name, text := range map[string]string{
		"private/index.html": `Wiki of <!--#echo var="REMOTE_USER" -->`, "bye.html": "Goodbye",
	} {
		testserver.Check(t, os.Chmod(testserver.WriteFile(t, dir, name, text), 0o644))
	}
	conf := ""
	for _, module := range []string{"mpm_event", "authn_core", "authz_core", "authz_user", "include", "auth_openidc"} {
		conf += fmt.Sprintf("LoadModule %s_module /usr/lib/apache2/modules/mod_%[1]s.so\n", module)
	}
	conf += fmt.Sprintf(`Listen %s
ServerName localhost
User nobody
Group nogroup
DocumentRoot %s
PidFile %[2]s/pid
DefaultRuntimeDir %[2]s
ErrorLog %[2]s/errors
OIDCProviderMetadataURL %[3]s/.well-known/openid-configuration
OIDCClientID wiki
OIDCClientSecret %[4]s
OIDCRedirectURI %[5]s/private/callback
OIDCCryptoPassphrase for-a-test
OIDCScope "openid profile roles"
OIDCPKCEMethod S256
OIDCResponseMode form_post
OIDCCookieSameSite Off
OIDCRemoteUserClaim preferred_username
OIDCCacheType file
OIDCCacheDir %[2]s/cache
<Location />
ForceType text/html
Header set Cache-Control no-store
</Location>
<Location /private>
AuthType openid-connect
Require claim roles:sales
Options +Includes
SetOutputFilter INCLUDES
</Location>
<Location /private/callback>
Require valid-user
</Location>
`, address, dir, issuer, os.Getenv("WIKI_SECRET"), home)
	conf = "LoadModule headers_module /usr/lib/apache2/modules/mod_headers.so\n" + conf
	testserver.Check(t, os.Mkdir(filepath.Join(dir, "cache"), 0o700))
	testserver.Check(t, os.Chmod(filepath.Join(dir, "cache"), 0o777))
	testserver.NewProcess(t, address, testserver.Need(t, "apache2"),
		"-X", "-f", testserver.WriteFile(t, dir, "httpd.conf", conf)).Start(t)
}

func TestOneSignInAndSignOutForApacheAndGeneXus(t *testing.T) {
	address := testserver.FreeAddress(t)
	wiki := "http://" + address // On another site, a cookie would come with form_post only over https.
	s := newSite(t).start("openid-provider.yaml", "https://wiki.example.test", wiki)
	repository := s.OpenRepository()
	ana, err := repository.AddUser(t.Context(), gamclient.NewUser{Name: "ana", Password: right})
	testserver.Check(t, err)
	startWiki(t, address, wiki, s.URL)
	b := s.openChromium()
	signInToBoth := func() (shopToken string) {
		b.open(wiki+"/private/index.html", "to continue to wiki")
		b.logIn("Wiki of ana")
		return s.tokenFor(codeIn(b.open(s.SignInURL("shop"), "At the shop")))
	}
	awaitDeliveries := func(count int) {
		harness.Until(t, "the logout token", func() bool { return strings.Count(s.Log(), `delivered" client`) >= count })
		harness.ExpectAbsent(t, s.Log(), "sign-out not delivered")
	}
	token := signInToBoth()
	b.open(wiki+"/private/callback?logout="+wiki+"/bye.html", "Goodbye")
	harness.ExpectText(t, s.UserInfo(token).Page.Body, `"Code":102`)

	b.open(s.SignOutURL("shop", signInToBoth()), "You are signed out")
	awaitDeliveries(2)

	signInToBoth()
	_, err = repository.UpdateUser(t.Context(), ana.GUID, gamclient.UserChange{Blocked: new(true)})
	testserver.Check(t, err)
	awaitDeliveries(3)
	b.open(wiki+"/private/index.html", "to continue to wiki")
}
