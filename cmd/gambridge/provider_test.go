package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// gamApplication is the entry of a GeneXus application at home.
func gamApplication(name, home string) string {
	return fmt.Sprintf("    - {client_id: %s, client_secret: 's3cret +%%%[1]s', gam_remote: true, password_grant: true, scopes: "+
		"fullcontrol, encryption_key: %s,\n"+
		"       redirect_uris: ['%[3]s/oauth/gam/callback'], sign_out_url: '%[3]s/oauth/gam/signout'}\n",
		name, harness.GAM18Key, home)
}

// A GAM signs in at a branch office, whose two GAM types ask the head office under a key.
func TestKeysInBothDirections(t *testing.T) {
	const repository = "repository:\n  database: {dsn: gam.db}\n  authentication_types:\n"
	branch := harness.Serve(t, "repository: {database: {dsn: gam.db}}\n"+idpHead+gamApplication("shop", "https://shop.test"))
	head := harness.Serve(t, sqlBackend(exampleUsers(t, testserver.SQLite(t)))+repository+
		"    - {name: staff, type: backends, backends: [users]}\n"+
		idpHead+gamApplication("branch", branch.URL))
	remoteType := func(name, key string) string {
		return fmt.Sprintf("    - {name: %s, type: %[1]s, url: '%s', client_id: branch, client_secret: "+
			"'s3cret +%%branch', encryption_key: %s,\n"+
			"       remote_authentication_type: staff, impersonate: local}\n", name, head.URL, key)
	}
	configure := func(key string) {
		config := repository + remoteType("gam_remote", key) + remoteType("gam_remote_rest",
			key) + idpHead + gamApplication("shop", "https://shop.test")
		branch.Reload(config)
	}
	configure(harness.GAM18Key)

	shop, browser := branch.GAM("shop", testserver.Key(t, harness.GAM18Key)), harness.NewBrowser(t)
	there := browser.Submit(browser.Open(shop.SignInURL()), "authentication_type_name", "gam_remote")
	back := browser.Submit(browser.Open(there.Location),
		"authentication_type_name", "staff", "username", "ana", "password", "ana-demo")
	if !there.Query().Has("key") || !back.Query().Has("key") {
		t.Errorf("not encrypted: %s, %s", there.Location, back.Location)
	}
	got := fmt.Sprint(shop.Callback(browser.Open(back.Location)),
		shop.LogIn("ana", "ana-demo", "gam_remote_rest"), shop.Renew(), len(shop.Users))
	if got != "0 0 0 1" || shop.Users[0].Username != "ana" {
		t.Errorf("got %s, with %+v", got, shop.Users)
	}

	configure(strings.Repeat("1", 32))
	if code := shop.LogIn("ana", "ana-demo", "gam_remote_rest"); code != 12 {
		t.Errorf("another key gives %d", code)
	}
	harness.ExpectText(t, branch.Log(), "its error 292")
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
