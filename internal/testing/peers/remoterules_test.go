package peers

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/go-jose/go-jose/v4"
	"github.com/pquerna/otp/totp"
)

func (s *site) expectUsers(count int) {
	s.T.Helper()
	got := 0
	for _, err := range s.OpenRepository().Users(s.T.Context()) {
		testserver.Check(s.T, err)
		got++
	}
	harness.ExpectEqual(s.T, "stored users", got, count)
}

func TestRequireKeepsOthersOutBeforeAUserIsStored(t *testing.T) {
	i := newIssuer(t, "require: {hd: [corp.example], email: [ana@corp.example]}")
	ana := claims{"hd": `"corp.example"`, "email": `"ana@corp.example"`, "email_verified": "true"}
	for _, change := range []claims{
		{"hd": `"else.example"`}, {"hd": `"corp.example.else.example"`}, {"hd": ""}, {"email_verified": "false"},
	} {
		person := maps.Clone(ana)
		maps.Copy(person, change)
		page := i.signIn(person, nil)
		i.expectRefusal(page, "require: ")
		harness.ExpectEqual(t, "the status", page.Status, http.StatusForbidden)
	}
	i.expectUsers(0)
	i.who(ana, nil)
}

func TestRequireForTheGooglePreset(t *testing.T) {
	i := newIssuer(t, "")
	start := func(more string) {
		i.start("oidc.yaml", "type: oidc", "type: oauth2\n      preset: google", "fields: {username: preferred_username}", more,
			"issuer: https://login.example.test/",
			fmt.Sprintf("authorize_url: %s/a\n      token_url: %[1]s/token\n      userinfo_url: %[1]s/info", i.url))
	}
	signIn := func(domain string) harness.Page {
		i.info = claims{"hd": strconv.Quote(domain)}
		browser := harness.NewBrowser(t)
		asked := i.leave(browser).Query()
		return browser.Open(asked.Get("redirect_uri") + "?code=c&state=" + asked.Get("state"))
	}
	const warning = "anybody can make an account"
	start("require: {hd: corp.example}")
	i.expectRefusal(signIn("else.example"), "require: hd")
	i.tokenFor(signIn("corp.example").Query().Get("code"))
	harness.ExpectAbsent(t, i.Log(), warning)
	start("")
	harness.ExpectText(t, i.Log(), warning)
}

func TestRequireHoldsAtEverySAMLSignIn(t *testing.T) {
	s := newSampler(t, "type: saml2", "type: saml2\n      require: {tenant: [t1], groups: [sales, staff]}")
	person := func(tenant, group string) sample {
		return sample{changes: []string{"<AttributeStatement>", `<AttributeStatement><Attribute Name="tenant"><AttributeValue>` +
			tenant + `</AttributeValue></Attribute><Attribute Name="groups"><AttributeValue>x</AttributeValue><AttributeValue>` +
			group + "</AttributeValue></Attribute>"}}
	}
	s.expectRefusal(s.signIn(person("t2", "staff")), "require: tenant")
	s.expectUsers(0)
	s.who(person("t1", "staff"))
	s.expectRefusal(s.signIn(person("t1", "y")), "require: groups")
}

func TestARemoteSecondFactorCountsOnlyIfItIsReported(t *testing.T) {
	required := []string{"client_id: shop", "client_id: shop\n      second_factor: required"}
	i := newIssuer(t, "")
	i.Clock = &testserver.Clock{}
	i.start("oidc.yaml", append(required, "https://login.example.test/", i.url)...)
	with := func(methods string) claims { return claims{"amr": methods, "exp": "9999999999"} }
	for _, methods := range []string{`["mfa"]`, `["pwd","otp"]`} {
		i.tokenFor(i.signIn(with(methods), nil).Query().Get("code"))
	}
	var secret string
	for _, methods := range []string{"", `["pwd"]`, `["otp"]`} {
		harness.ExpectText(t, i.signIn(with(methods), claims{"amr": `["mfa"]`}).Body, "needs a second factor")
	}
	for _, step := range []string{"enrol", "code"} {
		browser := harness.NewBrowser(t)
		page := i.comeBack(browser, i.leave(browser))
		if step == "enrol" {
			page = i.comeBack(browser, browser.Submit(page, "authentication_type_name", "company"))
		}
		if found := regexp.MustCompile(`secret=(\w+)`).FindStringSubmatch(page.Body); found != nil {
			secret = found[1]
		}
		harness.ExpectText(t, page.Body, `name="step" value="`+step+`"`)
		code, err := totp.GenerateCode(secret, i.Clock.Now())
		testserver.Check(t, err)
		if page = browser.Submit(page, "code", code); page.Location == "" {
			page = browser.Submit(page)
		}
		i.tokenFor(page.Query().Get("code"))
		i.Clock.Pass(time.Minute)
	}

	s := newSampler(t, required...)
	harness.ExpectText(t, s.signIn(sample{}).Body, "secret=")
	s.who(sample{changes: []string{
		"urn:oasis:names:tc:SAML:2.0:ac:classes:Password", "http://schemas.microsoft.com/claims/multipleauthn",
	}})
}

