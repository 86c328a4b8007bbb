package idp_test

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestSingleSignOn(t *testing.T) {
	onEachStore(t, func(t *testing.T, s *harness.Site) {
		browser := harness.NewBrowser(t)
		shop := s.SignIn(browser, "shop")
		page := browser.Open(s.SignInURL("crm", "response_type", "-", "oauth", "auth"))
		if crm := s.Exchange("crm", page.Query().Get("code")); crm.UserGUID != shop.UserGUID || crm.Access == shop.Access {
			t.Errorf("%s%s", shop.Page.Body, crm.Page.Body)
		}
		stranger := s.IsSignedIn(harness.NewBrowser(t))
		if s.Clock.Pass(8 * time.Hour); stranger || s.IsSignedIn(browser) {
			t.Error("another browser, or an expired session, is signed in")
		}
	})
}

func TestABadRequestShowsAPageAndNeverRedirects(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) {
		c.Applications[1].RequirePKCE = true
	})
	browser := harness.NewBrowser(t)
	s.Code(browser, "shop")
	for _, uri := range []string{
		"-", "https://shop.test/callback/", "https://SHOP.test/callback", "https://shop.test/callback?x=1",
		"https://shop.test/callback/../x", "https://shop.test.evil.test/callback", "https://crm.test/callback",
	} {
		s.ExpectErrorPage(uri, browser.Open(s.SignInURL("shop", "redirect_uri", uri)), 222)
	}
	for address, code := range map[string]int{
		s.SignInURL("<script>"): 236,
		s.SignInURL("shop", "response_type", "token", "oauth", "auth"): 293,
		s.SignInURL("shop", "state", "-"):                              530,
		s.SignInURL("shop", "scope", "openid"):                         235,
		s.SignInURL("shop", "oauth", "auth", "scope", "user_phone"):    5,
		s.SignInURL("shop", "code_challenge", strings.Repeat("a", 43)): 1000,
		s.SignInURL("shop", "state", strings.Repeat("a", 2500)):        1000,
		s.SignInURL("shop") + "&redirect_uri=https://evil.test/":       1000,
		s.SignInURL("crm"): 1000,
	} {
		s.ExpectErrorPage(address, browser.Open(address), code)
	}
	stranger := harness.NewBrowser(t)
	_, forged, _ := strings.Cut(s.SignInURL("shop", "redirect_uri", "https://evil.test/"), "?")
	s.ExpectErrorPage("a changed form",
		stranger.Submit(stranger.Open(s.SignInURL("shop")), "request", forged, "username", "ana", "password", right), 222)
}

func TestTheFormWorksOnlyInItsOwnBrowser(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), nil)
	attacker := harness.NewBrowser(t)
	attackersForm := attacker.Open(s.SignInURL("shop"))
	for name, submit := range map[string]func(*harness.Browser, harness.Page) (harness.Page, []string){
		"another's form": func(*harness.Browser, harness.Page) (harness.Page, []string) {
			return attackersForm, nil
		},
		"no token": func(_ *harness.Browser, own harness.Page) (harness.Page, []string) {
			return own, []string{"csrf_token", ""}
		},
		"another site": func(b *harness.Browser, own harness.Page) (harness.Page, []string) {
			b.Header.Set("Sec-Fetch-Site", "same-site")
			return own, nil
		},
	} {
		victim := harness.NewBrowser(t)
		page, fields := submit(victim, victim.Open(s.SignInURL("shop")))
		got := victim.Submit(page, append(fields, "username", "ana", "password", right)...)
		if got.Status != http.StatusForbidden || s.IsSignedIn(victim) {
			t.Errorf("%s: HTTP %d", name, got.Status)
		}
	}
	// Cookies that were planted before the login are worth nothing after it.
	victim := harness.NewBrowser(t)
	planted := attacker.Jar.Cookies(attackersForm.URL)
	planted = append(planted,
		&http.Cookie{Name: strings.Replace(planted[0].Name, "browser", "session", 1), Value: "planted"})
	for _, browser := range []*harness.Browser{victim, attacker} {
		browser.Jar.SetCookies(attackersForm.URL.JoinPath("../../../../x"), planted)
	}
	if s.Code(victim, "shop"); !s.IsSignedIn(victim) || s.IsSignedIn(attacker) {
		t.Error("the session id was not new at login")
	}
}

func TestHeadersAndCookiesOverHTTPS(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) { c.URL = "https://sso.test/sso/" })
	response := httptest.NewRecorder()
	s.Providers[0].ServeHTTP(response,
		httptest.NewRequestWithContext(t.Context(), http.MethodGet, s.SignInURL("shop"), nil))
	for _, want := range []string{
		"[__Host-gambridge_", "; Path=/; Max-Age=34560000; HttpOnly; Secure; SameSite=Lax]",
		"X-Frame-Options:[DENY]", "frame-ancestors 'none'", "default-src 'none'", "Cache-Control:[no-store]",
	} {
		if got := fmt.Sprint(response.Header()); !strings.Contains(got, want) {
			t.Errorf("no %s in %s", want, got)
		}
	}
}

