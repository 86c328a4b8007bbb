package idp_test

import (
	"encoding/base64"
	"fmt"
	"html"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func siteWithCodes(t *testing.T, db testserver.Database, change func(*gamclient.Config)) *harness.Site {
	return newSite(t, db, func(r *gamclient.Config, c *idp.Config) {
		r.Secret, r.SecondFactor = c.Secret, gamclient.SecondFactorRequired
		r.AuthenticationTypes = append(r.AuthenticationTypes,
			gamclient.AuthenticationType{
				Name: "lax", Authenticator: directory, Impersonate: "staff", SecondFactor: gamclient.SecondFactorOff,
			})
		c.Applications[2].Scopes = gamclient.Scopes{"openid"}
		if change != nil {
			change(r)
		}
	})
}

// phone is an authenticator app, played by zbarimg and oathtool.
// With -short it needs neither: it reads the link beside the picture, and computes the codes in Go.
type phone struct {
	*harness.Site
	secret   string
	recovery []string
}

func scan(s *harness.Site, page harness.Page) *phone {
	s.T.Helper()
	found := regexp.MustCompile(`src="data:image/png;base64,([^"]+)"`).FindStringSubmatch(html.UnescapeString(page.Body))
	if found == nil {
		s.T.Fatalf("no picture in %s%s", page.Location, page.Body)
	}
	scanned := regexp.MustCompile(`otpauth://[^"]+`).FindString(html.UnescapeString(page.Body))
	if !testing.Short() {
		picture, err := base64.StdEncoding.DecodeString(found[1])
		testserver.Check(s.T, err)
		file := testserver.WriteFile(s.T, s.T.TempDir(), "qr.png", string(picture))
		scanned = testserver.Run(s.T, "", "zbarimg", "-q", "--nodbus", "--raw", file)
	}
	harness.ExpectText(s.T, html.UnescapeString(page.Body), `href="`+strings.TrimSpace(scanned)+`"`, "otpauth://totp/127.0.0.1:ana?")
	return &phone{Site: s, secret: regexp.MustCompile(`secret=(\w+)`).FindStringSubmatch(scanned)[1]}
}

func (p *phone) code(steps int) string {
	at := p.Clock.Now().Add(time.Duration(steps) * 30 * time.Second)
	if testing.Short() {
		code, err := totp.GenerateCode(p.secret, at)
		testserver.Check(p.T, err)
		return code
	}
	return strings.TrimSpace(testserver.Run(p.T, "", "oathtool", "--totp", "-b", "-N", fmt.Sprint("@", at.Unix()), p.secret))
}

// finishEnrolment enrols from the page with the picture, and returns where the browser then goes.
func finishEnrolment(s *harness.Site, browser *harness.Browser, page harness.Page) (*phone, harness.Page) {
	s.T.Helper()
	p := scan(s, page)
	page = browser.Submit(page, "code", "000000x")
	harness.ExpectText(s.T, page.Body, "That code is wrong", p.secret)
	page = browser.Submit(page, "code", p.code(0))
	p.recovery = regexp.MustCompile(`\w{4}-\w{4}-\w{4}-\w{4}`).FindAllString(
		page.Body[strings.Index(page.Body, "<ul>")+1:], 10)
	if len(p.recovery) != 10 {
		s.T.Fatalf("no recovery codes in %s", page.Body)
	}
	s.Clock.Pass(5 * time.Minute)
	return p, browser.Submit(page)
}

func afterPassword(s *harness.Site, browser *harness.Browser) harness.Page {
	return browser.Submit(browser.Open(s.SignInURL("shop")), "username", "ana", "password", right)
}

func enrol(s *harness.Site) *phone {
	s.T.Helper()
	browser := harness.NewBrowser(s.T)
	p, back := finishEnrolment(s, browser, afterPassword(s, browser))
	s.Expect("after enrolling", s.Exchange("shop", back.Query().Get("code")), 0)
	return p
}

func grantWith(s *harness.Site, code string, more ...string) harness.Reply {
	s.T.Helper()
	s.Expect("the password", s.PasswordGrant("shop", more...), 410)
	return s.PasswordGrant("shop", append(more, "password", code, "use_2fa", "true", "otp_step", "2")...)
}

func rows(s *harness.Site, table string) (count int) {
	testserver.Check(s.T, s.DB.DB.QueryRowContext(s.T.Context(), "SELECT count(*) FROM gambridge_"+table).Scan(&count))
	return count
}

func TestNothingExistsBeforeTheSecondStep(t *testing.T) {
	s, browser := siteWithCodes(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	s.Expect("a password grant", s.PasswordGrant("shop"), 483)
	page := afterPassword(s, browser)
	for _, step := range []string{"continue", "code", "begin"} {
		if skipped := browser.Submit(page, "step", step, "code", scan(s, page).code(0)); skipped.Location != "" {
			t.Errorf("%s leads to %s", step, skipped.Location)
		}
	}
	if s.IsSignedIn(browser) || rows(s, "sessions")+rows(s, "grants") > 0 {
		t.Error("the password alone has left a session")
	}
	p := enrol(s)
	harness.ExpectText(t, browser.Submit(page, "code", scan(s, page).code(0)).Body, "start again") // It would replace her factor.
	var stored string
	testserver.Check(t, s.DB.DB.QueryRowContext(s.T.Context(), "SELECT details FROM gambridge_users").Scan(&stored))
	if strings.Contains(stored, p.secret) || strings.Contains(stored, strings.ReplaceAll(p.recovery[0], "-", "")) {
		t.Errorf("the database holds %s", stored)
	}

	thief, page := harness.NewBrowser(t), afterPassword(s, browser)
	ticket := regexp.MustCompile(`name="ticket" value="(\w+)"`).FindStringSubmatch(page.Body)[1]
	harness.ExpectText(t, thief.Submit(thief.Open(s.SignInURL("shop")), "step", "code", "ticket", ticket, "code", p.code(0)).Body,
		"start again")
	harness.ExpectText(t, browser.Submit(page, "code", p.code(0)).Location, "code=")
	code := browser.Open(standardSite{Site: s}.authorizeURL("wiki")).Query().Get("code")
	tokens := s.Token("oidc/token", "wiki", "grant_type", "authorization_code",
		"code", code, "redirect_uri", "https://wiki.test/callback")
	claims, _ := base64.RawURLEncoding.DecodeString(strings.Split(tokens.Page.Body, ".")[1])
	harness.ExpectText(t, string(claims), `"amr":["pwd","otp","mfa"]`)
}

func TestACodeWorksOnceWithinOneStep(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db testserver.Database) {
		s := siteWithCodes(t, db, nil)
		p := enrol(s)
		s.Expect("without the password", s.PasswordGrant("shop", "password", p.code(0), "use_2fa", "true", "otp_step", "2"), 412)
		s.Expect("another step", s.PasswordGrant("shop", "otp_step", "3"), 430)
		for _, c := range []struct {
			code string
			want int
		}{
			{p.code(-2), 455}, {p.code(2), 455}, {p.code(-1), 0}, {p.code(-1), 455}, {p.code(1), 0}, {p.code(0), 455},
			{strings.ToUpper(p.recovery[3]), 0}, {p.recovery[3], 455},
		} {
			s.Expect(c.code, grantWith(s, c.code, "authentication_type_name", "lax"), c.want)
		}
		s.Clock.Pass(time.Hour)
		var browsers []*harness.Browser
		var pages []harness.Page
		for i := range 4 {
			browsers = append(browsers, harness.NewBrowser(t))
			pages = append(pages, afterPassword(s, browsers[i]))
		}
		code := p.code(0)
		passed := testserver.InParallel(4, func(i int) bool {
			return browsers[i].Submit(pages[i], "code", code).Location != ""
		})
		if passed[true] != 1 {
			t.Errorf("one code let %d in", passed[true])
		}
		s.Expect("the password", s.PasswordGrant("shop"), 410)
		s.Clock.Pass(15 * time.Minute)
		s.Expect("too late", s.PasswordGrant("shop", "password", p.code(0), "otp_step", "2"), 412)
	})
}

