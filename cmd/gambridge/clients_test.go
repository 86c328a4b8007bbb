package main

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

// withMoreClients adds phone, which is public, and batch, which acts for itself.
var withMoreClients = []string{"  applications:\n", `  applications:
    - {client_id: phone, public: true, scopes: [openid], redirect_uris: ['http://127.0.0.1/cb', 'https://spa.test/cb']}
    - {client_id: batch, client_secret: '` + harness.SecretOf("batch") + `', client_credentials: true}
    - {client_id: desk, client_secret: '` + harness.SecretOf("desk") + `', scopes: [openid], redirect_uris: ['http://127.0.0.1/cb']}
`}

const inactive = `{"active":false}`

func (n *intranet) post(route, app string, fields ...string) harness.Page {
	caller := harness.NewBrowser(n.t)
	defer caller.CloseIdleConnections()
	usual := []string{"client_id", app, "client_secret", harness.SecretOf(app)}
	return caller.SendForm(n.Route(route), harness.Form(append(usual, fields...)...))
}

func (n *intranet) introspect(app, token string) string {
	return strings.TrimSpace(n.post("oidc/introspect", app, "token", token).Body)
}

func TestAPublicClient(t *testing.T) {
	n, browser := startChanged(t, testserver.SQLite(t), withMoreClients...), harness.NewBrowser(t)
	wiki := n.enter(browser, "ana", "wiki")
	provider, err := oidc.NewProvider(t.Context(), n.URL)
	testserver.Check(t, err)
	phone := oauth2.Config{
		ClientID: "phone", Endpoint: provider.Endpoint(), RedirectURL: "http://127.0.0.1:53211/cb", Scopes: []string{"openid"},
	}
	verifier := oauth2.GenerateVerifier()
	ask := func(options ...oauth2.AuthCodeOption) harness.Page {
		return browser.Open(phone.AuthCodeURL("s", options...))
	}
	harness.ExpectText(t, ask().Location, "error=invalid_request")
	harness.ExpectText(t, ask(oauth2.SetAuthURLParam("code_challenge", verifier)).Location, "error=invalid_request")
	back := ask(oauth2.S256ChallengeOption(verifier))
	harness.ExpectText(t, back.Location, phone.RedirectURL+"?code=")
	for _, wrong := range [][]oauth2.AuthCodeOption{nil, {oauth2.VerifierOption(oauth2.GenerateVerifier())}} {
		_, err := phone.Exchange(t.Context(), back.Query().Get("code"), wrong...)
		harness.ExpectText(t, fmt.Sprint(err), "invalid_grant")
	}
	first, err := phone.Exchange(t.Context(), back.Query().Get("code"), oauth2.VerifierOption(verifier))
	testserver.Check(t, err)
	second, err := phone.TokenSource(t.Context(), &oauth2.Token{RefreshToken: first.RefreshToken}).Token()
	testserver.Check(t, err)
	harness.ExpectEqual(t, "the refresh token rotates", second.RefreshToken != first.RefreshToken, true)
	for _, app := range []string{"phone", "crm"} {
		n.askForTokens(app, "grant_type", "authorization_code", "code", back.Query().Get("code"), "redirect_uri", phone.RedirectURL)
		harness.ExpectText(t, n.introspect("wiki", second.AccessToken), `"active":true`) // The spent code alone ends nothing.
	}
	_, err = phone.Exchange(t.Context(), back.Query().Get("code"), oauth2.VerifierOption(verifier))
	harness.ExpectText(t, fmt.Sprint(err)+n.introspect("wiki", second.AccessToken), "invalid_grant", `"active":false`)

	for _, phone.RedirectURL = range []string{
		"http://127.0.0.1:1/other", "https://spa.test:8443/cb", "http://127.0.0.1:1@evil.test/cb", "http://127.0.0.1.evil.test/cb",
		"http://localhost:1/cb", "https://127.0.0.1:1/cb", "http://127.0.0.1:1/cb?x",
	} {
		n.ExpectErrorPage(phone.RedirectURL, ask(oauth2.S256ChallengeOption(verifier)), 222)
	}
	n.ExpectErrorPage("another port with a secret", browser.Open(n.authorizeURL("desk", "redirect_uri", "http://127.0.0.1:1/cb")), 222)
	for app, want := range map[string]string{"wiki": "invalid_client", "phone": "invalid_grant"} {
		got := n.askForTokens(app, "client_secret", "-", "grant_type", "refresh_token", "refresh_token", wiki.Refresh)
		harness.ExpectEqual(t, "wiki's token from "+app+" without a secret", got.Error, want)
	}
	harness.ExpectText(t, n.introspect("phone", second.AccessToken), "invalid_client")
}

