package remote

import (
	"bytes"
	"compress/flate"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func FuzzSAMLMetadata(f *testing.F) {
	certificate := base64.StdEncoding.EncodeToString(testserver.NewCertificate(f, "127.0.0.1").Pair.Certificate[0])
	f.Add([]byte(`<EntityDescriptor entityID="https://sts.test/" xmlns="urn:oasis:names:tc:SAML:2.0:metadata"><IDPSSODescriptor>
		<KeyDescriptor use="signing"><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>` +
		certificate +
		`</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
		<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="https://sts.test/saml2"/>
		</IDPSSODescriptor></EntityDescriptor>`))
	f.Fuzz(func(t *testing.T, file []byte) {
		m, err := ParseSAMLMetadata(file)
		if err == nil && (m.EntityID == "" || m.SignInURL == "" || len(m.Certificates) == 0) {
			t.Errorf("incomplete: %+v", m)
		}
	})
}

// FuzzSAMLResponse edits a response. After signing, no edit may change who it is for. Before, none may cause a panic.
func FuzzSAMLResponse(f *testing.F) {
	key, visit := testserver.NewCertificate(f, "127.0.0.1"), gamclient.Visit{
		Callback: "https://us.test/cb", MetadataURL: "https://us.test", State: "s",
	}
	provider := &SAML{
		Fields: SAMLFields(), Metadata: &SAMLMetadata{
			EntityID: "https://sts.example.test/tenant/", Certificates: []*x509.Certificate{key.Pair.Leaf},
		},
	}
	plain := strings.NewReplacer(
		"$NOW", time.Now().UTC().Format(time.RFC3339), "$LATER", "2999-01-01T00:00:00Z",
		"$REQUEST", "_s", "$CALLBACK", visit.Callback, "$AUDIENCE", visit.MetadataURL,
	).Replace(testserver.ReadFile(f, filepath.Join(testserver.Root(), "internal/testing/peers/testdata/entra.xml")))
	sign := func(text string) string {
		document, signer := etree.NewDocument(), dsig.NewDefaultSigningContext(dsig.TLSCertKeyStore(key.Pair))
		signer.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
		if document.ReadFromString(text) != nil || document.FindElement("/*/Assertion") == nil {
			return text
		}
		assertion := document.FindElement("/*/Assertion")
		if signed, err := signer.SignEnveloped(assertion); err == nil {
			assertion.Parent().AddChild(signed)
			assertion.Parent().RemoveChild(assertion)
			text, _ = document.WriteToString()
		}
		return text
	}
	finish := func(t testing.TB, text string) (gamclient.Identity, error) {
		return provider.Finish(t.Context(), visit,
			url.Values{"SAMLResponse": {base64.StdEncoding.EncodeToString([]byte(text))}})
	}
	signed := sign(plain)
	_, err := finish(f, signed)
	testserver.Check(f, err)
	f.Add(uint16(strings.Index(signed, "@example.test</NameID>")), uint16(0), "<!---->", true)
	f.Add(uint16(strings.Index(plain, "<Subject>")),
		uint16(strings.Index(plain, "<Conditions")-strings.Index(plain, "<Subject>")), "", false)
	f.Fuzz(func(t *testing.T, at, length uint16, inserted string, afterSigning bool) {
		edit := func(text string) string {
			start := int(at) % len(text)
			return text[:start] + inserted + text[min(start+int(length), len(text)):]
		}
		if !afterSigning {
			_, _ = finish(t, sign(edit(plain)))
		} else if who, err := finish(t, edit(signed)); err == nil &&
			who.ExternalID+who.Email != "ana@example.testana@example.test" {
			t.Errorf("it now names %+v", who)
		}
	})
}

// FuzzSAMLLogoutRequest signs any text. None may cause a panic, and one that passes must name a person.
func FuzzSAMLLogoutRequest(f *testing.F) {
	key := testserver.NewCertificate(f, "127.0.0.1")
	provider := &SAML{Metadata: &SAMLMetadata{
		EntityID: "sts", SignOutURL: "https://sts.test/", Certificates: []*x509.Certificate{key.Pair.Leaf},
	}}
	f.Add(`<LogoutRequest xmlns="urn:oasis:names:tc:SAML:2.0:protocol" ID="a" IssueInstant="$NOW"><Issuer>sts</Issuer>
		<NameID>ana</NameID><SessionIndex>1</SessionIndex></LogoutRequest>`)
	f.Fuzz(func(t *testing.T, text string) {
		var deflated bytes.Buffer
		writer, _ := flate.NewWriter(&deflated, flate.NoCompression)
		_, err := io.WriteString(writer, strings.Replace(text, "$NOW", time.Now().Format(time.RFC3339), 1))
		testserver.Check(t, errors.Join(err, writer.Close()))
		encode := func(data []byte) string { return url.QueryEscape(base64.StdEncoding.EncodeToString(data)) }
		query := "SAMLRequest=" + encode(deflated.Bytes()) + "&SigAlg=" + url.QueryEscape(dsig.RSASHA256SignatureMethod)
		signature, err := dsig.NewDefaultSigningContext(dsig.TLSCertKeyStore(key.Pair)).SignString(query)
		testserver.Check(t, err)
		request := &http.Request{URL: &url.URL{RawQuery: query + "&Signature=" + encode(signature)}}
		signOut, err := provider.ReadSignOut(t.Context(), gamclient.Visit{}, request)
		if err == nil && (signOut.Subject == "" || signOut.MessageID == "" || signOut.ReturnURL == "") {
			t.Errorf("incomplete: %+v", signOut)
		}
	})
}

func FuzzClaims(f *testing.F) {
	f.Add([]byte(`{"sub":1e3,"email":"ana@example.test","email_verified":"true","data":{"roles":["a",2]}}`))
	fields := OpenID()
	fields.Roles = "data.roles"
	f.Fuzz(func(t *testing.T, claims []byte) {
		who := fields.read(claims)
		if !utf8.ValidString(who.ExternalID) ||
			!who.EmailUnverified && !strings.ContainsAny(strings.ToLower(string(claims)), `v\`) {
			t.Errorf("got %+v", who)
		}
	})
}