func TestWrongCodesAreCountedApartFromPasswords(t *testing.T) {
	s := siteWithCodes(t, testserver.SQLite(t), nil)
	p := enrol(s)
	for range 4 {
		for range 5 {
			s.Expect("a guess", grantWith(s, "123"), 455)
		}
		s.Expect("the right code", grantWith(s, p.code(0)), 420)
		s.Clock.Pass(5 * time.Minute)
	}
	s.Expect("after twenty in a day", grantWith(s, p.code(0)), 420)
	user, err := s.Repository.FindUser(t.Context(), "ana", "")
	testserver.Check(t, err)
	_, err = s.Repository.UpdateUser(t.Context(), user.GUID, gamclient.UserChange{Blocked: new(false)})
	testserver.Check(t, err)
	tokens := grantWith(s, p.code(0))
	s.Expect("after unblock", tokens, 0)

	s.Expect("the password", s.PasswordGrant("shop"), 410)
	_, err = s.Repository.EndSessions(t.Context(), user.GUID)
	testserver.Check(t, err)
	s.Expect("after her sessions were ended", s.PasswordGrant("shop", "password", p.code(1), "otp_step", "2"), 412)
	_, err = s.Repository.ResetSecondFactor(t.Context(), user.GUID)
	testserver.Check(t, err)
	s.Expect("after a reset", s.PasswordGrant("shop"), 483)
}

