package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/pquerna/otp/totp"
)

// forCRM and forShop are changes that add settings to one application.
func forCRM(settings string) []string {
	return []string{"client_id: crm,", "client_id: crm, " + settings + ","}
}

func forShop(settings string) []string {
	return []string{"client_id: shop,", "client_id: shop, " + settings + ","}
}

func TestOnlyTheAllowedRolesEnter(t *testing.T) {
	const rule = "allowed_roles: [Ventas]"
	n, browser := startChanged(t, testserver.SQLite(t), append(forCRM(rule), forShop(rule)...)...), harness.NewBrowser(t)
	n.table.Exec(t, "UPDATE people SET role = 'other' WHERE login = 'bob'")
	n.enter(harness.NewBrowser(t), "ana", "crm")
	n.LogIn("ana", right, 0)

	expectRefusal := func(page harness.Page) {
		t.Helper()
		harness.ExpectEqual(t, "the status and the redirect", fmt.Sprint(page.Status, page.Location), "403")
		harness.ExpectText(t, page.Body, "You do not have access to", "bob")
	}
	expectRefusal(browser.Submit(browser.Open(n.authorizeURL("crm")), "username", "bob", "password", right))
	wiki := n.exchange("wiki", browser.Open(n.authorizeURL("wiki")))
	expectRefusal(browser.Open(n.authorizeURL("crm")))
	expectRefusal(browser.Open(n.SignInURL("shop")))
	harness.ExpectText(t, browser.Open(n.authorizeURL("crm", "prompt", "none")).Location, "error=access_denied")
	harness.ExpectEqual(t, "wiki's token works", n.works(wiki), true)

	n.LogIn("bob", "guess", 11)
	n.LogIn("bob", right, 1003)
	harness.ExpectEqual(t, "bob's sessions", strings.Count(n.User("sessions bob"), "bob"), 1)
	harness.Run(t, n.Dir, "", strings.Fields("check --user bob"), 0,
		"bob application crm: refused: bob may not use crm: the user has none of the allowed_roles (Ventas)")
	harness.Run(t, n.Dir, "", strings.Fields("check --user ana"), 0, "ana application crm: allowed: they have one of")
}

func TestLosingARoleEndsThatApplicationAlone(t *testing.T) {
	t.Parallel()
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		n := startChanged(t, store, forCRM("allowed_roles: [Ventas]")...)
		for way, lose := range map[string]func(){
			"in the background": func() { n.Clock.Pass(time.Second) },
			"at a login":        func() { n.LogIn("ana", right, 0) },
			"by a command":      func() { n.User("set ana --roles=") },
		} {
			n.table.Exec(t, "UPDATE people SET role = 'ventas'")
			browser := harness.NewBrowser(t)
			wiki, crm := n.enter(browser, "ana", "wiki"), n.enter(browser, "ana", "crm")
			code := browser.Open(n.authorizeURL("crm")).Query().Get("code")
			n.table.Exec(t, "UPDATE people SET role = 'other'")
			lose()
			n.expectTold(n.crm, crm)
			exchange := n.askForTokens("crm",
				"grant_type", "authorization_code", "code", code, "redirect_uri", harness.CallbackOf("crm"))
			harness.ExpectEqual(t, way, fmt.Sprintln(n.works(crm), n.renew(crm).Error, exchange.Error, n.works(n.renew(wiki))),
				"false invalid_grant invalid_grant true\n")
		}
	})
}

func TestANewPolicyHoldsForTokensThatExist(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"allowed_roles: [Ventas]", "second_factor: required"} {
		n, browser := startChanged(t, testserver.SQLite(t)), harness.NewBrowser(t)
		n.table.Exec(t, "UPDATE people SET role = 'other'")
		var crm [4]openIDTokens
		for i := range crm {
			crm[i] = n.enter(browser, "ana", "crm")
		}
		n.Reload(strings.NewReplacer(forCRM(policy)...).Replace(n.config("recheck_after: 1s", "")))
		harness.ExpectEqual(t, policy, fmt.Sprintln(n.works(crm[0]), n.renew(crm[1]).Error, n.introspect("crm", crm[2].Refresh)),
			"false invalid_grant "+inactive+"\n")
		n.expectTold(n.crm, crm[:3]...)
		n.Clock.Pass(10 * time.Minute)
		n.expectTold(n.crm, crm[3])
	}
}

func TestMistakesInAnApplicationsSettings(t *testing.T) {
	n := newIntranet(t, testserver.SQLite(t))
	for settings, want := range map[string]string{
		"allowed_roles: [Vnetas]": `"Vnetas" is not the name of a role`, "allowed_roles: []": "name at least one role",
		"second_factor: optional": "is not known", "public: true": "has no secret", "token_lifetime: 10ms": "at least 1s",
		"claims: {sub: roles}": "OpenID Connect has this claim", "claims: {Email: {attribute: x}}": "choose another name",
		"claims: {groups: Department}": "it is roles, or an attribute",
	} {
		n.Configure(strings.NewReplacer(forCRM(settings)...).Replace(n.config("", "")))
		harness.Run(t, n.Dir, "", []string{"check"}, 1, want)
	}
}