func TestTheLoginPage(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(_ *gamclient.Config, c *idp.Config) { c.Language = "es" })
	for _, c := range []struct{ accepts, name, want string }{
		{"en-US", "ana", "The user name or the password is wrong."},
		{"en-US", `"><script>`, `value="&#34;&gt;&lt;script&gt;"`},
		{"en", "notice", "&lt;b&gt;Call us&lt;/b&gt;"},
		{"de, pt-BR;q=0.8, en;q=0.5", "nobody", "O usuário ou a senha estão incorretos."},
		{"de", "nobody", "El usuario o la contraseña no son correctos."},
	} {
		browser := harness.NewBrowser(t)
		browser.Header.Set("Accept-Language", c.accepts)
		page := browser.Submit(browser.Open(s.SignInURL("shop")), "username", c.name, "password", "guess")
		if !strings.Contains(page.Body, c.want) || strings.Contains(page.Body, "guess") {
			t.Errorf("no %s in %s", c.want, page.Body)
		}
		if again := browser.Submit(page, "username", "ana", "password", right); again.Query().Get("code") == "" {
			t.Errorf("a second try gives HTTP %d", again.Status)
		}
	}
}

func TestUnsafeSettingsAreRefused(t *testing.T) {
	for uri, refused := range map[string]bool{
		"https://shop.test/cb?a=1": false, "http://127.0.0.1:3000/cb": false, "test.shop.app:/cb": false,
		"http://shop.test/cb": true, "https://*.test/cb": true,
		"https://shop.test/#x": true, "javascript:alert(1)": true, "/cb": true,
	} {
		app := application("shop")
		app.RedirectURIs = []string{uri}
		if err := (idp.Config{URL: "https://sso.test", Secret: strings.Repeat("s",
			32), Applications: []idp.Application{app}}).Validate(); (err != nil) != refused {
			t.Errorf("%s: %v", uri, err)
		}
	}
	if err := (idp.Config{URL: "https://sso.test", Secret: strings.Repeat("s", 31)}).Validate(); err == nil {
		t.Error("a short secret was accepted")
	}
	for _, renewals := range []int{-1, math.MaxInt32} {
		if err := (idp.Config{URL: "https://sso.test", Secret: strings.Repeat("s", 32), MaxRenewals: renewals}).Validate(); err == nil {
			t.Errorf("%d renewals were accepted", renewals)
		}
	}
}

func TestATypeInTheRequestOnlyPreselects(t *testing.T) {
	s, browser := newSite(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	page := browser.Open(s.SignInURL("shop", "authentication_type_name", "local"))
	if !strings.Contains(page.Body, `<option value="local" selected>`) {
		t.Errorf("local is not selected in %s", page.Body)
	}
	back := browser.Submit(page, "authentication_type_name", "staff", "username", "ana", "password", right)
	s.Expect("through another type", s.Exchange("shop", back.Query().Get("code")), 0)
}

func TestWhatABackendMakesOfInitialPropertiesIsShared(t *testing.T) {
	branches := contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
		result, err := directory(ctx, login)
		result.ApplicationData, _ = login.Parameter("Branch")
		return result, err
	})
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, _ *idp.Config) {
		r.AuthenticationTypes[0].Authenticator = branches
	})
	browser := harness.NewBrowser(t)
	for _, c := range [][2]string{{"shop", "7"}, {"crm", "8"}} { // The second finds the browser signed in.
		code := s.Code(browser, c[0], "initial_properties", `[{"Id":"Branch","Value":"`+c[1]+`"}]`)
		info := s.UserInfo(s.Exchange(c[0], code).Access)
		if info.ApplicationData != "7" || info.InitialProperties[0].Value != c[1] {
			t.Errorf("%s: %s", c[0], info.Page.Body)
		}
	}
}

func TestThePasswordPageIsLinkedForTheTypesThatItServes(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		r.AuthenticationTypes = append(r.AuthenticationTypes,
			gamclient.AuthenticationType{Name: "table", Authenticator: directory})
		r.DefaultAuthenticationType, c.PasswordURL, c.PasswordTypes = "local", "https://x.test/password", []string{"staff"}
	})
	for chosen, want := range map[string]string{
		"": "/password?back", "staff": "/password?back", "local": "/password?account", "table": "",
	} {
		page := harness.NewBrowser(t).Open(s.SignInURL("shop") + "&authentication_type_name=" + chosen)
		if link := regexp.MustCompile(`/password\?\w+`).FindString(page.Body); link != want {
			t.Errorf("%q is led to %q, want %q", chosen, link, want)
		}
	}
}

func TestHidingLocalAccountsLeavesTheOtherTypes(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		r.AuthenticationTypes = append(r.AuthenticationTypes,
			gamclient.AuthenticationType{Name: "guests", Authenticator: directory},
			gamclient.AuthenticationType{Name: "web", Kind: gamclient.KindOAuth2, RedirectProvider: &remote.OAuth2{}})
		c.LoginPage.HideLocal = true
	})
	page := harness.NewBrowser(t).Open(s.SignInURL("shop"))
	harness.ExpectText(t, page.Body, `value="staff"`, `value="guests"`, `value="web"`)
	harness.ExpectAbsent(t, page.Body, `value="local"`)
}
