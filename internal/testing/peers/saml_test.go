package peers

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const byNameID = "external_id: http://schemas.microsoft.com/identity/claims/objectidentifier"

// sampler answers with our own samples, which have the shapes of Entra's and AD FS's responses.
type sampler struct {
	*site
	key         testserver.Certificate
	metadata    atomic.Pointer[string]
	metadataURL string
}

func newSampler(t *testing.T, changes ...string) *sampler {
	s := &sampler{site: newSite(t)}
	s.rollOver()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, *s.metadata.Load())
	}))
	t.Cleanup(server.Close)
	s.metadataURL = server.URL
	s.start("saml.yaml", append(changes, "https://login.example.test/federationmetadata.xml", server.URL)...)
	return s
}

func (s *sampler) rollOver() {
	s.key = testserver.NewCertificate(s.T, "127.0.0.1")
	s.metadata.Store(new("\uFEFF" + `<?xml version="1.0" encoding="utf-8"?>
		<EntityDescriptor ID="_1" entityID="https://sts.example.test/tenant/" xmlns="urn:oasis:names:tc:SAML:2.0:metadata">
		<RoleDescriptor protocolSupportEnumeration="http://docs.oasis-open.org/wsfed/federation/200706"/>
		<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
		<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>
		` + base64.StdEncoding.EncodeToString(s.key.Pair.Certificate[0]) +
		`</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
		<SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
			Location="https://sts.example.test/saml2" ResponseLocation="https://sts.example.test/answers"/>
		<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://sts.example.test/post"/>
		<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://sts.example.test/saml2"/>
		</IDPSSODescriptor></EntityDescriptor>`))
}

// sample says how a response differs from the plain one. Each change is an old text and a new one.
type sample struct {
	file, signed                 string
	changes, changesAfterSigning []string
}

func (s *sampler) response(state string, from sample) string {
	at := func(offset time.Duration) string {
		return time.Now().Add(offset).UTC().Format("2006-01-02T15:04:05.000Z")
	}
	text := strings.NewReplacer(from.changes...).Replace(testserver.ReadFile(s.T,
		"testdata/"+cmp.Or(from.file, "entra")+".xml"))
	text = strings.NewReplacer("$NOW", at(time.Minute), "$LATER",
		at(time.Hour), "$EARLIER", at(-time.Second), "$REQUEST", "_"+state,
		"$CALLBACK", s.URL+"/oauth/gam/callback/company", "$AUDIENCE", s.URL+"/oauth/gam/saml/company/metadata").Replace(text)
	document, signer := etree.NewDocument(), dsig.NewDefaultSigningContext(dsig.TLSCertKeyStore(s.key.Pair))
	signer.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	testserver.Check(s.T, document.ReadFromString(text))
	if element := document.FindElement("//" + cmp.Or(from.signed, "Assertion")); element != nil {
		signed, err := signer.SignEnveloped(element)
		testserver.Check(s.T, err)
		element.Parent().InsertChildAt(element.Index(), signed)
		element.Parent().RemoveChild(element)
	}
	text, err := document.WriteToString()
	testserver.Check(s.T, err)
	return strings.NewReplacer(from.changesAfterSigning...).Replace(text)
}

// post sends no cookies, as a browser does from another site.
func (s *sampler) post(state, response string) harness.Page {
	return harness.NewBrowser(s.T).SendForm(s.URL+"/oauth/gam/callback/company",
		url.Values{"RelayState": {state}, "SAMLResponse": {base64.StdEncoding.EncodeToString([]byte(response))}})
}

func (s *sampler) signIn(from sample) harness.Page {
	browser := harness.NewBrowser(s.T)
	state := s.leave(browser).Query().Get("RelayState")
	page := s.post(state, s.response(state, from))
	if page.Location != "" {
		page = browser.Open(page.Location)
	}
	return page
}

func (s *sampler) who(from sample) string {
	s.T.Helper()
	return s.UserInfo(s.tokenFor(s.signIn(from).Query().Get("code"))).Page.Body
}

