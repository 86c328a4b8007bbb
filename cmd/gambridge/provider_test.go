package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const idpHead = "idp:\n  url: $URL\n  secret: 0123456789abcdef0123456789abcdef\n  applications:\n"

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
