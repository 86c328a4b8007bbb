package peers

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/example/server/exampleop"
	"github.com/zitadel/oidc/v3/example/server/storage"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func follow(browser *harness.Browser, page harness.Page, until string) harness.Page {
	for page.Location != "" && !strings.HasPrefix(page.Location, until) {
		next, _ := page.URL.Parse(page.Location)
		page = browser.Open(next.String())
	}
	return page
}

func TestLoggingInAtZitadelsProvider(t *testing.T) {
	s, server := newSite(t), httptest.NewUnstartedServer(nil)
	issuer := "http://" + server.Listener.Addr().String() + "/"
	client := storage.WebClient("gambridge", strings.Repeat("s", 32), s.URL+"/oauth/gam/callback/company")
	people := storage.NewStorageWithClients(storage.NewUserStore(issuer), map[string]*storage.Client{"gambridge": client})
	server.Config.Handler = exampleop.SetupServer(issuer, people, slog.New(slog.DiscardHandler), false)
	server.Start()
	defer server.Close()
	s.start("oidc.yaml", "https://login.example.test/", issuer+"\n      sign_out: true")
	harness.ExpectText(t, s.check(), "discovery "+issuer+" <nil>", "/oauth/gam/callback/company", "/oauth/gam/signedout")

	browser := harness.NewBrowser(t)
	form := follow(browser, s.leave(browser), s.shop)
	back := browser.SendForm(issuer+"login/username", url.Values{
		"id": {form.URL.Query().Get("authRequestID")}, "username": {"test-user2"}, "password": {"verysecure"},
	})
	token := s.tokenFor(follow(browser, back, s.shop).Query().Get("code"))
	harness.ExpectText(t, s.UserInfo(token).Page.Body, `"username":"test-user2"`,
		`"external_id":"id2"`, `"verified_email":true`, `"last_name":"User2"`)
	there := follow(browser, browser.Open(s.SignOutURL("shop", token)), issuer)
	harness.ExpectText(t, there.Location, issuer+"end_session?client_id=gambridge&id_token_hint=ey")
	harness.ExpectText(t, browser.Open(there.Query().Get("post_logout_redirect_uri")).Body, "You are signed out")

	s.start("oidc.yaml", "https://login.example.test/", strings.TrimSuffix(issuer, "/"))
	harness.ExpectText(t, s.check(), "write exactly that as issuer")
}

// claims hold JSON. An empty one is left out.
type claims map[string]string

func (c claims) with(changes claims) []byte {
	all := map[string]json.RawMessage{}
	merged := maps.Clone(c)
	maps.Copy(merged, changes)
	for name, value := range merged {
		if value != "" {
			all[name] = json.RawMessage(value)
		}
	}
	text, _ := json.Marshal(all)
	return text
}

// issuer is a scripted provider, for what no real one sends on request.
type issuer struct {
	*site
	url                string
	published, signing jose.JSONWebKey
	token, info        claims
	// infoKey, if set, signs the user info.
	infoKey *jose.JSONWebKey
}

func newKey(t testing.TB, id string) jose.JSONWebKey {
	return jose.JSONWebKey{Key: testserver.NewCertificate(t, "127.0.0.1").Pair.PrivateKey, KeyID: id}
}

func signed(key jose.JSONWebKey, payload []byte) string {
	signer, _ := jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, nil)
	signature, _ := signer.Sign(payload)
	token, _ := signature.CompactSerialize()
	return token
}

func newIssuer(t *testing.T, settings string) *issuer {
	i := &issuer{site: newSite(t), published: newKey(t, "first")}
	i.signing = i.published
	server := httptest.NewServer(i)
	t.Cleanup(server.Close)
	i.url = server.URL
	i.start("oidc.yaml", "https://login.example.test/", i.url, "fields: {username: preferred_username}", settings,
		"reauthenticate_after: 24h", "roles: [{name: Sales, external_id: sales}]",
		"client_id: shop", "client_id: shop\n      scopes: [fullcontrol]")
	return i
}