func TestKeysForOneApplicationAndSignedUserInfo(t *testing.T) {
	i := newIssuer(t, "")
	own := newKey(t, "own")
	i.signing = own
	i.expectRefusal(i.signIn(nil, nil), "failed to verify")
	forOneApplication := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("appid") != "gambridge" {
			_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{own.Public()}})
			return
		}
		usual := httptest.NewRecorder()
		i.ServeHTTP(usual, r)
		fmt.Fprint(w, strings.Replace(usual.Body.String(), i.url+"/keys", "http://"+r.Host, 1))
	}))
	defer forOneApplication.Close()
	i.start("oidc.yaml", "https://login.example.test/", i.url+"\n      discovery_url: "+forOneApplication.URL+"/?appid=gambridge")
	i.infoKey = &own
	harness.ExpectText(t, i.who(nil, claims{"email": `"ana@corp.test"`}), `"email":"ana@corp.test"`)
	for cause, info := range map[string]claims{
		"another person": {"sub": `"8"`}, "another client": {"aud": `["other"]`}, "another issuer": {"iss": `"other"`},
	} {
		i.expectRefusal(i.signIn(nil, info), cause)
	}
	i.infoKey = new(newKey(t, "own"))
	i.expectRefusal(i.signIn(nil, nil), "nor signed by the provider")
}

func TestEachTabFinishesItsOwnSignIn(t *testing.T) {
	i, browser := newIssuer(t, ""), harness.NewBrowser(t)
	leave := func(s *site, state string) harness.Page {
		return browser.Submit(browser.Open(s.SignInURL("shop", "state", state)), "authentication_type_name", "company")
	}
	abandoned := leave(i.site, "abandoned")
	for range 30 {
		leave(i.site, "abandoned")
	}
	first, second := leave(i.site, "first"), leave(i.site, "second")
	harness.ExpectText(t, i.comeBack(browser, first).Location, "code=", "state=first")
	harness.ExpectText(t, i.comeBack(browser, second).Location, "code=", "state=second")
	i.expectRefusal(i.comeBack(browser, abandoned), "did not start") // Its cookie has made room.

	s := newSampler(t)
	tabs := map[string]harness.Page{"first": leave(s.site, "first"), "second": leave(s.site, "second")}
	for name, tab := range tabs {
		state := tab.Query().Get("RelayState")
		harness.ExpectText(t, browser.Open(s.post(state, s.response(state, sample{})).Location).Location, "state="+name)
	}
}

func TestAPortalsTileLeadsToAnOrdinarySignIn(t *testing.T) {
	s, browser := newSampler(t), harness.NewBrowser(t)
	page := s.post("", s.response("", sample{changes: []string{` InResponseTo="$REQUEST"`, ""}}))
	harness.ExpectText(t, follow(browser, page, s.shop).Body, "Continue with your company account")
	s.expectUsers(0)
}

func TestAnOldLoginAtTheProviderSetsUpNoSecondFactor(t *testing.T) {
	i, browser := newIssuer(t, ""), harness.NewBrowser(t)
	i.start("oidc.yaml", "client_id: shop", "client_id: shop\n      second_factor: required", "https://login.example.test/", i.url)
	left := i.leave(browser) // The provider does not say when its login was.
	harness.ExpectEqual(t, "the first prompt", left.Query().Get("prompt"), "")
	page := i.comeBack(browser, left)
	harness.ExpectText(t, page.Body, "Sign in again to set it up")
	harness.ExpectAbsent(t, page.Body, "secret=")

	i.token, left = claims{"auth_time": "1700000000"}, browser.Submit(page, "authentication_type_name", "company")
	harness.ExpectEqual(t, "the second prompt", left.Query().Get("prompt"), "login")
	i.expectRefusal(i.comeBack(browser, left), "a new login was asked for")
	i.token = nil
	harness.ExpectText(t, i.comeBack(browser, browser.Submit(page, "authentication_type_name", "company")).Body, "secret=")
}

func TestAnEmailThatIsVerifiedLaterStaysWithItsFirstOwner(t *testing.T) {
	i := newIssuer(t, "")
	stranger := claims{"email": `"ana@corp.example"`}
	i.who(stranger, nil)
	_, err := i.OpenRepository().AddUser(t.Context(), gamclient.NewUser{Name: "ana", Email: "ana@corp.example", Password: right})
	testserver.Check(t, err)
	stranger["email_verified"] = "true"
	harness.ExpectText(t, i.who(stranger, nil), `"email":""`)
}
