package peers

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// serveWithClient serves the example with one more application, and the local user ana.
func serveWithClient(t *testing.T, application string) *site {
	s := newSite(t).start("openid-provider.yaml", "  applications:\n", "  applications:\n    - "+application+"\n")
	_, err := s.OpenRepository().AddUser(t.Context(), gamclient.NewUser{Name: "ana", Email: "ana@example.test", Password: right})
	testserver.Check(t, err)
	return s
}

const singlePage = `<!DOCTYPE html><script src="/client.js"></script><body><script>
const users = new oidc.UserManager({
	authority: "%s", client_id: "spa", redirect_uri: location.origin + "/", scope: "openid profile offline_access",
	loadUserInfo: true, automaticSilentRenew: false,
})
async function run() {
	if (!location.search) return users.signinRedirect()
	const first = await users.signinCallback(), second = await users.signinSilent()
	await users.revokeTokens(["refresh_token"])
	const refused = await fetch(await users.metadataService.getUserInfoEndpoint(),
		{headers: {Authorization: "Bearer " + second.access_token}})
	document.body.innerText = ["Done:", second.profile.preferred_username,
		first.refresh_token != second.refresh_token, (await refused.json()).error].join(" ")
}
run().catch(error => document.body.innerText = "Done: " + error)
</script>`

func TestASinglePageApplicationInChromium(t *testing.T) {
	const library = "/opt/gambridge-test/browser-client/node_modules/oidc-client-ts/dist/browser/oidc-client-ts.min.js"
	if _, err := os.Stat(library); err != nil {
		testserver.Skip(t, "oidc-client-ts")
	}
	s := serveWithClient(t, "{client_id: spa, public: true, scopes: [openid, profile, offline_access], redirect_uris: ['http://localhost/']}")
	routes := http.NewServeMux()
	routes.HandleFunc("/client.js", func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, library) })
	routes.HandleFunc("/{$}", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintf(w, singlePage, s.URL) })
	spa := httptest.NewServer(routes)
	defer spa.Close()
	b := s.openChromium()
	b.open(strings.Replace(spa.URL, "127.0.0.1", "localhost", 1), "to continue to spa")
	harness.ExpectEqual(t, "the page", b.logIn("Done:"), "Done: ana true invalid_token")
}

// The settings are those of the manual's recipe, but for the plain HTTP of a test.
func TestOAuth2Proxy(t *testing.T) {
	program, address := testserver.Need(t, "/opt/gambridge-test/oauth2-proxy/bin/oauth2-proxy"), testserver.FreeAddress(t)
	home := "http://" + address
	s := serveWithClient(t, "{client_id: proxy, client_secret: "+secret+", scopes: [openid, profile, email, groups], "+
		"claims: {groups: roles}, redirect_uris: ['"+home+"/oauth2/callback']}")
	testserver.NewProcess(t, address, program, "--provider=oidc", "--oidc-issuer-url="+s.URL, "--client-id=proxy",
		"--client-secret="+secret, "--redirect-url="+home+"/oauth2/callback", "--scope=openid profile email groups",
		"--code-challenge-method=S256", "--email-domain=*", "--allowed-group=sales", "--cookie-secret="+secret,
		"--cookie-secure=false", "--http-address="+address, "--upstream=static://200").Start(t)
	browser := harness.NewBrowser(t)
	form := follow(browser, browser.Open(home+"/oauth2/start?rd=/oauth2/userinfo"), s.shop)
	page := follow(browser, browser.Submit(form, "username", "ana", "password", right), s.shop)
	harness.ExpectText(t, page.Body, `"email":"ana@example.test"`, `"groups":["sales"]`, `"preferredUsername":"ana"`)
}
