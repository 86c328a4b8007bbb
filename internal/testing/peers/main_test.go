package peers

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/diagnose"
	"github.com/gambridge/gambridge/internal/testing/chromium"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

func TestMain(m *testing.M) { os.Exit(testserver.Main{M: m}.Run()) }

// site is two instances of an example on one database, which take turns, and the application shop.
type site struct {
	*testing.T
	url, shop, dir string
	instances      [2]*app.App
	log            *testserver.Log
}

func newSite(t *testing.T) *site {
	s := &site{T: t, dir: t.TempDir(), log: &testserver.Log{}}
	var turn atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.instances[turn.Add(1)%2].Provider.ServeHTTP(w, r)
	}))
	shop := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("first_call") == "0" {
			http.Redirect(w, r, r.FormValue("redirect_uri")+"?state="+r.FormValue("state"), http.StatusFound)
		}
		w.Header().Set("Content-Type", "text/plain")
		fmt.Fprint(w, "At the shop: ", r.FormValue("code"))
	}))
	t.Cleanup(server.Close)
	t.Cleanup(shop.Close)
	s.url, s.shop = server.URL, shop.URL
	return s
}

// start makes each change, an old text and a new one, in the example.
func (s *site) start(example string, changes ...string) *site {
	s.Helper()
	for _, name := range []string{"IDP_SECRET", "SHOP_SECRET", "WIKI_SECRET", "COMPANY_SECRET"} {
		s.Setenv(name, strings.Repeat("s", 32))
	}
	text := strings.NewReplacer(changes...).Replace(testserver.ReadFile(s,
		filepath.Join(testserver.Root(), "examples", example)))
	text = strings.NewReplacer("http://127.0.0.1:8080", s.url, "https://shop.example.test", s.shop).Replace(text)
	for i := range s.instances {
		c, err := config.Parse(text, s.dir)
		testserver.Check(s, err)
		instance, err := app.New(c, app.NewShared(c), s.log)
		testserver.Check(s, err)
		s.Cleanup(func() { _ = instance.Close() })
		testserver.Check(s, instance.OpenRepository(s.Context()))
		s.instances[i] = instance
	}
	return s
}

func (s *site) check() string {
	var lines strings.Builder
	rehearsal, err := diagnose.Rehearse(s.instances[0].Config, false)
	testserver.Check(s, err)
	defer rehearsal.Close()
	rehearsal.Check(s.Context(), func(_ string, step backends.Step) {
		fmt.Fprintln(&lines, step.Name, step.Detail, step.Err)
	})
	return lines.String()
}

func (s *site) signInURL() string {
	return s.url + "/oauth/gam/signin?response_type=code&client_id=shop&state=s&redirect_uri=" + s.shop +
		"/oauth/gam/callback"
}

func (s *site) signOutURL(token string) string {
	return s.url + "/oauth/gam/signout?client_id=shop&token=" + token
}

// leave returns where the sign-in with the company's provider sends a browser.
func (s *site) leave(browser *harness.Browser) harness.Page {
	return browser.Submit(browser.Open(s.signInURL()), "authentication_type_name", "company")
}

func (s *site) tokenFor(code string) string {
	s.Helper()
	page := harness.NewBrowser(s).SendForm(s.url+"/oauth/gam/access_token", url.Values{
		"grant_type": {"authorization_code"}, "code": {code}, "redirect_uri": {s.shop + "/oauth/gam/callback"},
		"client_id": {"shop"}, "client_secret": {os.Getenv("SHOP_SECRET")},
	})
	var reply struct {
		Token string `json:"access_token"`
	}
	if json.Unmarshal([]byte(page.Body), &reply) != nil || reply.Token == "" {
		s.Fatalf("no token in %s\n%s", page.Body, s.log)
	}
	return reply.Token
}

func (s *site) userInfo(token string) string {
	return harness.NewBrowser(s).SendForm(s.url+"/oauth/gam/userinfo", url.Values{"access_token": {token}}).Body
}

func expectText(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%.2000s", part, got)
		}
	}
}

// expectRefusal wants the cause in the log's last line.
func (s *site) expectRefusal(page harness.Page, cause string) {
	s.Helper()
	lines := strings.Split(strings.TrimSpace(s.log.String()), "\n")
	if page.Location != "" || !strings.Contains(lines[len(lines)-1], cause) {
		s.Errorf("want a refusal for %q, got HTTP %d %s, and in the log %s",
			cause, page.Status, page.Location, lines[len(lines)-1])
	}
}

type tab struct {
	*site
	ctx context.Context
}

func (s *site) openChromium() tab { return tab{s, chromium.Start(s)} }

// do acts, and returns the text of the first page after that which holds want.
func (b tab) do(script, want string) (text string) {
	b.Helper()
	_, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("window.isOld = true; "+script+"; true"))
	testserver.Check(b, err)
	testserver.Eventually(b, func() error {
		text, err = chromedp.Run(b.ctx,
			chromedp.Evaluate[string](`window.isOld || document.readyState != "complete" ? "" : document.body.innerText`))
		if err != nil || !strings.Contains(text, want) {
			return fmt.Errorf("no %q in %.1500q (%w)\n%s", want, text, err, b.log)
		}
		return nil
	})
	return text
}

func (b tab) open(address, want string) string {
	b.Helper()
	return b.do(fmt.Sprintf("location = %q", address), want)
}

func (b tab) logIn(name, want string) string {
	b.Helper()
	return b.do(fmt.Sprintf("username.value = %q; password.value = %q; "+
		"HTMLFormElement.prototype.submit.call(username.form)", name, right), want)
}

func codeIn(text string) string { return strings.TrimSpace(strings.TrimPrefix(text, "At the shop:")) }
