package idp_test

import (
	"encoding/base64"
	"fmt"
	"html"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func siteWithCodes(t *testing.T, db testserver.Database, change func(*gamclient.Config)) *site {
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
type phone struct {
	*site
	secret   string
	recovery []string
}

func (s *site) scan(page harness.Page) *phone {
	s.t.Helper()
	found := regexp.MustCompile(`src="data:image/png;base64,([^"]+)"`).FindStringSubmatch(html.UnescapeString(page.Body))
	if found == nil {
		s.t.Fatalf("no picture in %s%s", page.Location, page.Body)
	}
	picture, err := base64.StdEncoding.DecodeString(found[1])
	testserver.Check(s.t, err)
	scanned := testserver.Run(s.t, "", testserver.Need(s.t, "zbarimg"), "-q", "--nodbus",
		"--raw", testserver.WriteFile(s.t, s.t.TempDir(), "qr.png", string(picture)))
	holds(s.t, html.UnescapeString(page.Body), `href="`+strings.TrimSpace(scanned)+`"`, "otpauth://totp/127.0.0.1:ana?")
	return &phone{site: s, secret: regexp.MustCompile(`secret=(\w+)`).FindStringSubmatch(scanned)[1]}
}

func (p *phone) code(steps int) string {
	at := p.clock.Now().Add(time.Duration(steps) * 30 * time.Second).Unix()
	return strings.TrimSpace(testserver.Run(p.t, "", testserver.Need(p.t, "oathtool"),
		"--totp", "-b", "-N", fmt.Sprint("@", at), p.secret))
}

// finishEnrolment enrols from the page with the picture, and returns where the browser then goes.
func (s *site) finishEnrolment(browser *harness.Browser, page harness.Page) (*phone, harness.Page) {
	s.t.Helper()
	p := s.scan(page)
	page = browser.Submit(page, "code", "000000x")
	holds(s.t, page.Body, "That code is wrong", p.secret)
	page = browser.Submit(page, "code", p.code(0))
	p.recovery = regexp.MustCompile(`\w{4}-\w{4}-\w{4}-\w{4}`).FindAllString(
		page.Body[strings.Index(page.Body, "<ul>")+1:], 10)
	if len(p.recovery) != 10 {
		s.t.Fatalf("no recovery codes in %s", page.Body)
	}
	s.clock.Pass(5 * time.Minute)
	return p, browser.Submit(page)
}

func (s *site) afterPassword(browser *harness.Browser) harness.Page {
	return browser.Submit(browser.Open(s.signInURL("shop")), "username", "ana", "password", right)
}

func (s *site) enrol() *phone {
	s.t.Helper()
	browser := harness.NewBrowser(s.t)
	p, back := s.finishEnrolment(browser, s.afterPassword(browser))
	s.expect("after enrolling", s.exchange("shop", back.Query().Get("code")), "")
	return p
}

func (s *site) grantWith(code string, more ...string) reply {
	s.t.Helper()
	s.expect("the password", s.password("shop", more...), "410")
	return s.password("shop", append(more, "password", code, "use_2fa", "true", "otp_step", "2")...)
}

func (s *site) rows(table string) (count int) {
	testserver.Check(s.t, s.db.DB.QueryRowContext(s.t.Context(), "SELECT count(*) FROM gambridge_"+table).Scan(&count))
	return count
}

func TestNothingExistsBeforeTheSecondStep(t *testing.T) {
	s, browser := siteWithCodes(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	s.expect("a password grant", s.password("shop"), "483")
	page := s.afterPassword(browser)
	for _, step := range []string{"continue", "code", "begin"} {
		if skipped := browser.Submit(page, "step", step, "code", s.scan(page).code(0)); skipped.Location != "" {
			t.Errorf("%s leads to %s", step, skipped.Location)
		}
	}
	if s.isSignedIn(browser) || s.rows("sessions")+s.rows("grants") > 0 {
		t.Error("the password alone has left a session")
	}
	p := s.enrol()
	holds(t, browser.Submit(page, "code", s.scan(page).code(0)).Body, "start again") // It would replace her factor.
	var stored string
	testserver.Check(t, s.db.DB.QueryRowContext(s.t.Context(), "SELECT details FROM gambridge_users").Scan(&stored))
	if strings.Contains(stored, p.secret) || strings.Contains(stored, strings.ReplaceAll(p.recovery[0], "-", "")) {
		t.Errorf("the database holds %s", stored)
	}

	thief, page := harness.NewBrowser(t), s.afterPassword(browser)
	ticket := regexp.MustCompile(`name="ticket" value="(\w+)"`).FindStringSubmatch(page.Body)[1]
	holds(t, thief.Submit(thief.Open(s.signInURL("shop")), "step", "code", "ticket", ticket, "code", p.code(0)).Body,
		"start again")
	holds(t, browser.Submit(page, "code", p.code(0)).Location, "code=")
	code := browser.Open(standardSite{site: s}.authorizeURL("wiki")).Query().Get("code")
	tokens := s.token("oidc/token", "wiki", "grant_type", "authorization_code",
		"code", code, "redirect_uri", "https://wiki.test/callback")
	claims, _ := base64.RawURLEncoding.DecodeString(strings.Split(tokens.page.Body, ".")[1])
	holds(t, string(claims), `"amr":["pwd","otp","mfa"]`)
}

func TestACodeWorksOnceWithinOneStep(t *testing.T) {
	for _, db := range []testserver.Database{testserver.SQLite(t), testserver.PostgreSQL(t)} {
		s := siteWithCodes(t, db, nil)
		p := s.enrol()
		s.expect("without the password", s.password("shop", "password", p.code(0), "use_2fa", "true", "otp_step", "2"), "412")
		s.expect("another step", s.password("shop", "otp_step", "3"), "430")
		for _, c := range []struct{ code, want string }{
			{p.code(-2), "455"}, {p.code(2), "455"}, {p.code(-1), ""}, {p.code(-1), "455"}, {p.code(1), ""}, {p.code(0), "455"},
			{strings.ToUpper(p.recovery[3]), ""}, {p.recovery[3], "455"},
		} {
			s.expect(c.code, s.grantWith(c.code, "authentication_type_name", "lax"), c.want)
		}
		s.clock.Pass(time.Hour)
		var browsers []*harness.Browser
		var pages []harness.Page
		for i := range 4 {
			browsers = append(browsers, harness.NewBrowser(t))
			pages = append(pages, s.afterPassword(browsers[i]))
		}
		code := p.code(0)
		passed := testserver.InParallel(4, func(i int) bool {
			return browsers[i].Submit(pages[i], "code", code).Location != ""
		})
		if passed[true] != 1 {
			t.Errorf("one code let %d in", passed[true])
		}
		s.expect("the password", s.password("shop"), "410")
		s.clock.Pass(15 * time.Minute)
		s.expect("too late", s.password("shop", "password", p.code(0), "otp_step", "2"), "412")
	}
}

func TestWrongCodesAreCountedApartFromPasswords(t *testing.T) {
	s := siteWithCodes(t, testserver.SQLite(t), nil)
	p := s.enrol()
	for range 4 {
		for range 5 {
			s.expect("a guess", s.grantWith("123"), "455")
		}
		s.expect("the right code", s.grantWith(p.code(0)), "420")
		s.clock.Pass(5 * time.Minute)
	}
	s.expect("after twenty in a day", s.grantWith(p.code(0)), "420")
	user, err := s.repository.FindUser(t.Context(), "ana", "")
	testserver.Check(t, err)
	_, err = s.repository.UpdateUser(t.Context(), user.GUID, gamclient.UserChange{Blocked: new(false)})
	testserver.Check(t, err)
	tokens := s.grantWith(p.code(0))
	s.expect("after unblock", tokens, "")

	s.expect("the password", s.password("shop"), "410")
	_, err = s.repository.EndSessions(t.Context(), user.GUID)
	testserver.Check(t, err)
	s.expect("after her sessions were ended", s.password("shop", "password", p.code(1), "otp_step", "2"), "412")
	_, err = s.repository.ResetSecondFactor(t.Context(), user.GUID)
	testserver.Check(t, err)
	s.expect("after a reset", s.password("shop"), "483")
}

func TestEnrollingByChoice(t *testing.T) {
	s := siteWithCodes(t, testserver.SQLite(t), func(r *gamclient.Config) {
		r.SecondFactor = gamclient.SecondFactorOptional
	})
	browser, elsewhere := harness.NewBrowser(t), s.password("shop")
	s.signIn(browser, "crm")
	s.clock.Pass(15 * time.Minute)
	login := browser.Submit(browser.Open(s.route("account")))
	account := browser.Open(browser.Submit(login, "username", "ana", "password", right).Location)
	here := s.signIn(browser, "crm")
	p, back := s.finishEnrolment(browser, browser.Submit(account))
	holds(t, browser.Open(back.Location).Body, "Two-step verification is on")
	s.expect("this browser", s.userInfo(here.Access), "")
	s.expect("a session without a code", s.userInfo(elsewhere.Access), "102")
	s.expect("from now on", s.grantWith(p.code(0)), "")

	off := siteWithCodes(t, s.db, func(r *gamclient.Config) { r.SecondFactor = gamclient.SecondFactorOff })
	off.expect("once it is turned off", off.password("shop"), "410")
	unable := siteWithCodes(t, s.db, func(r *gamclient.Config) { r.Secret, r.SecondFactor = "", "" })
	unable.expect("a session that enrolment ended", unable.userInfo(elsewhere.Access), "102")
}

func TestEnrollingEndsWithTheSignOut(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		r.Secret, r.SecondFactor = c.Secret, gamclient.SecondFactorOptional
		c.Applications[1].SignOutMode = gamclient.SignOutProvider
	})
	browser := harness.NewBrowser(t)
	tokens := s.signIn(browser, "crm")
	page := browser.Submit(browser.Open(s.route("account")))
	browser.Open(s.route("signout?") + form("client_id", "crm", "token", tokens.Access).Encode())
	holds(t, browser.Submit(page, "code", s.scan(page).code(0)).Body, "start again")
	s.expect("her password alone", s.password("shop"), "")
}

func TestASecondStepBelongsToItsApplicationAndToAUserInGoodStanding(t *testing.T) {
	s := newSite(t, testserver.SQLite(t), func(r *gamclient.Config, c *idp.Config) {
		r.Secret, r.SecondFactor = c.Secret, gamclient.SecondFactorRequired
		c.Applications[1].PasswordGrant = true
	})
	p := s.enrol()
	s.expect("the password", s.password("shop"), "410")
	s.expect("at another application", s.password("crm", "password", p.code(0), "otp_step", "2"), "412")
	_, err := s.db.DB.ExecContext(t.Context(),
		"UPDATE gambridge_users SET details = json_set(details, '$.blocked', json('true'))")
	testserver.Check(t, err)
	s.expect("blocked meanwhile", s.password("shop", "password", p.code(0), "otp_step", "2"), "10")
}

func TestRolesAndSecrets(t *testing.T) {
	db := testserver.SQLite(t)
	before := siteWithCodes(t, db, func(r *gamclient.Config) { r.SecondFactor = "" }).password("shop")
	s := siteWithCodes(t, db, func(r *gamclient.Config) { r.SecondFactor, r.SecondFactorRoles = "", []string{"Sales"} })
	s.expect("a token from before", s.userInfo(before.Access), "102")
	s.expect("through a type without", s.password("shop", "authentication_type_name", "lax"), "483")
	p := s.enrol()
	p.site = siteWithCodes(t, db, func(r *gamclient.Config) { r.Secret = strings.Repeat("x", 32) })
	p.clock.Pass(time.Hour)
	p.expect("under another secret", p.grantWith(p.code(0)), "455")
	p.expect("a recovery code", p.grantWith(p.recovery[0]), "")
}
