package config

import (
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/base/loopback"
)

func (c *Config) readIDP(s *section, secret string, allowPlaintext bool) {
	if c.Repository == nil {
		s.fail(s.line, "idp: it serves a repository; add that section, with database: {driver: sqlite, dsn: gam.db}")
	}
	c.IDP = &idp.Config{
		URL: s.required("url"), Secret: secret, Language: c.Language, AllowPlaintext: allowPlaintext,
		TokenLifetime: s.duration("token_lifetime"), MaxRenewals: s.number("max_renewals", 10, 0, 60_000),
		RenewOpenIDByTime: !s.has("max_renewals"), RefreshGrace: s.refreshGrace(), LoginPage: readLoginPage(s.child("login_page")),
	}
	mode := s.signOutMode()
	// An application that has a mistake already would be told of it twice.
	sound := *c.IDP
	for _, a := range s.children("applications") {
		app := c.readApplication(a, mode)
		c.IDP.Applications = append(c.IDP.Applications, app)
		if !slices.Contains(a.failed, "client_id") && !slices.Contains(a.failed, "client_secret") {
			sound.Applications = append(sound.Applications, app)
		}
	}
	s.report(sound.Validate())
	public, err := url.Parse(c.IDP.URL)
	if err == nil && loopback.Is(public.Host) && !strings.HasSuffix(c.Listen, ":"+public.Port()) {
		c.warn("idp's url %s has another port than listen %s, which is right only behind a proxy", c.IDP.URL, c.Listen)
	}
}

// refreshGrace returns a negative time for the setting 0, since idp.Config takes zero to mean the default.
func (s *section) refreshGrace() time.Duration {
	if grace, err := time.ParseDuration(s.text("refresh_grace")); err == nil && grace == 0 {
		return -1
	}
	return s.duration("refresh_grace")
}

func (s *section) signOutMode() gamclient.SignOutMode {
	return choice(s, "sign_out_mode", gamclient.SignOutAll, gamclient.SignOutProvider, gamclient.SignOutApplication)
}

func readLoginPage(s *section) idp.LoginPage {
	page := idp.LoginPage{HideLocal: s.flag("hide_local")}
	if path := s.file("logo_file", Read); path != "" {
		var err error
		if page.Logo, err = readBytes(path); err != nil {
			s.failAt("logo_file", "%v", err)
		}
	}
	if messages := s.child("messages"); s.has("messages") {
		page.Messages = readPageMessages(messages)
	}
	return page
}

func readPageMessages(messages *section) map[contract.Language]idp.Messages {
	byLanguage := map[contract.Language]idp.Messages{}
	heading, notice := messages.translated("heading"), messages.translated("notice")
	username, wrong := messages.translated("username"), messages.translated("wrong_password")
	inactive, locked := messages.translated("inactive"), messages.translated("locked")
	expired, unavailable := messages.translated("password_expired"), messages.translated("unavailable")
	misconfigured := messages.translated("misconfigured")
	for _, in := range Languages() {
		byLanguage[in] = idp.Messages{
			Heading: heading[in], Notice: notice[in], Username: username[in],
			WrongPassword: wrong[in], Inactive: inactive[in], Locked: locked[in],
			PasswordExpired: expired[in], Unavailable: unavailable[in], Misconfigured: misconfigured[in],
		}
	}
	return byLanguage
}

// translated reads one text for all languages, or one for each as in {en: Hello, es: Hola}.
func (s *section) translated(key string) map[contract.Language]string {
	texts := map[contract.Language]string{}
	e, found := s.get(key)
	if found && e.value.kind == kindMap {
		byLanguage := s.sectionOf(e.value, e.line, s.name)
		for _, language := range Languages() {
			texts[language] = byLanguage.text(string(language))
		}
		return texts
	}
	for _, language := range Languages() {
		texts[language] = s.text(key)
	}
	return texts
}