func TestOnlyAPublicClientsOriginMayReadReplies(t *testing.T) {
	n := startChanged(t, testserver.SQLite(t), withMoreClients...)
	for origin, want := range map[string]string{
		"https://spa.test": "https://spa.test", "http://127.0.0.1:5173": "http://127.0.0.1:5173",
		"https://wiki.test": "", "https://spa.test:8443": "", "null": "",
	} {
		script := harness.NewBrowser(t)
		script.Header.Set("Origin", origin)
		for _, page := range []harness.Page{
			script.Open(n.URL + "/.well-known/openid-configuration"), script.Open(n.Route("oidc/keys")),
			script.Open(n.Route("oidc/userinfo")), script.SendForm(n.Route("oidc/token"), nil),
			script.Send(http.MethodOptions, n.Route("oidc/token"), "", ""),
		} {
			harness.ExpectEqual(t, origin+" at "+page.URL.Path, page.Header.Get("Access-Control-Allow-Origin"), want)
		}
		harness.ExpectEqual(t, "the login page", script.Open(n.authorizeURL("wiki")).Header.Get("Access-Control-Allow-Origin"), "")
	}
}

func TestFormPostAndSeveralResources(t *testing.T) {
	n, browser := startChanged(t, testserver.SQLite(t)), harness.NewBrowser(t)
	address := n.authorizeURL("wiki", "response_mode", "form_post", "state", `a"b<c>&d ñ`) + "&resource=a&resource=b"
	form := []string{`action="https://wiki.test/callback"`, `value="a&#34;b&lt;c&gt;&amp;d ñ"`, `name="iss"`}
	harness.ExpectText(t, browser.Open(address+"&prompt=none").Body, append(form, `value="login_required"`)...)
	page := browser.Submit(browser.Open(address), "username", "ana", "password", right)
	harness.ExpectText(t, page.Body+page.Header.Get("Cache-Control"), append(form, `name="code"`, "no-store")...)
	n.ExpectErrorPage("a second redirect_uri", browser.Open(address+"&redirect_uri=x"), 1000)

	refresh := harness.Form("client_id", "wiki", "client_secret", harness.SecretOf("wiki"), "grant_type", "refresh_token",
		"refresh_token", n.enter(browser, "ana", "wiki").Refresh)
	refresh["resource"] = []string{"a", "b"}
	harness.ExpectText(t, browser.SendForm(n.Route("oidc/token"), refresh).Body, "id_token")
}

func TestIntrospection(t *testing.T) {
	n := startChanged(t, testserver.SQLite(t))
	crm := n.enter(harness.NewBrowser(t), "ana", "crm")
	harness.ExpectText(t, n.introspect("wiki", crm.Access), `"active":true`, `"client_id":"crm"`, `"scope":"openid roles"`,
		`"sub":"`+crm.claims.Sub+`"`, fmt.Sprintf(`"exp":%d`, n.Clock.Now().Unix()+1800))
	harness.ExpectText(t, n.introspect("crm", crm.Refresh), `"active":true`)
	harness.ExpectEqual(t, "a wrong secret", n.post("oidc/introspect", "crm", "token", crm.Access, "client_secret", "x").Status, 401)
	renewed := n.renew(crm)
	for _, token := range []string{"unknown", crm.Access, crm.Refresh, crm.IDToken} {
		harness.ExpectEqual(t, "a token that does not work", n.introspect("crm", token), inactive)
	}
	harness.ExpectEqual(t, "another's refresh token", n.introspect("wiki", renewed.Refresh), inactive)
	n.User("block ana")
	harness.ExpectEqual(t, "after a block", n.introspect("crm", renewed.Access)+n.introspect("crm", renewed.Refresh), inactive+inactive)
}