func TestEnrollingByChoice(t *testing.T) {
	s := siteWithCodes(t, testserver.SQLite(t), func(r *gamclient.Config) {
		r.SecondFactor = gamclient.SecondFactorOptional
	})
	browser, elsewhere := harness.NewBrowser(t), s.PasswordGrant("shop")
	s.SignIn(browser, "crm")
	s.Clock.Pass(15 * time.Minute)
	login := browser.Submit(browser.Open(s.Route("account")))
	account := browser.Open(browser.Submit(login, "username", "ana", "password", right).Location)
	here := s.SignIn(browser, "crm")
	p, back := finishEnrolment(s, browser, browser.Submit(account))
	harness.ExpectText(t, browser.Open(back.Location).Body, "Two-step verification is on")
	s.Expect("this browser", s.UserInfo(here.Access), 0)
	s.Expect("a session without a code", s.UserInfo(elsewhere.Access), 102)
	s.Expect("from now on", grantWith(s, p.code(0)), 0)

	off := siteWithCodes(t, s.DB, func(r *gamclient.Config) { r.SecondFactor = gamclient.SecondFactorOff })
	off.Expect("once it is turned off", off.PasswordGrant("shop"), 410)
	unable := siteWithCodes(t, s.DB, func(r *gamclient.Config) { r.Secret, r.SecondFactor = "", "" })
	unable.Expect("a session that enrolment ended", unable.UserInfo(elsewhere.Access), 102)
}

func TestEnrollingEndsWithTheSignOut(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		r.Secret, r.SecondFactor = c.Secret, gamclient.SecondFactorOptional
		c.Applications[1].SignOutMode = gamclient.SignOutProvider
	})
	browser := harness.NewBrowser(t)
	tokens := s.SignIn(browser, "crm")
	page := browser.Submit(browser.Open(s.Route("account")))
	browser.Open(s.Route("signout?") + harness.Form("client_id", "crm", "token", tokens.Access).Encode())
	harness.ExpectText(t, browser.Submit(page, "code", scan(s, page).code(0)).Body, "start again")
	s.Expect("her password alone", s.PasswordGrant("shop"), 0)
}

func TestASecondStepBelongsToItsApplicationAndToAUserInGoodStanding(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		r.Secret, r.SecondFactor = c.Secret, gamclient.SecondFactorRequired
		c.Applications[1].PasswordGrant = true
	})
	p := enrol(s)
	s.Expect("the password", s.PasswordGrant("shop"), 410)
	s.Expect("at another application", s.PasswordGrant("crm", "password", p.code(0), "otp_step", "2"), 412)
	_, err := s.DB.DB.ExecContext(t.Context(),
		"UPDATE gambridge_users SET details = json_set(details, '$.blocked', json('true'))")
	testserver.Check(t, err)
	s.Expect("blocked meanwhile", s.PasswordGrant("shop", "password", p.code(0), "otp_step", "2"), 10)
}

func TestRolesAndSecrets(t *testing.T) {
	db := testserver.SQLite(t)
	before := siteWithCodes(t, db, func(r *gamclient.Config) { r.SecondFactor = "" }).PasswordGrant("shop")
	s := siteWithCodes(t, db, func(r *gamclient.Config) { r.SecondFactor, r.SecondFactorRoles = "", []string{"Sales"} })
	s.Expect("a token from before", s.UserInfo(before.Access), 102)
	s.Expect("through a type without", s.PasswordGrant("shop", "authentication_type_name", "lax"), 483)
	p := enrol(s)
	p.Site = siteWithCodes(t, db, func(r *gamclient.Config) { r.Secret = strings.Repeat("x", 32) })
	p.Clock.Pass(time.Hour)
	p.Expect("under another secret", grantWith(p.Site, p.code(0)), 455)
	p.Expect("a recovery code", grantWith(p.Site, p.recovery[0]), 0)
}

