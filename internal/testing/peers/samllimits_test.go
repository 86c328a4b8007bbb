package peers

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
)

const salesValue = "<AttributeValue>sales</AttributeValue>"

// manyGroups puts groups before sales, each with the declarations that Okta and Keycloak repeat.
func manyGroups(count int) []string {
	return []string{salesValue, strings.Repeat(`<AttributeValue `+
		`xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="xs:string">`+
		"0a1b2c3d-0000-4000-8000-000000000001</AttributeValue>", count) + salesValue}
}

func TestAThousandGroupsPass(t *testing.T) {
	s := newSampler(t)
	for _, signed := range []string{"Assertion", "Response"} {
		// Signing drops a declaration that only a value uses, and does not cover it.
		unused := []string{"xsi:type", `xmlns:xs="http://www.w3.org/2001/XMLSchema" xsi:type`}
		harness.ExpectText(t, s.who(sample{signed: signed, changes: manyGroups(1000), changesAfterSigning: unused}),
			`"roles":["sales"]`)
		edited := sample{signed: signed, changes: manyGroups(1000), changesAfterSigning: []string{">other<", ">admin<"}}
		s.expectRefusal(s.signIn(edited), "could not be verified")
	}
}

func declarations(count int, namespace string) (text string) {
	for i := range count {
		text += fmt.Sprintf(` xmlns:n%d="%s"`, i, namespace)
	}
	return text
}

func TestTheLimitsOnXMLCoverSAML(t *testing.T) {
	s := newSampler(t)
	inResponse := func(text string) sample {
		return sample{changesAfterSigning: []string{"<samlp:Status>", text + "<samlp:Status>"}}
	}
	nested := func(open string, depth int) string {
		return strings.Repeat(open, depth) + strings.Repeat("</a>", depth)
	}
	s.who(inResponse(nested("<a>", 31)))
	for cause, from := range map[string]sample{
		"DOCTYPE":                 {changesAfterSigning: []string{"<samlp:Response", `<!DOCTYPE r [<!ENTITY e "x">]><samlp:Response`}},
		"deeper than 32":          inResponse(nested("<a>", 32)),
		"more than 8000 elements": inResponse(strings.Repeat("<a/>", 8000)),
		"more than 32 attributes": inResponse("<a" + declarations(15_000, "u") + "/>"),
		"more than 32 namespaces": inResponse(nested("<a"+declarations(2, "u")+">", 16)),
		"longer than 128 bytes":   inResponse("<a" + declarations(1, strings.Repeat("&amp;", 26)) + "/>"),
		"more than 100 comments":  inResponse(strings.Repeat("<!---->", 101)),
		"nested deeply":           inResponse(strings.Repeat("<a>", 30) + strings.Repeat("<b/>x", 4000) + strings.Repeat("</a>", 30)),
		"name or namespace":       inResponse("<a xmlns:" + strings.Repeat("p", 129) + `="u"/>`),
		"more than 4 signatures":  inResponse(strings.Repeat("<Signature/>", 4)),
		"more than 16 KiB":        inResponse("<Signature>" + strings.Repeat("x", 16<<10) + "</Signature>"),
		"is not open":             inResponse("</a></a>"),
	} {
		s.expectRefusal(s.signIn(from), cause)
	}
	s.expectRefusal(harness.NewBrowser(t).Open(s.logoutURL(s.key, "<NameID>", nested("<a>", 32)+"<NameID>")), "deeper than 32")
	s.metadata.Store(new(strings.Replace(*s.metadata.Load(), "<EntityDescriptor", "<!DOCTYPE r><EntityDescriptor", 1)))
	harness.ExpectText(t, s.check(), "DOCTYPE")
}