func TestRevocation(t *testing.T) {
	n, browser := startChanged(t, testserver.SQLite(t)), harness.NewBrowser(t)
	crm, old := n.enter(browser, "ana", "crm"), n.enter(browser, "ana", "wiki")
	byRefresh, byAccess := n.renew(old), n.enter(browser, "ana", "wiki")
	revoke := func(app, token string, status int) {
		t.Helper()
		harness.ExpectEqual(t, "the status", n.post("oidc/revoke", app, "token", token, "token_type_hint", "refresh_token").Status, status)
	}
	revoke("crm", byRefresh.Refresh, 400)
	revoke("wiki", "unknown", 200)
	revoke("wiki", old.Access, 200)
	harness.ExpectEqual(t, "before", n.works(byRefresh), true)
	revoke("wiki", byRefresh.Refresh, 200)
	revoke("wiki", byAccess.Access, 200)
	harness.ExpectEqual(t, "after", fmt.Sprintln(n.works(byRefresh), n.renew(byRefresh).Error, n.works(byAccess), n.works(crm)),
		"false invalid_grant false true\n")
}

func TestAnApplicationActsForItself(t *testing.T) {
	n := startChanged(t, testserver.SQLite(t), withMoreClients...)
	for _, route := range []string{"oidc/token", "access_token", "v2.0/access_token"} {
		batch := clientcredentials.Config{ClientID: "batch", ClientSecret: harness.SecretOf("batch"), TokenURL: n.Route(route)}
		token, err := batch.Token(t.Context())
		testserver.Check(t, err)
		harness.ExpectEqual(t, "more than an access token",
			fmt.Sprintf("%s %v %v", token.RefreshToken, token.Extra("id_token"), token.Extra("user_guid")), " <nil> <nil>")
		described := n.introspect("wiki", token.AccessToken)
		harness.ExpectText(t, described, `"active":true`, `"client_id":"batch"`)
		harness.ExpectAbsent(t, described, "sub")
		harness.ExpectEqual(t, "user info", fmt.Sprint(n.works(openIDTokens{Access: token.AccessToken}), n.UserInfo(token.AccessToken).Code), "false 112")
		n.post("oidc/revoke", "wiki", "token", token.AccessToken)
		harness.ExpectText(t, n.introspect("batch", token.AccessToken), `"active":true`)
		n.post("oidc/revoke", "batch", "token", token.AccessToken)
		harness.ExpectEqual(t, "once revoked", n.introspect("batch", token.AccessToken), inactive)
	}
	ask := func(app string, more ...string) openIDTokens {
		return n.askForTokens(app, append(more, "grant_type", "client_credentials")...)
	}
	harness.ExpectEqual(t, "the refusals", fmt.Sprintln(ask("batch", "client_secret", "x").Error, ask("wiki").Error, ask("phone").Error),
		"invalid_client unauthorized_client unauthorized_client\n")
	expiring := ask("batch").Access
	n.Clock.Pass(30 * time.Minute)
	harness.ExpectEqual(t, "once expired", n.introspect("batch", expiring), inactive)

	backedUp := ask("batch").Access
	harness.Run(t, n.Dir, "", strings.Fields("backup copy.db"), 0)
	n.Stop()
	n.count("gambridge_users")
	harness.Run(t, n.Dir, "", strings.Fields("restore copy.db"), 0)
	n.Start()
	harness.ExpectEqual(t, "after a restore", n.introspect("batch", backedUp), inactive)
}