func TestEachStepCanBeSentAgain(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, db testserver.Database) {
		s, browser := siteWithCodes(t, db, nil), harness.NewBrowser(t)
		login := browser.Open(s.SignInURL("shop"))
		p := scan(s, browser.Submit(login, "username", "ana", "password", right))
		page := browser.Submit(login, "username", "ana", "password", right)
		harness.ExpectEqual(t, "the secret after a reload", scan(s, page).secret, p.secret)
		harness.ExpectEqual(t, "another browser has it", scan(s, afterPassword(s, harness.NewBrowser(t))).secret == p.secret, false)

		code, recoveryCode := p.code(0), regexp.MustCompile(`<li>.*?(\w{4}-\w{4}-\w{4}-\w{4})`)
		shown := testserver.InParallel(3, func(int) string {
			return append(recoveryCode.FindStringSubmatch(browser.Submit(page, "code", code).Body), "", "none")[1]
		})
		harness.ExpectEqual(t, fmt.Sprint("the lists of recovery codes: ", shown), len(shown), 1)
		s.Clock.Pass(5 * time.Minute)
		harness.ExpectAbsent(t, browser.Submit(page, "code", p.code(0)).Body, "<li>")
		again := browser.Submit(page, "code", code)
		s.Expect("a recovery code from the reloaded page", grantWith(s, recoveryCode.FindStringSubmatch(again.Body)[1]), 0)
		harness.ExpectText(t, browser.Submit(again).Location, "code=")

		browser, code = harness.NewBrowser(t), p.code(0)
		page = afterPassword(s, browser)
		lost := harness.NewBrowser(t) // The answer to the first click never reaches the browser.
		lost.Jar.SetCookies(page.URL, browser.Jar.Cookies(page.URL))
		harness.ExpectText(t, lost.Submit(page, "code", code).Location, "code=")
		tokens := s.Exchange("shop", browser.Submit(page, "code", code).Query().Get("code"))
		harness.ExpectEqual(t, "signed in after the second click", s.IsSignedIn(browser), true)

		other := harness.NewBrowser(t)
		harness.ExpectText(t, other.Submit(afterPassword(s, other), "code", code).Body, "That code is wrong")
		browser.Open(signOutURL(s, "shop", tokens.Access))
		harness.ExpectText(t, browser.Submit(page, "code", code).Body, "start again")
	})
}

func TestASpentCodeServesOnlyItsOwnRequest(t *testing.T) {
	s := siteWithCodes(t, testserver.SQLite(t), func(r *gamclient.Config) { r.LockAfter = 3 })
	p, browser := enrol(s), harness.NewBrowser(t)
	shop, crm := afterPassword(s, browser), browser.Submit(browser.Open(s.SignInURL("crm")), "username", "ana", "password", right)
	spent := p.code(0)
	harness.ExpectText(t, browser.Submit(shop, "code", spent).Location, "code=")
	harness.ExpectText(t, browser.Submit(crm, "code", p.code(1)).Location, "code=")

	_, another, _ := strings.Cut(s.SignInURL("crm"), "?")
	harness.ExpectText(t, browser.Submit(shop, "code", spent, "request", another).Body, "start again")
	for range 3 {
		harness.ExpectText(t, browser.Submit(shop, "code", spent).Location, "code=")
		s.Expect("a guess", grantWith(s, "000000"), 455)
	}
	s.Expect("the next guess", grantWith(s, "000000"), 420)
}

func TestManyDoubleClicksOnPostgreSQL(t *testing.T) {
	s := siteWithCodes(t, testserver.PostgreSQL(t), nil)
	p := enrol(s)
	for range 20 {
		s.Clock.Pass(time.Minute)
		browser := harness.NewBrowser(t)
		page := afterPassword(s, browser)
		code, err := totp.GenerateCode(p.secret, s.Clock.Now())
		testserver.Check(t, err)
		passed := testserver.InParallel(4, func(i int) bool {
			time.Sleep(time.Duration(i) * time.Millisecond) // This only varies the order, and every order must pass.
			return browser.Submit(page, "code", code).Location != ""
		})
		harness.ExpectEqual(t, "clicks that went on", passed[true], 4)
	}
}

func TestTheSetUpButtonCanBeSentAgain(t *testing.T) {
	s := siteWithCodes(t, testserver.SQLite(t), func(r *gamclient.Config) { r.SecondFactor = gamclient.SecondFactorOptional })
	browser := harness.NewBrowser(t)
	s.SignIn(browser, "shop")
	account := browser.Open(s.Route("account"))
	secret := scan(s, browser.Submit(account)).secret
	p, _ := finishEnrolment(s, browser, browser.Submit(account))
	harness.ExpectEqual(t, "the secret", p.secret, secret)
	harness.ExpectText(t, browser.Submit(account).Location, "/account")
}

func TestAPasswordGrantsCodeCannotBeSentAgain(t *testing.T) {
	s := siteWithCodes(t, testserver.SQLite(t), nil)
	code := enrol(s).code(0)
	s.Expect("the first time", grantWith(s, code), 0)
	s.Expect("the second time", s.PasswordGrant("shop", "password", code, "use_2fa", "true", "otp_step", "2"), 412)
}