func TestTheShapesOfEntraAndADFS(t *testing.T) {
	for _, signed := range []string{"Assertion", "Response"} {
		harness.ExpectText(t, newSampler(t).who(sample{signed: signed}),
			`"username":"ana@corp.example.test"`, `"email":"ana@example.test"`,
			`"first_name":"Añá"`, `"external_id":"0a1b2c3d-0000-4000-8000-000000000001"`, `"roles":["sales"]`)
	}
	s := newSampler(t, byNameID, "")
	harness.ExpectText(t, s.who(sample{file: "adfs"}), `"username":"corp\\ana"`, `"roles":["sales"]`)
	// A comment is outside the signature, and must not cut the name short.
	harness.ExpectText(t, s.who(sample{
		file: "adfs", changes: []string{`\Ana`, `\Ana.B`}, changesAfterSigning: []string{".B<", "<!---->.B<"},
	}), `"username":"corp\\ana.b"`)
	s.expectRefusal(s.signIn(sample{changes: []string{"1.1:nameid-format:emailAddress", "2.0:nameid-format:transient"}}),
		"map external_id")
}

func TestResponsesThatAreRefused(t *testing.T) {
	s := newSampler(t, "claims/role", "claims/groups")
	change := func(pairs ...string) sample { return sample{changes: pairs} }
	for cause, from := range map[string]sample{
		"not signed":             {signed: "Nothing"},
		"could not be verified":  {changesAfterSigning: []string{"000000000001", "000000000002"}},
		"Issuer":                 change("<Issuer>https://sts.example.test/tenant/", "<Issuer>https://other.test/"),
		"its audience":           change("$AUDIENCE", "https://other.test/"),
		"names no audience":      change("<AudienceRestriction><Audience>$AUDIENCE</Audience></AudienceRestriction>", ""),
		"Recipient":              change(`Recipient="$CALLBACK"`, `Recipient="https://other.test/"`),
		"Expired":                change(`NotOnOrAfter="$LATER" Recipient`, `NotOnOrAfter="$EARLIER" Recipient`),
		"valid from":             change(`NotBefore="$NOW"`, `NotBefore="$LATER"`),
		"check both clocks":      change(`NotOnOrAfter="$LATER">`, `NotOnOrAfter="$EARLIER">`),
		"another request":        change(`Data InResponseTo="$REQUEST"`, `Data InResponseTo="_other"`),
		"answers another":        change("$REQUEST", "_other"),
		"nobody asked":           change(`Data InResponseTo="$REQUEST"`, `Data`),
		"failed at the provider": change("status:Success", "status:Responder"),
		"larger than 256 KiB":    change("Añá", strings.Repeat("a", 257<<10)),
		"larger than 384 KiB":    change("Añá", strings.Repeat("a", 400<<10)),
		"there are too many":     change("ws/2008/06/identity/claims/role", "claims/groups.link"),
		"has 0 values":           change("objectidentifier", "other"),
	} {
		s.expectRefusal(s.signIn(from), cause)
	}
	state := s.leave(harness.NewBrowser(t)).Query().Get("RelayState")
	signed := s.response(state, sample{})
	forged := regexp.MustCompile(`(?s)<Assertion.*</Assertion>`).FindString(s.response(state, sample{
		signed: "Nothing", changes: []string{"_assertion", "_forged"},
	}))
	s.expectRefusal(s.post(state, strings.Replace(signed, "<Assertion", forged+"<Assertion", 1)), "2 assertions")
	s.key = testserver.NewCertificate(t, "127.0.0.1")
	s.expectRefusal(s.signIn(sample{}), "a certificate that the metadata lacks")
}

