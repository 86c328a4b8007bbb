package peers

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/service/diagnose"
	"github.com/gambridge/gambridge/internal/testing/chromium"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

// secret is the value of every secret in the examples.
const secret = "ssssssssssssssssssssssssssssssss"

func TestMain(m *testing.M) { os.Exit(testserver.Main{M: m}.Run()) }

// site is two instances of an example on one database, with the application shop.
type site struct {
	*harness.Site
	// shop is the address of a real server, since Chromium follows redirects.
	shop string
}

func newSite(t *testing.T) *site {
	shop := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("first_call") == "0" {
			http.Redirect(w, r, r.FormValue("redirect_uri")+"?state="+r.FormValue("state"), http.StatusFound)
		}
		w.Header().Set("Content-Type", "text/plain")
		fmt.Fprint(w, "At the shop: ", r.FormValue("code"))
	}))
	t.Cleanup(shop.Close)
	s := &site{Site: harness.New(t), shop: shop.URL}
	s.Instances = 2
	s.Clients["shop"] = harness.Client{Secret: secret, Callback: shop.URL + "/oauth/gam/callback"}
	return s
}

// start serves an example, in place of the one that ran before. Each change is an old text and a new one.
func (s *site) start(example string, changes ...string) *site {
	s.T.Helper()
	for _, name := range []string{"IDP_SECRET", "SHOP_SECRET", "WIKI_SECRET", "COMPANY_SECRET"} {
		s.T.Setenv(name, secret)
	}
	text := testserver.ReadFile(s.T, filepath.Join(testserver.Root(), "examples", example))
	text = strings.NewReplacer(changes...).Replace(text)
	s.Stop()
	s.Serve(strings.NewReplacer("http://127.0.0.1:8080", s.URL, "https://shop.example.test", s.shop).Replace(text))
	return s
}

func (s *site) check() string {
	var lines strings.Builder
	c, err := s.Config()
	testserver.Check(s.T, err)
	rehearsal, err := diagnose.Rehearse(c, false)
	testserver.Check(s.T, err)
	defer rehearsal.Close()
	rehearsal.Check(s.T.Context(), func(_ string, step backends.Step) {
		fmt.Fprintln(&lines, step.Name, step.Detail, step.Err)
	})
	return lines.String()
}

// leave returns where the sign-in with the company's provider sends a browser.
func (s *site) leave(browser *harness.Browser) harness.Page {
	return browser.Submit(browser.Open(s.SignInURL("shop")), "authentication_type_name", "company")
}

func (s *site) tokenFor(code string) string {
	s.T.Helper()
	tokens := s.Exchange("shop", code)
	if tokens.Access == "" {
		s.T.Fatalf("no token in %s\n%s", tokens.Page.Body, s.Log())
	}
	return tokens.Access
}

// expectRefusal wants the cause in the log's last line.
func (s *site) expectRefusal(page harness.Page, cause string) {
	s.T.Helper()
	lines := strings.Split(strings.TrimSpace(s.Log()), "\n")
	if page.Location != "" || !strings.Contains(lines[len(lines)-1], cause) {
		s.T.Errorf("want a refusal for %q, got HTTP %d %s, and in the log %s",
			cause, page.Status, page.Location, lines[len(lines)-1])
	}
}

type tab struct {
	*site
	ctx context.Context
}

func (s *site) openChromium() tab { return tab{s, chromium.Start(s.T)} }

// do acts, and returns the text of the first page after that which holds want.
func (b tab) do(script, want string) (text string) {
	b.T.Helper()
	_, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("window.isOld = true; "+script+"; true"))
	testserver.Check(b.T, err)
	testserver.Eventually(b.T, func() error {
		text, err = chromedp.Run(b.ctx,
			chromedp.Evaluate[string](`window.isOld || document.readyState != "complete" ? "" : document.body.innerText`))
		if err != nil || !strings.Contains(text, want) {
			return fmt.Errorf("no %q in %.1500q (%w)\n%s", want, text, err, b.Log())
		}
		return nil
	})
	return text
}

func (b tab) open(address, want string) string {
	b.T.Helper()
	return b.do(fmt.Sprintf("location = %q", address), want)
}

func (b tab) logIn(want string) string {
	b.T.Helper()
	return b.do(fmt.Sprintf("username.value = %q; password.value = %q; "+
		"HTMLFormElement.prototype.submit.call(username.form)", "ana", right), want)
}

func codeIn(text string) string { return strings.TrimSpace(strings.TrimPrefix(text, "At the shop:")) }
