package secrets

import (
	"strings"
	"testing"
)

func TestQuotesAreWithheld(t *testing.T) {
	for secret, texts := range map[string][]string{
		`p&ss "ñ" <1>`: {
			`bad login p&ss "ñ" <1>!`, `P&SS "Ñ" <1>`, `p%26ss+%22%C3%B1%22+%3C1%3E`, `p&amp;ss &quot;&#241;&quot; &lt;1&gt;`,
			`"p\u0026ss \"\u00f1\" \u003c1\u003e"`, `p%2526ss%2520%2522` + `%25C3%25B1%2522`, `p&ss "Ã±" <1>`, "cCZzcyAiw7EiIDwxPg==",
		},
		"Correct-horse-battery": {"value 'Correct-hors' was cut", strings.Repeat("x", 395) + "Correct-horse-battery"},
		"pass":                  {"wrong password"},
		"€€":                    {`\u20ac\u20ac`, "%E2%82%AC%E2%82%AC"},
	} {
		for _, text := range texts {
			if got := Screen(text, "", "other-secret", secret); got != withheld {
				t.Errorf("%q passed as %q", text, got)
			}
		}
	}
}

func TestOtherTextIsKeptAndCut(t *testing.T) {
	const text = "Error validating client secret."
	if got := Screen(text, "", "made-up-secret-0123"); got != text {
		t.Errorf("got %q", got)
	}
	if got := Screen(strings.Repeat("ñ", 5000), "made-up"); got != strings.Repeat("ñ", shown) {
		t.Errorf("got %d bytes", len(got))
	}
}
