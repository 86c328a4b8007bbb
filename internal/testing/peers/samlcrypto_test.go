package peers

import (
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// The tests in this file have xmlsec1 and OpenSSL sign and encrypt.

const signatureTemplate = `<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo>
	<CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
	<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#%s"/><Reference URI="#_assertion"><Transforms>
	<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>
	<Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/></Transforms>
	<DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><DigestValue/></Reference></SignedInfo>
	<SignatureValue/>%s</Signature><Subject>`

func newECDSAKey(t *testing.T) (keyFile, certificate string) {
	keyFile = filepath.Join(t.TempDir(), "key.pem")
	block, _ := pem.Decode([]byte(testserver.Run(t, "", "openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt",
		"ec_paramgen_curve:P-256", "-nodes", "-keyout", keyFile, "-subj", "/CN=sts")))
	return keyFile, base64.StdEncoding.EncodeToString(block.Bytes)
}

func TestSignaturesWithoutACertificateAndByECDSA(t *testing.T) {
	s := newSampler(t)
	curveKey, certificate := newECDSAKey(t)
	s.metadata.Store(new(strings.Replace(*s.metadata.Load(), "<KeyDescriptor", "<KeyDescriptor><KeyInfo><X509Data>"+
		"<X509Certificate>"+certificate+"</X509Certificate></X509Data></KeyInfo></KeyDescriptor><KeyDescriptor", 1)))
	post := func(method, keyFile, keyInfo string, changesAfterSigning ...string) harness.Page {
		template := s.response("state",
			sample{signed: "Nothing", changes: []string{"<Subject>", fmt.Sprintf(signatureTemplate, method, keyInfo)}})
		response := testserver.Run(t, template, "xmlsec1", "--sign", "--privkey-pem", keyFile,
			"--id-attr:ID", "urn:oasis:names:tc:SAML:2.0:assertion:Assertion", "-")
		return s.post("state", strings.NewReplacer(changesAfterSigning...).Replace(response))
	}
	const withKeyValue = "<KeyInfo><KeyValue/></KeyInfo>"
	for _, page := range []harness.Page{
		post("rsa-sha256", s.key.KeyFile, ""), post("rsa-sha256", s.key.KeyFile, withKeyValue), post("ecdsa-sha256", curveKey, ""),
	} {
		harness.ExpectText(t, page.Location+s.EndOfLog(), "code=", "state=state")
	}
	otherCurveKey, _ := newECDSAKey(t)
	s.expectRefusal(post("ecdsa-sha256", otherCurveKey, ""), "the metadata lacks")
	s.expectRefusal(post("rsa-sha256", testserver.NewCertificate(t, "127.0.0.1").KeyFile, withKeyValue), "the metadata lacks")
	s.expectRefusal(post("ecdsa-sha256", curveKey, "", ">other<", ">admin<"), "could not be verified")
}

// encryption is a cipher with its key's size, and a way to wrap that key: XML Encryption's and OpenSSL's words for it.
type encryption struct {
	cipher, keyType, wrapping string
	padding                   []string
}

const xmlenc, xmlenc11 = "http://www.w3.org/2001/04/xmlenc#", "http://www.w3.org/2009/xmlenc11#"

var keycloaks = encryption{
	xmlenc11 + "aes256-gcm", "aes:32",
	xmlenc11 + `rsa-oaep"><DigestMethod xmlns="http://www.w3.org/2000/09/xmldsig#" Algorithm="` + xmlenc + `sha256"/>` +
		`<MGF xmlns="` + xmlenc11 + `" Algorithm="` + xmlenc11 + `mgf1sha256"/>`,
	[]string{"rsa_padding_mode:oaep", "rsa_oaep_md:sha256", "rsa_mgf1_md:sha256"},
}

// encrypt returns a response whose assertion is encrypted for our certificate, as anyone can do.
func (e encryption) encrypt(t *testing.T, response string, ours testserver.Certificate) string {
	dir, start, end := t.TempDir(), strings.Index(response, "<Assertion"), strings.Index(response, "</samlp:Response>")
	kind, size, _ := strings.Cut(e.keyType, ":")
	key := testserver.Run(t, "", "openssl", "rand", size)
	arguments := []string{"pkeyutl", "-encrypt", "-certin", "-inkey", ours.CertFile}
	for _, option := range e.padding {
		arguments = append(arguments, "-pkeyopt", option)
	}
	wrapped := base64.StdEncoding.EncodeToString([]byte(testserver.Run(t, key, "openssl", arguments...)))
	data := testserver.Run(t, `<EncryptedData xmlns="`+xmlenc+`"><EncryptionMethod Algorithm="`+e.cipher+
		`"/><CipherData><CipherValue/></CipherData></EncryptedData>`, "xmlsec1", "--encrypt",
		"--"+kind+"key", testserver.WriteFile(t, dir, "key", key),
		"--binary-data", testserver.WriteFile(t, dir, "assertion", response[start:end]), "-")
	_, data, _ = strings.Cut(data, "<EncryptedData")
	data = strings.Replace("<EncryptedData"+data, "<CipherData>", `<KeyInfo><EncryptedKey>`+
		`<EncryptionMethod Algorithm="`+e.wrapping+`</EncryptionMethod><CipherData><CipherValue>`+wrapped+
		"</CipherValue></CipherData></EncryptedKey></KeyInfo><CipherData>", 1)
	return response[:start] + `<EncryptedAssertion xmlns="urn:oasis:names:tc:SAML:2.0:assertion">` + data +
		"</EncryptedAssertion>" + response[end:]
}

func TestAnEncryptedAssertionIsCheckedAsAnyOther(t *testing.T) {
	ours := testserver.NewCertificate(t, "127.0.0.1")
	s := newSampler(t, "type: saml2", "type: saml2\n      cert_file: "+ours.CertFile+"\n      key_file: "+ours.KeyFile)
	post := func(e encryption, from sample) harness.Page {
		return s.post("state", e.encrypt(t, s.response("state", from), ours))
	}
	const oaep, sha256 = "rsa_padding_mode:oaep", `<DigestMethod Algorithm="` + xmlenc + `sha256"/>`
	for _, e := range []encryption{
		keycloaks,
		{xmlenc + "tripledes-cbc", "des:24", xmlenc + `rsa-oaep-mgf1p">`, []string{oaep}},
		{xmlenc + "aes128-cbc", "aes:16", xmlenc + `rsa-1_5">`, []string{"rsa_padding_mode:pkcs1"}},
		{xmlenc + "aes256-cbc", "aes:32", xmlenc + `rsa-oaep-mgf1p">` + sha256, []string{oaep, "rsa_oaep_md:sha256", "rsa_mgf1_md:sha1"}},
		{xmlenc11 + "aes128-gcm", "aes:16", xmlenc + `rsa-oaep-mgf1p">` + sha256, []string{oaep, "rsa_oaep_md:sha256"}},
	} {
		harness.ExpectText(t, post(e, sample{}).Location+" "+s.EndOfLog(), "state=state")
	}
	harness.ExpectText(t, post(keycloaks, sample{changes: manyGroups(1000)}).Location, "code=")
	s.expectRefusal(post(keycloaks, sample{signed: "Nothing"}), "not signed")
	s.expectRefusal(post(keycloaks, sample{changesAfterSigning: []string{">other<", ">admin<"}}), "could not be verified")
	s.expectRefusal(post(keycloaks, sample{changesAfterSigning: []string{"<Subject>", "<Subject" + declarations(40, "u") + ">"}}),
		"32 attributes")
}

func TestAPostedLogoutRequestMustBeSigned(t *testing.T) {
	s := newSampler(t)
	token := s.tokenFor(s.signIn(sample{}).Query().Get("code"))
	template := `<p:LogoutRequest xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" ID="_assertion" IssueInstant="` +
		time.Now().Format(time.RFC3339) + `"><Issuer>https://sts.example.test/tenant/</Issuer>%s` +
		"<NameID>Ana@example.test</NameID></p:LogoutRequest>"
	post := func(request string) harness.Page {
		return harness.NewBrowser(t).SendForm(s.Route("signedout"),
			url.Values{"SAMLRequest": {base64.StdEncoding.EncodeToString([]byte(request))}})
	}
	signature := strings.TrimSuffix(fmt.Sprintf(signatureTemplate, "rsa-sha256", ""), "<Subject>")
	request := testserver.Run(t, fmt.Sprintf(template, signature), "xmlsec1", "--sign", "--privkey-pem", s.key.KeyFile,
		"--id-attr:ID", "urn:oasis:names:tc:SAML:2.0:protocol:LogoutRequest", "-")
	s.expectRefusal(post(fmt.Sprintf(template, "")), "not signed")
	s.expectRefusal(post(strings.Replace(request, "Ana@", "Bob@", 1)), "could not be verified")
	s.expectEnded("before", "[false]", token)
	post(request)
	s.expectEnded("after", "[true]", token)
}