func codeOf(t *testing.T, page harness.Page, clock *testserver.Clock) func() string {
	found := regexp.MustCompile(`secret=(\w+)`).FindStringSubmatch(page.Body)
	if found == nil {
		t.Fatalf("no secret in HTTP %d %s", page.Status, page.Location)
	}
	return func() string {
		code, err := totp.GenerateCode(found[1], clock.Now())
		testserver.Check(t, err)
		return code
	}
}

func TestASecondFactorForOneApplication(t *testing.T) {
	onEachStore(t, func(t *testing.T, store testserver.Database) {
		const rule = "second_factor: required"
		n, browser := startChanged(t, store, append(forCRM(rule), forShop(rule)...)...), harness.NewBrowser(t)
		n.LogIn("ana", right, 483)
		wiki := n.enter(browser, "ana", "wiki")
		harness.ExpectText(t, browser.Open(n.authorizeURL("crm", "prompt", "none")).Location, "error=interaction_required")
		page := browser.Open(n.authorizeURL("crm"))
		harness.ExpectAbsent(t, page.Body, `type="password"`)
		code := codeOf(t, page, n.Clock)
		harness.ExpectEqual(t, "after a wrong code", browser.Submit(page, "code", "000000").Location, "")
		harness.ExpectEqual(t, "past the step", browser.Submit(page, "step", "continue").Location, "")
		crm := n.exchange("crm", browser.Submit(browser.Submit(page, "code", code())))
		harness.ExpectText(t, crm.payload, `"amr":["pwd","otp","mfa"]`)
		n.exchange("crm", browser.Open(n.authorizeURL("crm", "prompt", "none")))
		harness.ExpectEqual(t, "wiki's token works", n.works(wiki), true)

		n.Clock.Pass(time.Minute)
		n.LogIn("ana", right, 410)
		n.LogIn("ana", code(), 0, "otp_step", "2")

		// Whoever finds bob's open browser cannot set up a second factor of their own.
		browser = harness.NewBrowser(t)
		n.enter(browser, "bob", "wiki")
		n.Clock.Pass(15 * time.Minute)
		page = browser.Open(n.authorizeURL("crm"))
		harness.ExpectAbsent(t, page.Body, "secret=")
		codeOf(t, browser.Submit(page, "username", "bob", "password", right), n.Clock)
	})
}

func TestALifetimeForOneApplication(t *testing.T) {
	n := startChanged(t, testserver.SQLite(t), append(forCRM("token_lifetime: 5m"), forShop("token_lifetime: 2s")...)...)
	browser := harness.NewBrowser(t)
	wiki, crm, shop := n.enter(browser, "ana", "wiki"), n.enter(browser, "ana", "crm"), n.LogIn("ana", right, 0)
	renewed := n.renew(crm)
	harness.ExpectEqual(t, "expires_in", fmt.Sprint(wiki.ExpiresIn, crm.ExpiresIn, renewed.ExpiresIn), "1800 300 300")
	harness.ExpectText(t, renewed.payload, fmt.Sprintf(`"exp":%d`, n.Clock.Now().Unix()+300))
	n.Clock.Pass(3 * time.Second)
	n.Expect("shop's token", n.UserInfo(shop.Access), 103)
	n.Expect("its refresh", n.Refresh("shop", shop.Refresh), 0)
	n.Clock.Pass(5 * time.Minute)
	harness.ExpectEqual(t, "wiki and crm", fmt.Sprint(n.works(wiki), n.works(renewed)), "true false")
}

func TestACopyOfTheCookieDoesNotGainTheSecondFactor(t *testing.T) {
	t.Parallel()
	n := startChanged(t, testserver.SQLite(t), forCRM("second_factor: required")...)
	browser, thief := harness.NewBrowser(t), harness.NewBrowser(t)
	login := browser.Submit(browser.Open(n.authorizeURL("crm")), "username", "ana", "password", right)
	var cookies []string
	for _, header := range login.Header.Values("Set-Cookie") {
		cookie, _, _ := strings.Cut(header, ";")
		cookies = append(cookies, cookie)
	}
	thief.Header.Set("Cookie", strings.Join(cookies, "; "))
	stolen := n.exchange("wiki", thief.Open(n.authorizeURL("wiki")))
	unused := n.exchange("wiki", thief.Open(n.authorizeURL("wiki", "prompt", "none")))
	page := browser.Open(n.authorizeURL("crm"))
	n.exchange("crm", browser.Submit(browser.Submit(page, "code", codeOf(t, page, n.Clock)())))
	for _, app := range []string{"crm", "wiki"} {
		harness.ExpectText(t, thief.Open(n.authorizeURL(app, "prompt", "none")).Location, "error=login_required")
	}
	stolen = n.renew(stolen)
	harness.ExpectText(t, stolen.payload, `"amr":["pwd"]`)

	const rule = "second_factor: required,"
	n.Reload(strings.Replace(n.config("recheck_after: 1s", ""), "client_id: wiki,", "client_id: wiki, "+rule, 1))
	harness.ExpectEqual(t, "the thief's token works", n.works(stolen), false)
	n.Clock.Pass(10 * time.Minute)
	n.expectTold(n.wiki, stolen, unused)
}
