package secrets

import (
	"strings"
	"testing"
)

func TestQuotesAreWithheld(t *testing.T) {
	for secret, texts := range map[string][]string{
		`p&ss "ñ" <1>`: {
			`bad login p&ss "ñ" <1>!`, `P&SS "Ñ" <1>`, `p%26ss+%22%C3%B1%22+%3C1%3E`, `p&amp;ss &quot;&#241;&quot; &lt;1&gt;`,
			`"p\u0026ss \"\u00f1\" \u003c1\u003e"`,
			`p%2526ss%2520%2522` + `%25C3%25B1%2522`, `p&ss "Ã±" <1>`, "cCZzcyAiw7EiIDwxPg==",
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

func TestDSNsThatWouldBeMisread(t *testing.T) {
	for dsn, isRefused := range map[string]bool{
		"postgres://u:p@ss/w@host/db": true, "postgres://u:12/w@host/db": true,
		"postgres://u:p#w@host": true, "postgres://u:p?w@host": true,
		"postgres://u:p@ss?a=w@host/db": true, "postgres://u:p@ss/x?a=w@host:5432": true,
		"sqlserver://u:p@ss?a=w@host?database=x": true,
		"postgres://u:p%40ss%2Fw@host/db":        false, "postgres://u:p@ss@host/db": false, "host=db password=p@ss/w": false,
		"postgres://host/db?user=a@b.test&sslrootcert=/ca.pem":                                                      false,
		"postgres://u@host/db?sslmode=require&passfile=/home/ana@corp.test/.pgpass&application_name=gam@host1:8080": false,
	} {
		if err := CheckDSN(dsn); (err != nil) != isRefused {
			t.Errorf("%s: %v", dsn, err)
		}
	}
	for dsn, isRefused := range map[string]bool{
		"postgres://u:p@host/db": true, "host=db password=p": true,
		"u:p@tcp(host)/db": true, `C:\gam\gam.db`: false, "file:///gam.db?_pwd=1": false,
	} {
		if err := CheckFileDSN(dsn); (err != nil) != isRefused {
			t.Errorf("%s: %v", dsn, err)
		}
	}
}