func (i *issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	switch r.URL.Path {
	case "/keys":
		_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{i.published.Public()}})
	case "/info":
		text := string(claims{"sub": `"7"`}.with(i.info))
		if i.infoKey != nil {
			text = signed(*i.infoKey, []byte(text))
		}
		fmt.Fprint(w, text)
	case "/token": // The code is the nonce, so that this needs no memory.
		token := signed(i.signing, claims{
			"iss": fmt.Sprintf("%q", i.url), "aud": `"gambridge"`, "sub": `"7"`, "nonce": fmt.Sprintf("%q", r.FormValue("code")),
			"exp": fmt.Sprint(time.Now().Add(time.Hour).Unix()),
		}.with(i.token))
		fmt.Fprintf(w, `{"access_token":"theirs","token_type":"Bearer","id_token":%q}`, token)
	default:
		fmt.Fprintf(w,
			`{"issuer":%q,"authorization_endpoint":"%[1]s/authorize","token_endpoint":"%[1]s/token","jwks_uri":"%[1]s/keys","userinfo_endpoint":"%[1]s/info","end_session_endpoint":"%[1]s/end"}`, i.url)
	}
}

func (i *issuer) signIn(token, info claims) harness.Page {
	i.token, i.info = token, info
	browser := harness.NewBrowser(i.T)
	return i.comeBack(browser, i.leave(browser))
}

// comeBack answers the request that a page redirects with.
func (i *issuer) comeBack(browser *harness.Browser, left harness.Page) harness.Page {
	asked := left.Query()
	return browser.Open(asked.Get("redirect_uri") + "?state=" + asked.Get("state") + "&code=" + asked.Get("nonce"))
}

func (i *issuer) who(token, info claims) string {
	i.T.Helper()
	return i.UserInfo(i.tokenFor(i.signIn(token, info).Query().Get("code"))).Page.Body
}

func TestIDTokensThatAreRefused(t *testing.T) {
	i := newIssuer(t, "function: authentication_and_roles\n      fields: {roles: groups}")
	for cause, token := range map[string]claims{
		"different provider": {"iss": `"https://other.test"`},
		"expected audience":  {"aud": `"other"`}, "expired": {"exp": "1"},
		"its nonce": {"nonce": ""}, "no sub": {"sub": ""},
		"issued to the client": {"aud": `["gambridge","other"]`, "azp": `"other"`},
		"there are too many": {
			"_claim_names": `{"groups":"src1"}`, "_claim_sources": `{"src1":{"endpoint":"https://graph.example.test/"}}`,
		},
		"left the groups out": {"hasgroups": "true"},
	} {
		i.expectRefusal(i.signIn(token, nil), cause)
	}
	i.expectRefusal(i.signIn(nil, claims{"sub": `"8"`}), "another person")
	i.signing = newKey(t, "first")
	i.expectRefusal(i.signIn(nil, nil), "failed to verify")
	i.signing.KeyID = "second"
	i.published = i.signing
	harness.ExpectText(t, i.who(claims{"groups": `["sales"]`}, nil), `"roles":["sales"]`)
}

func TestClaimsComeFromTheTokenAndTheUserInfo(t *testing.T) {
	i := newIssuer(t, "function: authentication_and_roles")
	harness.ExpectText(t,
		i.who(claims{"roles": `["sales"]`}, claims{"email": `"a@x.test"`, "email_verified": "true", "roles": "[]"}),
		`"email":"a@x.test","verified_email":true`, `"roles":["sales"]`)
	harness.ExpectText(t, i.who(claims{"email": `"b@x.test"`}, claims{"email": `"a@x.test"`, "email_verified": "true"}),
		`"email":"b@x.test","verified_email":false`)
	nested := newIssuer(t, "function: authentication_and_roles\n      fields: {roles: app.roles}")
	harness.ExpectText(t, nested.who(claims{"app": `{"roles":["sales"]}`, "hasgroups": "true"}, nil), `"roles":["sales"]`)
	harness.ExpectText(t, newIssuer(t, "skip_userinfo: true").who(nil, claims{"sub": `"8"`}), `"external_id":"7"`)
}

