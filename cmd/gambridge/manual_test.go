package main

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/service/setup"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func manualPages(t *testing.T) []string {
	pages, err := filepath.Glob(filepath.Join(testserver.Root(), "docs", "*.md"))
	testserver.Check(t, err)
	return append(pages, filepath.Join(testserver.Root(), "README.md"))
}

var fencedBlock = regexp.MustCompile("(?ms)^```(\\w*)\n(.*?)^```$")

// buildsOn has the pages without a whole file of their own.
var buildsOn = map[string]string{"access.md": "provider.md", "openid-clients.md": "openid-provider.md"}

// TestTheManualsExamples follows each page from top to bottom. A YAML block is a whole file if it says so, and else
// adds to the page's whole file, or to that of the page that it builds on. Each must pass check, unless the page goes
// on to show a FAIL.
func TestTheManualsExamples(t *testing.T) {
	corp, ran := newCompany(t), 0
	for _, page := range manualPages(t) {
		t.Run(filepath.Base(page), func(t *testing.T) {
			dir, whole := corp.folder(t), ""
			if other, builds := buildsOn[filepath.Base(page)]; builds {
				whole = corp.Replace(fencedBlock.FindStringSubmatch(testserver.ReadFile(t, filepath.Join(page, "..", other)))[2])
			}
			blocks := fencedBlock.FindAllStringSubmatch(testserver.ReadFile(t, page), -1)
			for i, block := range blocks {
				switch kind, text := block[1], corp.Replace(block[2]); kind {
				case "yaml":
					if strings.HasPrefix(text, "# gambridge.yaml\n") {
						whole = text
					} else {
						text = merged(t, whole, text)
					}
					corp.save(t, dir, text)
					if ran++; i+1 == len(blocks) || !strings.Contains(blocks[i+1][2], "FAIL") {
						harness.Run(t, dir, "", []string{"check"}, 0)
					}
				case "console":
					runConsole(t, dir, text)
				case "sh", "bat":
					expectCommandsExist(t, text)
				}
			}
		})
	}
	if ran < 25 {
		t.Errorf("only %d examples were found", ran)
	}
}

// runConsole expects each line that the page shows of a command's output. In those, … stands for anything.
func runConsole(t *testing.T, dir, block string) {
	for _, step := range strings.Split("\n"+block, "\n$ ")[1:] {
		line, shown, _ := strings.Cut(step, "\n")
		line, saveAs, _ := strings.Cut(line, " > ")
		arguments, isOurs := strings.CutPrefix(line, "gambridge ")
		if !isOurs {
			continue // TestTheDemo runs the README's curl.
		}
		if strings.HasPrefix(arguments, "login ") {
			arguments += " --password-stdin"
		}
		exitCode := 0
		if strings.Contains(shown, "FAIL") {
			exitCode = 1
		}
		output := harness.Run(t, dir, "ana-demo", strings.Fields(arguments), exitCode)
		if saveAs != "" {
			testserver.WriteFile(t, dir, saveAs, output)
		}
		for want := range strings.Lines(strings.TrimSpace(shown)) {
			pattern := "(?m)^" + strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSuffix(want, "\n")), "…", ".*") + "$"
			if want != "\n" && !regexp.MustCompile(pattern).MatchString(output) {
				t.Errorf("%s does not print %q:\n%s", line, want, output)
			}
		}
	}
}

var ourCommand = regexp.MustCompile(`(?m)^(?:\.\\|sudo -u gambridge )?gambridge ([^#\n]+)`)

// expectCommandsExist is for those that ask questions, serve, or have a placeholder in them.
func expectCommandsExist(t *testing.T, block string) {
	for _, found := range ourCommand.FindAllStringSubmatch(block, -1) {
		command, rest, err := rootCommand().Find(strings.Fields(found[1]))
		if err == nil {
			err = command.ParseFlags(rest)
		}
		if err == nil {
			err = command.ValidateArgs(command.Flags().Args())
		}
		if err != nil {
			t.Errorf("%s: %v", found[0], err)
		}
	}
}

func merged(t *testing.T, whole, addition string) string {
	var base, added yaml.Node
	testserver.Check(t, yaml.Unmarshal([]byte(whole), &base))
	testserver.Check(t, yaml.Unmarshal([]byte(addition), &added))
	merge(base.Content[0], added.Content[0])
	text, err := yaml.Marshal(&base)
	testserver.Check(t, err)
	return string(text)
}

