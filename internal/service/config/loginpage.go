package config

import (
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/idp"
)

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