func TestOnlyThePersonsBrowserLearnsTheRemoteToken(t *testing.T) {
	i := newIssuer(t, "sign_out: true")
	token := i.tokenFor(i.signIn(nil, nil).Query().Get("code"))
	if page := harness.NewBrowser(t).Open(i.SignOutURL("shop", token)); page.Location != "" {
		t.Errorf("the application's own call goes on to %s", page.Location)
	}
	harness.ExpectText(t, i.UserInfo(token).Page.Body, `"Code":102`)
}

func TestARemoteLoginKeepsItsAge(t *testing.T) {
	i, browser := newIssuer(t, ""), harness.NewBrowser(t)
	i.start("oidc.yaml", "https://login.example.test/", i.url,
		"client_id: shop", "client_id: shop\n      scopes: [openid, fullcontrol]")
	i.token = claims{"auth_time": fmt.Sprint(time.Now().Add(-time.Hour).Unix())}
	authorize := strings.Replace(i.SignInURL("shop"), "/signin?", "/oidc/authorize?scope=openid&", 1)
	signIn := func(address string) harness.Page {
		asked := browser.Submit(browser.Open(address), "authentication_type_name", "company").Query()
		return browser.Open(asked.Get("redirect_uri") + "?state=" + asked.Get("state") + "&code=" + asked.Get("nonce"))
	}
	harness.ExpectText(t, signIn(authorize).Location, "code=")
	harness.ExpectText(t, browser.Open(authorize+"&max_age=60&prompt=none").Location, "login_required")
	i.expectRefusal(signIn(authorize+"&max_age=60"), "a new login was asked for")
	browser = harness.NewBrowser(t)
	harness.ExpectText(t, signIn(authorize+"&max_age=86400").Location, "code=")
	i.token = claims{"auth_time": fmt.Sprint(time.Now().Add(-10 * time.Minute).Unix())}
	i.expectRefusal(signIn(authorize+"&max_age=86400&prompt=login"), "a new login was asked for")
}

func TestAnotherIssuerWaitsForADecision(t *testing.T) {
	i := newIssuer(t, "")
	guid := func() string { return i.UserInfo(i.tokenFor(i.signIn(nil, nil).Query().Get("code"))).GUID }
	move := func() {
		server := httptest.NewServer(i)
		t.Cleanup(server.Close)
		i.url = server.URL
		i.start("oidc.yaml", "https://login.example.test/", i.url, "fields: {username: preferred_username}", "")
		harness.ExpectText(t, i.check(), "the issuer of company has changed")
		i.expectRefusal(i.signIn(nil, nil), "gambridge source trust company")
	}
	ana := guid()
	move()
	testserver.Check(t, i.OpenRepository().TrustSource(t.Context(), "company"))
	harness.ExpectEqual(t, "after trust", guid(), ana)
	move()
	testserver.Check(t, i.OpenRepository().ForgetSource(t.Context(), "company"))
	harness.ExpectEqual(t, "ana's user after forget", guid() == ana, false)
	harness.ExpectAbsent(t, i.check(), "has changed")
}

func TestANewcomerDoesNotGetALeaversAccount(t *testing.T) {
	i := newIssuer(t, "")
	from := func(sub string, isVerified bool) harness.Page {
		person := claims{"sub": sub, "email": `"ana@corp.example"`, "email_verified": fmt.Sprint(isVerified)}
		return i.signIn(person, person)
	}
	guid := func(page harness.Page) string { return i.UserInfo(i.tokenFor(page.Query().Get("code"))).GUID }
	eve, ana := guid(from(`"eve"`, false)), guid(from(`"s-100"`, true))
	i.expectRefusal(from(`"s-200"`, true), "gambridge user link")
	harness.ExpectEqual(t, "the two users", guid(from(`"eve"`, false))+guid(from(`"s-100"`, true)), eve+ana)
	harness.ExpectEqual(t, "eve has ana's user", eve == ana, false)
}
