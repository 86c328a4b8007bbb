package config

import (
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const small = `endpoints:
  - path: /gam
    backends: [users]
backends:
  users:
    type: sql
    driver: sqlite
    dsn: users.db
    user_query: SELECT 1 WHERE :login
`

func TestAllMistakesComeAtOnceWithLineAndFix(t *testing.T) {
	_, err := Parse(`listen: 0.0.0.0:8080
endpoints:
  - path: /gam
    encryption_key: hush-hush
    item_names: gam17
    backends: [crop]
    allow_from:
backends:
  corp:
    type: ldap
    preset: active_directry
    urls: [ldaps://dc1]
    base_dn: DC=x
    bind_pasword: hush-hush
    properties: {phon: tel}
  old:
    type: sql
    driver: sqlite
    dsn_env: GAMBRIDGE_UNSET
    timeout: 5
    user_query: SELECT 1 WHERE :logn
repository:
  database: {dsn: gam.db}
  authentication_types:
    - {name: a, type: backends, backends: [old]}
    - {name: b, type: web_service, url: "http://service.test/", impersonate: b}
idp:
  url: http://127.0.0.1:8080
  secret: hush-hush
  applications:
    - client_id: shop
      client_secret: hush-hush
      password_grant: true
      scopes: [gam_user_role]
`, "/nowhere")
	want := []string{
		"line 1: listen: .*add tls, or set allow_plaintext",
		"line 4: encryption_key: .*32, 48 or 64", `line 5: item_names: .*did you mean "gam16"`,
		`line 6: backends: .*did you mean "corp"`, "line 7: allow_from: it has no value",
		`line 11: preset: .*did you mean "active-directory"`,
		`line 14: unknown key "bind_pasword"; did you mean "bind_password"`,
		`line 15: .*did you mean "Phone"`, "line 19: dsn_env: .*is not set",
		"line 20: timeout: .*with a unit", "line 21: user_query: there is no parameter :logn",
		"line 26: url: .*in the clear", "line 26: .*impersonates itself",
		"line 29: secret: .*32 characters", "line 34: applications: shop: scopes: .*gam_user_role",
	}
	if !regexp.MustCompile("^"+strings.Join(want, ".*\n")+".*$").MatchString(fmt.Sprint(err)) ||
		strings.Contains(err.Error(), "hush") {
		t.Errorf("got:\n%v", err)
	}
}

func TestFilesThatCannotBeRead(t *testing.T) {
	for text, want := range map[string]string{
		"":                          "one YAML document",
		small + "---\nlisten: x":    "one YAML document",
		small + "\tlisten: x":       "line 10: not valid YAML",
		small + "endpoints: []":     "line 10: .*already defined",
		`secret: "hush\qhush"`:      "line 1: .*single quotes",
		"secret: hush: hush":        "line 1: .*single quotes",
		"secret: |hush":             "line 1: .*single quotes",
		"secret: >hush":             "line 1: .*single quotes",
		small + "    password: md5": "line 10: password: it must hold keys.*format",
		"tls: {cert_file: \"C:\\temp\", key_file: k}": "cert_file: .*single quotes",
		"secret: *hush": "line 1: .*single quotes",
		"secret: !hush": "line 1: .*single quotes",
		"a: " + strings.Repeat("[", 5_000) + strings.Repeat("]", 5_000): "deeper than 32",
		strings.Repeat("- ", 10_000):                                    "deeper than 32",
		strings.Repeat("- a\n", maxItems):                               "more than 50000 items",
		small + "listen:\u00a0x":                                        "line 10: .*non-breaking space",
		"just text":                                                     "must hold keys",
		small + "    dsn_file: x":                                       "only one of dsn and dsn_file",
		small + "    roles: {}":                                         "must hold pairs",
		small + "    attributes: {A: Password_Hash}":                    "must not be sent",
	} {
		_, err := Parse(text, ".")
		if !regexp.MustCompile(want).MatchString(fmt.Sprint(err)) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%.40q: got %.300v, want %s", strings.TrimPrefix(text, small), err, want)
		}
	}
}

