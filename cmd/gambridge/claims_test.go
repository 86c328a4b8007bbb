package main

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// withProfiles gives the people an email, a language and two attributes, and the OpenID applications more scopes.
var withProfiles = []string{
	"active FROM", "active, ''ana@corp.example'' AS email, ''es'' AS tongue, ''Compras \"1\"'' AS unit FROM",
	"user_query: '", "properties: {Language: tongue}, attributes: {Department: unit, Units: [unit, tongue]}, user_query: '",
	"[openid, roles]", "[openid, roles, profile, email, groups, offline_access, gam_user_data]",
}

func (n *intranet) enterWith(scope, app string, more ...string) openIDTokens {
	browser := harness.NewBrowser(n.t)
	form := append([]string{"username", "ana", "password", right}, more...)
	return n.exchange(app, browser.Submit(browser.Open(n.authorizeURL(app, "scope", scope)), form...))
}

// released is the ID token's claims, followed by the user info.
func (n *intranet) released(tokens openIDTokens) []string {
	return []string{tokens.payload, n.userInfo(tokens).Body}
}

func TestClaimsOfOnesOwn(t *testing.T) {
	claims := "claims: {groups: roles, department: {attribute: Department}, units: {attribute: Units}, no: {attribute: No}}"
	n := startChanged(t, testserver.SQLite(t), append(forCRM(claims), withProfiles...)...)
	for _, text := range n.released(n.enterWith("openid profile", "crm")) {
		harness.ExpectText(t, text, `"department":"Compras \"1\""`, `"units":["Compras \"1\"","es"]`, `"locale":"es"`)
		harness.ExpectAbsent(t, text, "groups", `"no"`, "email")
	}
	for _, text := range n.released(n.enterWith("openid groups", "crm")) {
		harness.ExpectText(t, text, `"groups":["ventas"]`)
		harness.ExpectAbsent(t, text, "department", "roles", "locale")
	}
	for _, text := range n.released(n.enterWith("openid profile groups", "wiki")) {
		harness.ExpectAbsent(t, text, "department", "groups")
	}
	harness.ExpectText(t, n.UserInfo(n.LogIn("ana", right, 0).Access).Page.Body, `"language":"spa"`)
	offline := n.enterWith("openid offline_access", "wiki")
	harness.ExpectEqual(t, "the scopes", offline.Scope+", "+n.renew(offline).Scope, "openid offline_access, openid offline_access")
}

func TestAnOptionalScopeThatTheApplicationLacksIsPassedOver(t *testing.T) {
	n := startChanged(t, testserver.SQLite(t))
	harness.ExpectEqual(t, "the scope", n.enterWith("openid groups offline_access", "wiki").Scope, "openid")
}

func TestNoApplicationGetsOneNameOrEmailForTwoPeople(t *testing.T) {
	n := startChanged(t, testserver.SQLite(t), slices.Concat(withProfiles, []string{
		"roles}]", "roles}, {name: portal, type: backends, backends: [people]}]",
	})...)
	const scope, through = "openid profile email", "authentication_type_name"
	add := func(arguments string) {
		harness.Run(t, n.Dir, right, strings.Fields("user add --password-stdin "+arguments), 0)
	}
	add("older")
	expectAna := func(tokens openIDTokens) {
		t.Helper()
		for _, text := range n.released(tokens) {
			harness.ExpectText(t, text, `"email":"ana@corp.example","email_verified":true`, `"preferred_username":"ana"`)
		}
	}
	expectAna(n.enterWith(scope, "wiki"))
	n.Clock.Pass(time.Second)
	expectAna(n.enterWith(scope, "wiki", through, "portal")) // It is the same person.

	repository := n.OpenRepository()
	guest, err := repository.AddUser(t.Context(), gamclient.NewUser{Name: "ANA", Email: "ana@corp.example", Password: right})
	testserver.Check(t, err)
	expectNeither := func() {
		t.Helper()
		for _, text := range n.released(n.enterWith(scope, "wiki", through, "local")) {
			harness.ExpectAbsent(t, strings.ToLower(text), `"ana"`, "ana@", "email_verified")
		}
	}
	expectNeither()
	browser := harness.NewBrowser(t)
	back := browser.Submit(browser.Open(n.SignInURL("wiki", "scope", "gam_user_data")), "username", "ana", "password", right, through, "local")
	info := n.UserInfo(n.Exchange("wiki", back.Query().Get("code")).Access)
	harness.ExpectEqual(t, "at GAM's route", info.GUID+info.Username+info.Email, guest.GUID)
	expectAna(n.enterWith(scope, "wiki"))

	testserver.Check(t, repository.DeleteUser(t.Context(), guest.GUID))
	n.Clock.Pass(time.Second)
	older, err := repository.FindUser(t.Context(), "older", "")
	testserver.Check(t, err)
	_, err = repository.UpdateUser(t.Context(), older.GUID, gamclient.UserChange{Name: new("ana")})
	testserver.Check(t, err)
	expectNeither() // An older user who takes the name later does not get ana's account.
	expectAna(n.enterWith(scope, "wiki"))
}
