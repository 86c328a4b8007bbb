package config

import (
	"cmp"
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
		app := idp.Application{
			Application: gamclient.Application{
				ClientID: a.required("client_id"), Scopes: a.scopes(), RequireScopes: a.flag("require_scopes"),
				DoNotShareUserIDs: a.flag("do_not_share_user_ids"), GAMRemote: a.flag("gam_remote"),
			},
			Title: a.text("title"), ClientSecret: a.clientSecret(), Key: a.encryptionKey("encryption_key"),
			RedirectURIs:     a.list("redirect_uris"),
			AfterSignOutURIs: a.list("after_sign_out_uris"), SignOutURL: a.text("sign_out_url"),
			SignOutMode: a.signOutMode(), PasswordGrant: a.flag("password_grant"), RequirePKCE: a.flag("require_pkce"),
			BackChannelLogoutURI: a.text("backchannel_logout_uri"), PreviousClientSecret: a.secret("previous_client_secret"),
		}
		app.SignOutMode = cmp.Or(app.SignOutMode, mode)
		if !a.has("scopes") {
			app.Scopes = gamclient.Scopes{gamclient.ScopeUserData}
		}
		if app.GAMRemote && len(app.RedirectURIs) > 0 && app.SignOutURL == "" {
			c.warn("application %s has no sign_out_url, so it stays signed in when another signs out; "+
				"a GAM's ends in /oauth/gam/signout", app.ClientID)
		}
		if !app.GAMRemote && slices.Contains(app.Scopes, "openid") && app.SignOutURL+app.BackChannelLogoutURI == "" {
			c.warn("application %s has no backchannel_logout_uri, so its own session goes on when someone signs out "+
				"elsewhere or is blocked", app.ClientID)
		}
		if app.GAMRemote && app.RequirePKCE {
			c.warn("application %s has require_pkce, and GAM 18 was not seen to send PKCE", app.ClientID)
		}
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
