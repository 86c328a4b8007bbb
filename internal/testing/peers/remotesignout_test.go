package peers

import (
	"bytes"
	"compress/flate"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	dsig "github.com/russellhaering/goxmldsig"
)

// expectEnded checks, for each access token in turn, whether it has been revoked.
func (s *site) expectEnded(what, want string, tokens ...string) {
	s.T.Helper()
	var got []bool
	for _, token := range tokens {
		got = append(got, s.UserInfo(token).Code == 102)
	}
	harness.ExpectEqual(s.T, what, fmt.Sprint(got), want)
}

func (i *issuer) logoutToken(changes claims) string {
	return signed(i.signing, claims{
		"iss": strconv.Quote(i.url), "aud": `"gambridge"`, "sub": `"ana"`, "sid": `"first"`,
		"jti": strconv.Quote(rand.Text()), "exp": fmt.Sprint(time.Now().Add(time.Minute).Unix()),
		"events": `{"http://schemas.openid.net/event/backchannel-logout":{}}`,
	}.with(changes))
}

func TestAnOpenIDBackChannelLogout(t *testing.T) {
	i := newIssuer(t, "")
	address := i.Route("backchannel/company")
	harness.ExpectText(t, i.check(), "back-channel logout register "+address)
	signIn := func(sub, sid string) string {
		return i.tokenFor(i.signIn(claims{"sub": sub, "sid": sid}, claims{"sub": sub}).Query().Get("code"))
	}
	post := func(token string, status int) {
		t.Helper()
		i.NeverLogs(token)
		page := harness.NewBrowser(t).SendForm(address, url.Values{"logout_token": {token}})
		harness.ExpectEqual(t, "the status for "+i.EndOfLog(), page.Status, status)
	}
	all := []string{
		signIn(`"ana"`, `"first"`), signIn(`"ana"`, `"second"`), signIn(`"ana"`, `"third"`), signIn(`"bob"`, `"his"`),
	}
	for _, fault := range []claims{
		{"aud": `"other"`}, {"iss": `"https://other.test"`}, {"events": ""}, {"events": `{"other":{}}`}, {"nonce": `"n"`},
		{"exp": "1"}, {"sub": "", "sid": ""},
	} {
		post(i.logoutToken(fault), http.StatusBadRequest)
	}
	i.signing = newKey(t, "first")
	post(i.logoutToken(nil), http.StatusBadRequest)
	i.signing = i.published
	post(i.logoutToken(claims{"sid": `"his"`}), http.StatusOK)
	i.expectEnded("after the faulty tokens", "[false false false false]", all...)

	post(i.logoutToken(nil), http.StatusOK)
	i.expectEnded("by sub and sid", "[true false false false]", all...)
	post(i.logoutToken(claims{"sub": "", "sid": `"second"`}), http.StatusOK)
	i.expectEnded("by sid", "[true true false false]", all...)
	bySub := i.logoutToken(claims{"sid": ""})
	post(bySub, http.StatusOK)
	i.expectEnded("by sub", "[true true true false]", all...)

	later := signIn(`"ana"`, "")
	post(bySub, http.StatusOK)
	i.expectEnded("a later login, after a copy of that token", "[false]", later)
	post(i.logoutToken(nil), http.StatusOK)
	i.expectEnded("a login that had no sid", "[true]", later)
}

func TestAProviderEndsOnlyItsOwnLogins(t *testing.T) {
	i := newIssuer(t, "")
	i.start("oidc.yaml", "https://login.example.test/", i.url, "  authentication_types:\n",
		"  authentication_types:\n    - {name: other, type: oidc, issuer: '"+i.url+"', client_id: gambridge, client_secret: s}\n")
	token := i.tokenFor(i.signIn(claims{"sid": `"first"`}, nil).Query().Get("code"))
	for name, status := range map[string]int{"other": http.StatusOK, "unknown": http.StatusBadRequest} {
		form := url.Values{"logout_token": {i.logoutToken(claims{"sub": `"7"`})}}
		harness.ExpectEqual(t, name, harness.NewBrowser(t).SendForm(i.Route("backchannel/"+name), form).Status, status)
	}
	i.expectEnded("her login through company", "[false]", token)
}

func TestALoginPastReauthenticateAfterIsEndedAndTold(t *testing.T) {
	i, told := newIssuer(t, ""), make(chan string, 1)
	wiki := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		told <- r.PostFormValue("logout_token")
	}))
	defer wiki.Close()
	i.Clock = &testserver.Clock{}
	i.start("oidc.yaml", "https://login.example.test/", i.url, "reauthenticate_after:", "recheck_after: 1s\n  reauthenticate_after:",
		"client_id: shop", "client_id: shop\n      scopes: [openid]\n      backchannel_logout_uri: "+wiki.URL)
	browser := harness.NewBrowser(t)
	authorize := strings.Replace(i.SignInURL("shop"), "/signin?", "/oidc/authorize?scope=openid&", 1)
	back := i.comeBack(browser, browser.Submit(browser.Open(authorize), "authentication_type_name", "company"))
	i.tokenFor(back.Query().Get("code"))
	i.Clock.Pass(24 * time.Hour)
	harness.Until(t, "a logout token", func() bool { return len(told) == 1 })
}