func TestAResponseWorksOnceAndOnlyForWhoeverAsked(t *testing.T) {
	s, asker, other := newSampler(t), harness.NewBrowser(t), harness.NewBrowser(t)
	left := s.leave(asker)
	state := left.Query().Get("RelayState")
	response := s.response(state, sample{})
	onward := s.post(state, response).Location
	s.leave(other)
	s.expectRefusal(other.Open(onward), "this browser did not start")

	// A copy of the asker's cookie is of no use without the response, and of none afterwards.
	withCookie := func(address string) harness.Page {
		thief := harness.NewBrowser(t)
		thief.Jar.SetCookies(left.URL, (&http.Response{Header: left.Header}).Cookies())
		return thief.Open(address)
	}
	s.expectRefusal(withCookie(strings.Replace(onward, "code=", "code=x", 1)), "this step is not known")
	s.tokenFor(asker.Open(onward).Query().Get("code"))
	for range s.Instances {
		s.expectRefusal(withCookie(s.post(state, response).Location), "used already")
	}
}

func TestMetadataThroughARolloverAndAnOutage(t *testing.T) {
	s := newSampler(t)
	for range s.Instances {
		s.who(sample{})
		s.leave(harness.NewBrowser(t))
		harness.NewBrowser(t).Open(s.SignInURL("shop")) // The other instance is next.
	}
	s.rollOver()
	s.who(sample{})
	file := testserver.WriteFile(t, s.Dir, "idp.xml", *s.metadata.Load())
	s.metadata.Store(new("<html>Down for maintenance"))
	s.start("saml.yaml", "https://login.example.test/federationmetadata.xml", s.metadataURL)
	s.who(sample{})
	harness.ExpectText(t, s.check(), "it is not SAML metadata")
	s.start("saml.yaml", "metadata_url: https://login.example.test/federationmetadata.xml", "metadata_file: "+file)
	s.who(sample{})
}

func (s *sampler) guid(nameID, email string, changes ...string) string {
	s.T.Helper()
	from := sample{changes: append(changes, "Ana@example.test</NameID>", nameID+"</NameID>", "ana@corp.example.test", email,
		"ana@example.test", email, "Ana@example.test", email)}
	return s.UserInfo(s.tokenFor(s.signIn(from).Query().Get("code"))).GUID
}

func TestNameIDsAreComparedLetterForLetter(t *testing.T) {
	s := newSampler(t, byNameID, "")
	ana := s.guid("q1Zk8A==", "ana@corp.test")
	harness.ExpectEqual(t, "bob has ana's user", s.guid("Q1zK8A==", "bob@corp.test") == ana, false)
	harness.ExpectEqual(t, "ana again", s.guid("q1Zk8A==", "new@corp.test"), ana)
}

func TestALinkMadeByHandKeepsItsCapitals(t *testing.T) {
	s := newSampler(t, byNameID, "", "type: saml2", "type: saml2\n      impersonate: local\n      match: id_only")
	repository := s.OpenRepository()
	ana, err := repository.AddUser(t.Context(), gamclient.NewUser{Name: "ana"})
	testserver.Check(t, err)
	_, err = repository.SetLink(t.Context(), ana.GUID, "company", "Xk9-AnA")
	testserver.Check(t, err)
	harness.ExpectEqual(t, "her user", s.guid("Xk9-AnA", "ana@corp.test"), ana.GUID)
}

func TestMetadataOfAnotherProviderWaitsForADecision(t *testing.T) {
	s := newSampler(t)
	ana := s.guid("ana", "ana@corp.test")
	moved := []string{"sts.example.test/tenant/", "sts.example.test/other/"}
	s.metadata.Store(new(strings.Replace(*s.metadata.Load(), moved[0], moved[1], 1)))
	s.start("saml.yaml", "https://login.example.test/federationmetadata.xml", s.metadataURL+"/moved")
	harness.ExpectText(t, s.check(), "the issuer of company has changed")
	s.expectRefusal(s.signIn(sample{changes: moved}), "gambridge source trust company")
	testserver.Check(t, s.OpenRepository().TrustSource(t.Context(), "company"))
	harness.ExpectEqual(t, "after trust", s.guid("ana", "ana@corp.test", moved...), ana)
}
