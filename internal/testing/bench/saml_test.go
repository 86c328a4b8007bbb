package bench

import (
	"encoding/base64"
	"fmt"
	"io"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	dsig "github.com/russellhaering/goxmldsig"
)

// costlyContents fill an assertion up to the limits, each in a way that makes the signature library work hard.
func costlyContents() map[string]string {
	var namespaces, attributes string
	for i := range 26 {
		namespaces += fmt.Sprintf(` xmlns:%c="%s"`, 'a'+i, strings.Repeat("u", 127)+string(rune('a'+i)))
		attributes += fmt.Sprintf(` %c:a=""`, 'z'-i)
	}
	deep := func(text string) string {
		return "<a" + namespaces + ">" + strings.Repeat("<a>", 2) + text + strings.Repeat("</a>", 3)
	}
	return map[string]string{
		"elements":   deep(strings.Repeat(`<a:a b:a="" c:a=""/>x`, 7900)),
		"attributes": deep(strings.Repeat("<a"+attributes+"/>", 1200)),
		"text":       deep(strings.Repeat("<![CDATA[a]]>x", 17_000) + strings.Repeat("<!---->", 100)),
		"signature": `<Signature xmlns="http://www.w3.org/2000/09/xmldsig#"><SignedInfo><CanonicalizationMethod Algorithm="` +
			string(dsig.CanonicalXML11AlgorithmId) + `"/><Reference/>` + deep(strings.Repeat("<![CDATA[a]]>x", 800)) +
			`</SignedInfo><SignatureValue/></Signature>`,
	}
}

// BenchmarkSAMLCost posts responses that a stranger can make: they have a signature that the provider once made, and
// costly contents. It reports the most processor time and memory that one of them takes in a fresh server.
func BenchmarkSAMLCost(b *testing.B) {
	key := testserver.NewCertificate(b, "127.0.0.1")
	metadata := testserver.WriteFile(b, b.TempDir(), "metadata.xml", `<EntityDescriptor entityID="sts"><IDPSSODescriptor>
		<KeyDescriptor><KeyInfo><X509Data><X509Certificate>`+base64.StdEncoding.EncodeToString(key.Pair.Certificate[0])+
		`</X509Certificate></X509Data></KeyInfo></KeyDescriptor><SingleSignOnService Location="https://sts.test/"
		Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"/></IDPSSODescriptor></EntityDescriptor>`)
	var mostTime time.Duration
	var mostMemory float64
	for _, canonicalizer := range []dsig.Canonicalizer{
		dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList(""), dsig.MakeC14N11Canonicalizer(),
	} {
		signer := dsig.NewDefaultSigningContext(dsig.TLSCertKeyStore(key.Pair))
		signer.Canonicalizer = canonicalizer
		assertion := etree.NewElement("Assertion")
		assertion.CreateAttr("ID", "a")
		signed, err := signer.SignEnveloped(assertion)
		testserver.Check(b, err)
		text, err := etree.NewDocumentWithRoot(signed).WriteToString()
		testserver.Check(b, err)
		for name, content := range costlyContents() {
			server := serve(b, "repository:\n  database: {dsn: gam.db}\n  authentication_types: [{name: corp, type: saml2, "+
				"metadata_file: '"+metadata+"'}]\nidp: {url: $URL, secret: 0123456789abcdef0123456789abcdef}\n")
			response := "<Response>" + strings.Replace(text, `ID="a">`, `ID="a">`+content, 1) + "</Response>"
			timeBefore, memoryBefore := processorTime(b, server), peakMemory(b, server)
			testserver.Check(b, dial(b, server.Address, func(io.Closer) {}).post("/oauth/gam/callback/corp", formType,
				"SAMLResponse="+url.QueryEscape(base64.StdEncoding.EncodeToString([]byte(response)))))
			took, grew := processorTime(b, server)-timeBefore, peakMemory(b, server)-memoryBefore
			harness.ExpectText(b, server.Log(b), "the SAML response is refused")
			harness.ExpectAbsent(b, server.Log(b), "XML", "larger than") // So it has passed the limits.
			b.Logf("%s, %s: %v, %.0f MiB", canonicalizer.Algorithm(), name, took, grew)
			mostTime, mostMemory = max(mostTime, took), max(mostMemory, grew)
			server.Kill()
		}
	}
	report("The costliest SAML response within the limits", fmt.Sprintf("%.2f s, %.0f MiB", mostTime.Seconds(), mostMemory),
		"", "", "< 0.5 s, < 64 MiB", mostTime < time.Second/2 && mostMemory < 64)
}

// processorTime adds the fields utime and stime of proc(5), which count hundredths of a second.
func processorTime(b *testing.B, server *testserver.Process) time.Duration {
	fields := strings.Fields(testserver.ReadFile(b, fmt.Sprintf("/proc/%d/stat", server.PID())))
	var user, system int64
	_, err := fmt.Sscan(fields[13]+" "+fields[14], &user, &system)
	testserver.Check(b, err)
	return time.Duration(user+system) * 10 * time.Millisecond
}