func TestAnEndlessFileIsRefused(t *testing.T) {
	_, loadErr := Load("/dev/zero")
	_, secretErr := ReadSecret("/dev/zero")
	if !errors.Is(loadErr, contract.ErrTooLarge) || !errors.Is(secretErr, contract.ErrTooLarge) {
		t.Error(loadErr, secretErr)
	}
}

func TestFilesSavedByNotepad(t *testing.T) {
	const text = "backends:\n  corp:\n    type: ldap\n    preset: openldap\n    urls: ldaps://dc1\n    base_dn: " +
		"ou=Año,dc=x\n    bind_dn: svc\n    bind_password_file: secret.txt\n"
	for name, charset := range map[string]encoding.Encoding{
		"UTF-8 with BOM": unicode.UTF8BOM, "ANSI": charmap.Windows1252,
		"UTF-16 LE": unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 BE": unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		dir := t.TempDir()
		save := func(name, text string) string {
			saved, err := charset.NewEncoder().String(strings.ReplaceAll(text, "\n", "\r\n"))
			testserver.Check(t, err)
			return testserver.WriteFile(t, dir, name, saved)
		}
		save("secret.txt", " pa$word€ \n")
		c, err := Load(save("gambridge.yaml", text))
		if err != nil || c.Backends[0].LDAP.BaseDN != "ou=Año,dc=x" || c.Backends[0].LDAP.BindPassword != " pa$word€ " {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestValuesStayAsWritten(t *testing.T) {
	t.Setenv("word", "expanded")
	for _, secret := range []string{
		"pa$word", "${word}", "007", "1e3", "0x1F", "1_000", "true", "no", "1.10", "2030-01-01", "a#b",
	} {
		c, err := Parse("backends: \n  b:\n    type: sql\n    driver: mysql\n    user_query: SELECT :login\n    dsn: "+secret,
			".")
		if err != nil || c.Backends[0].SQL.DSN != secret {
			t.Errorf("%s: %v", secret, err)
		}
	}
}

func TestMappingsKeepTheirOrder(t *testing.T) {
	c, err := Parse(strings.Replace(small, "  users:", "  users: &base", 1)+`    roles_query: SELECT :code
    roles: {Z: z, A: [b, a]}
    attributes: {Firm: {constant: 007}, Phones: [home, {id: Job, field: tel}, {parameter: Fax}]}
  copy: {<<: *base, dsn: "file:other.db?cache=shared"}
`, "/etc/gam")
	testserver.Check(t, err)
	want := backends.Mapping{
		Roles: []backends.RoleMapping{{Group: "Z", Role: "z"}, {Group: "A", Role: "b"}, {Group: "A", Role: "a"}},
		Attributes: []backends.AttributeMapping{{ID: "Firm", Value: backends.Value{Constant: "007"}}, {ID: "Phones", Values: []backends.NamedValue{
			{ID: "home", Value: backends.Value{Field: "home"}},
			{ID: "Job", Value: backends.Value{Field: "tel"}}, {ID: "Fax", Value: backends.Value{Parameter: "Fax"}},
		}}},
	}
	first, second := c.Backends[0].SQL, c.Backends[1].SQL
	diff := cmp.Diff(want, second.Mapping)
	if diff != "" || first.DSN != "/etc/gam/users.db" || second.DSN != "file:/etc/gam/other.db?cache=shared" {
		t.Error(first.DSN, second.DSN, diff)
	}
}

func TestATypeThatWouldEraseRolesIsRefused(t *testing.T) {
	for settings, want := range map[string]string{
		"type: gam_remote, url: 'https://hq.test'":                          "<nil>",
		"type: gam_remote, url: 'https://hq.test', scopes: [gam_user_data]": "would erase",
		"type: oauth2, preset: google":                                      "would erase",
		"type: oauth2, preset: google, fields: {roles: groups}":             "<nil>",
	} {
		_, err := Parse("repository: {database: {dsn: x}, authentication_types: [{name: a, client_id: a, client_secret: "+
			"a, function: authentication_and_roles, "+settings+"}]}", ".")
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: %v", settings, err)
		}
	}
}

func TestWarnings(t *testing.T) {
	c, err := Parse("listen: ':80'\nallow_plaintext: true\n"+small+"    password: {format: md5}", ".")
	testserver.Check(t, err)
	got, _ := json.Marshal(c.Warnings)
	if !regexp.MustCompile(`^\["backend users .*weak form md5.*","endpoint /gam has neither.*"\]$`).Match(got) {
		t.Errorf("got %s", got)
	}
}

// everySection makes the reader ask for every key that there is.
const everySection = `endpoints: [{}]
backends: {a: {type: ldap, attributes: {x: [{id: x}]}}, b: {type: sql}}
repository:
  roles: [{}]
  authentication_types: [{type: backends}, {type: web_service}, {type: custom, command: x}, {type: gam_remote}, {type: oauth2}, {type: oidc}, {type: saml2, metadata_url: x}]
idp: {applications: [{}], login_page: {messages: {}}}
password_page: {}
`

func TestTheReferenceListsEveryKeyAndNoOther(t *testing.T) {
	page := testserver.ReadFile(t, filepath.Join(testserver.Root(), "docs", "configuration.md"))
	r := &reader{}
	tree, _ := parseTree(everySection)
	r.read(tree)
	var known []string
	for _, s := range r.sections {
		known = append(known, s.known...)
	}
	for _, key := range known {
		secret := strings.TrimSuffix(strings.TrimSuffix(key, "_env"), "_file")
		if secret != key && slices.Contains(known, secret+"_env") {
			key = secret + "` (secret)"
		}
		if !regexp.MustCompile("[`{]" + regexp.QuoteMeta(key) + "(`|\\W)").MatchString(page) {
			t.Errorf("docs/configuration.md lacks %s", key)
		}
	}
	rows := regexp.MustCompile("(?m)^\\| `([a-z_]+)`").FindAllStringSubmatch(page, -1)
	for _, row := range rows {
		if !slices.Contains(known, row[1]) {
			t.Errorf("docs/configuration.md describes %s, which is no key", row[1])
		}
	}
	if len(known) < 150 || len(rows) < 80 {
		t.Errorf("only %d keys and %d rows were compared", len(known), len(rows))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(small)
	f.Add(everySection)
	f.Add("a: &a {b: [1, 2]}\nc:\n  <<: *a\n  d: |\n    text\n")
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "_file") {
			t.Skip("it could name any file on this machine")
		}
		c, err := Parse(text, dir)
		if problems, listed := errors.AsType[Problems](err); (c == nil) != listed || listed && len(problems) == 0 {
			t.Errorf("got %v, %v", c, err)
		}
	})
}

func TestAFileMayHaveOneMiB(t *testing.T) {
	for excess, want := range []string{"<nil>", "too large"} {
		path := testserver.WriteFile(t, t.TempDir(), "file", small+strings.Repeat("#", 1<<20-len(small)+excess))
		_, loadErr := Load(path)
		_, secretErr := ReadSecret(path)
		if !strings.Contains(fmt.Sprint(loadErr), want) || !strings.Contains(fmt.Sprint(secretErr), want) {
			t.Errorf("%d over: %v, %v", excess, loadErr, secretErr)
		}
	}
}

func TestBracketsMayNest32Deep(t *testing.T) {
	for depth, isRefused := range map[int]bool{32: false, 33: true} {
		_, problem := parseTree(strings.Repeat("[", depth) + strings.Repeat("]", depth))
		if strings.Contains(fmt.Sprint(problem), "deeper than 32") != isRefused {
			t.Errorf("%d levels: %v", depth, problem)
		}
	}
}