// logoutURL returns a provider's logout request for ana's first session. Each change is an old text and a new one.
func (s *sampler) logoutURL(key testserver.Certificate, changes ...string) string {
	text := strings.NewReplacer(changes...).Replace(`<p:LogoutRequest xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol"
		xmlns="urn:oasis:names:tc:SAML:2.0:assertion" ID="$ID" Version="2.0" IssueInstant="$NOW" Destination="$US">
		<Issuer>https://sts.example.test/tenant/</Issuer><NameID>ana</NameID><p:SessionIndex>first</p:SessionIndex>
		</p:LogoutRequest>`)
	text = strings.NewReplacer("$ID", "_"+rand.Text(), "$NOW", time.Now().UTC().Format(time.RFC3339),
		"$US", s.Route("signedout")).Replace(text)
	var deflated bytes.Buffer
	writer, _ := flate.NewWriter(&deflated, flate.DefaultCompression)
	_, err := io.WriteString(writer, text)
	testserver.Check(s.T, errors.Join(err, writer.Close()))
	// AD FS writes its escapes in lower case, and signs them that way.
	query := "SAMLRequest=" + url.QueryEscape(base64.StdEncoding.EncodeToString(deflated.Bytes())) +
		"&RelayState=a%2fb&SigAlg=" + url.QueryEscape(dsig.RSASHA256SignatureMethod)
	signature, err := dsig.NewDefaultSigningContext(dsig.TLSCertKeyStore(key.Pair)).SignString(query)
	testserver.Check(s.T, err)
	return s.Route("signedout?") + query + "&Signature=" + url.QueryEscape(base64.StdEncoding.EncodeToString(signature))
}

func TestASAMLLogoutRequest(t *testing.T) {
	s, browser := newSampler(t, byNameID, ""), harness.NewBrowser(t)
	signIn := func(name, index string) string {
		return s.tokenFor(s.signIn(sample{changes: []string{
			"Ana@example.test</NameID>", name + "</NameID>", `SessionIndex="_assertion"`, `SessionIndex="` + index + `"`,
			"ana@", name + "@", "Ana@", name + "@",
		}}).Query().Get("code"))
	}
	all := []string{signIn("ana", "first"), signIn("ana", "second"), signIn("bob", "first")}
	unsigned, _, _ := strings.Cut(s.logoutURL(s.key), "&SigAlg")
	for cause, address := range map[string]string{
		"not signed":             unsigned,
		"not by a valid":         s.logoutURL(testserver.NewCertificate(t, "127.0.0.1")),
		"its signature":          strings.Replace(s.logoutURL(s.key), "a%2fb", "other", 1),
		"use RSA with SHA-256":   strings.Replace(s.logoutURL(s.key), "rsa-sha256", "rsa-sha1", 1),
		"its Issuer":             s.logoutURL(s.key, "tenant/", "other/"),
		"its Destination":        s.logoutURL(s.key, "$US", "https://other.test/"),
		"check both clocks":      s.logoutURL(s.key, "$NOW", time.Now().Add(-11*time.Minute).Format(time.RFC3339)),
		"it was issued at":       s.logoutURL(s.key, "$NOW", time.Now().Add(4*time.Minute).Format(time.RFC3339)),
		"is not valid now":       s.logoutURL(s.key, "Version=", `NotOnOrAfter="2001-01-01T00:00:00Z" Version=`),
		"the NameID unencrypted": s.logoutURL(s.key, "NameID", "EncryptedID"),
		"it is no LogoutRequest": s.logoutURL(s.key, "LogoutRequest", "AuthnRequest"),
		"too large":              s.logoutURL(s.key, ">ana", ">ana"+strings.Repeat(" ", 257<<10)),
	} {
		s.expectRefusal(browser.Open(address), cause)
	}
	s.expectEnded("after the faulty requests", "[false false false]", all...)

	back := follow(browser, browser.Open(s.logoutURL(s.key, "$ID", "_asked")), "https://sts.example.test/")
	s.expectEnded("by NameID and SessionIndex", "[true false false]", all...)
	harness.ExpectText(t, back.Location, "https://sts.example.test/answers?SAMLResponse=", "&RelayState=a%2Fb")
	deflated := base64.NewDecoder(base64.StdEncoding, strings.NewReader(back.Query().Get("SAMLResponse")))
	response, err := io.ReadAll(flate.NewReader(deflated))
	testserver.Check(t, err)
	harness.ExpectText(t, string(response), "LogoutResponse", `InResponseTo="_asked"`, "status:Success")

	byName := s.logoutURL(s.key, "<p:SessionIndex>first</p:SessionIndex>", "")
	browser.Open(byName)
	s.expectEnded("by NameID", "[true true false]", all...)
	later := signIn("ana", "third")
	browser.Open(byName)
	s.expectEnded("a later login, after a copy of that request", "[false]", later)
}