// merge takes two maps in a list for one if their first values, such as their names, are the same.
func merge(base, added *yaml.Node) {
	switch {
	case base.Kind == yaml.MappingNode && added.Kind == yaml.MappingNode:
		for pair := range slices.Chunk(added.Content, 2) {
			at := 0
			for at < len(base.Content) && base.Content[at].Value != pair[0].Value {
				at += 2
			}
			if at == len(base.Content) {
				base.Content = append(base.Content, pair...)
			} else {
				merge(base.Content[at+1], pair[1])
			}
		}
	case base.Kind == yaml.SequenceNode && added.Content[0].Kind == yaml.MappingNode:
		for _, item := range added.Content {
			isSame := func(other *yaml.Node) bool { return other.Content[1].Value == item.Content[1].Value }
			if at := slices.IndexFunc(base.Content, isSame); at >= 0 {
				merge(base.Content[at], item)
			} else {
				base.Content = append(base.Content, item)
			}
		}
	default:
		*base = *added
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	link, notInAnchor := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), regexp.MustCompile(`[^\pL\pN _-]`)
	for _, page := range manualPages(t) {
		for _, found := range link.FindAllStringSubmatch(testserver.ReadFile(t, page), -1) {
			target := filepath.Join(filepath.Dir(page), cmp.Or(found[1], filepath.Base(page)))
			_, err := os.Stat(target)
			isThere := err == nil
			if isThere && found[2] != "" {
				isThere = slices.ContainsFunc(strings.Split(testserver.ReadFile(t, target), "\n"), func(line string) bool {
					anchor := strings.ReplaceAll(strings.TrimSpace(notInAnchor.ReplaceAllString(line, "")), " ", "-")
					return strings.HasPrefix(line, "#") && strings.ToLower(anchor) == found[2]
				})
			}
			if !isThere {
				t.Errorf("%s: %s leads nowhere", filepath.Base(page), found[0])
			}
		}
	}
}

func TestTheManualListsEveryErrorCode(t *testing.T) {
	page := testserver.ReadFile(t, filepath.Join(testserver.Root(), "docs", "errors.md"))
	for code := range gamclient.ErrStorage + 100 {
		exists := code.Error() != fmt.Sprintf("Error %d.", int(code))
		canArise := exists && code != gamclient.ErrServiceVersionMissing && code != gamclient.ErrServiceVersionUnsupported
		if isListed := strings.Contains(page, "\n| "+strconv.Itoa(int(code))+" | "); isListed != canArise {
			t.Errorf("code %d: listed is %v", int(code), isListed)
		}
	}
}

// company is the manual's corp.example: it puts test servers in place of its hosts.
type company struct {
	*strings.Replacer
	directory *testserver.Directory
}

func newCompany(t *testing.T) company {
	d, db := testserver.Samba(t), exampleUsers(t, testserver.PostgreSQL(t))
	d.Apply(t,
		testserver.SambaUser("ana", "ana", "ana-demo", "mail: ana@ad.example.test")+testserver.SambaGroup("Sales", "ana")+
			testserver.SambaUser("bob", "bob", right))
	// It only describes itself as each kind of provider does. Package peers signs in at real ones.
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".xml") {
			fmt.Fprintf(w, `<EntityDescriptor entityID="adfs" xmlns="urn:oasis:names:tc:SAML:2.0:metadata"><IDPSSODescriptor>
				<KeyDescriptor><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>%s</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
				<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="http://%s/saml"/>
				</IDPSSODescriptor></EntityDescriptor>`, base64.StdEncoding.EncodeToString(d.Pair.Leaf.Raw), r.Host)
			return
		}
		fmt.Fprintf(w,
			`{"issuer":"http://%s","authorization_endpoint":"http://%[1]s/a","token_endpoint":"http://%[1]s/t","jwks_uri":"http://%[1]s/k"}`, r.Host)
	}))
	t.Cleanup(provider.Close)
	return company{directory: d, Replacer: strings.NewReplacer(
		"ldaps://dc1.corp.example", d.URL, "DC=corp,DC=example", d.BaseDN, "postgres://gam@db.corp.example/erp", db.DSN,
		"@corp.example", "@ad.example.test", "https://login.microsoftonline.com/YOUR_TENANT_ID/v2.0", provider.URL,
		"https://adfs.corp.example", provider.URL, "https://hq.corp.example", provider.URL,
		"https://accounts.google.com", provider.URL,
	)}
}

// folder holds the files that the manual's reader has at hand.
func (c company) folder(t *testing.T) string {
	dir := t.TempDir()
	testserver.WriteFile(t, dir, "svc-password.txt", right+"\r\n")
	testserver.WriteFile(t, dir, "pfx-password.txt", "k7Qp")
	testserver.WriteFile(t, dir, "logo.png", testserver.ReadFile(t, filepath.Join(testserver.Root(), "docs", "login.png")))
	for _, name := range strings.Fields(
		"gam-key new-key idp-secret shop-secret new-secret wiki-secret hq-secret company-secret") {
		testserver.WriteFile(t, dir, name+".txt", setup.NewSecret())
	}
	openssl(t, "crl2pkcs7", "-nocrl", "-certfile", c.directory.CertFile,
		"-outform", "DER", "-out", filepath.Join(dir, "corp-ca.p7b"))
	openssl(t, "pkcs12", "-export", "-in", c.directory.CertFile, "-inkey",
		c.directory.KeyFile, "-passout", "pass:k7Qp", "-out", filepath.Join(dir, "login.pfx"))
	return dir
}

// connectedTo matches the settings whose hosts check would connect to.
var connectedTo = regexp.MustCompile(`\b(?:urls|dsn|issuer|metadata_url|url|preset): \[?'?([^\s,\]}']+)`)

func (c company) save(t *testing.T, dir, config string) {
	for _, found := range connectedTo.FindAllStringSubmatch(config, -1) {
		if !regexp.MustCompile(`127\.\d|^gam\.db$|^active-directory$|^https://login\.corp\.example:8443`).MatchString(
			found[1]) {
			t.Fatalf("%s is no test server", found[0])
		}
	}
	testserver.WriteFile(t, dir, "gambridge.yaml", config)
}
