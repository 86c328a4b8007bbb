package ui

import (
	"cmp"
	"html/template"
	"net/http"

	"golang.org/x/text/language"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
)

// Catalog holds a site's texts in each language.
type Catalog struct {
	byLanguage map[contract.Language]*Texts
	fallback   contract.Language
}

// Messages are a site's own words. They have the fields of idp.Messages, which explains them.
type Messages struct {
	Heading, Notice, Username                                                    string
	WrongPassword, Inactive, Locked, PasswordExpired, Unavailable, Misconfigured string
}

// NewCatalog returns our texts, with a site's logo and its own messages in place of ours. fallback serves a browser
// that asks for none of the languages.
func NewCatalog(fallback contract.Language, logo template.URL, own map[contract.Language]Messages) Catalog {
	c := Catalog{map[contract.Language]*Texts{}, fallback}
	for language, usual := range translations {
		t, m := *usual, own[language]
		t.Logo, t.Heading, t.Notice = logo, cmp.Or(m.Heading, t.SignIn), m.Notice
		t.Username, t.WrongCredentials = cmp.Or(m.Username, t.Username), cmp.Or(m.WrongPassword, t.WrongCredentials)
		t.Inactive, t.Blocked = cmp.Or(m.Inactive, t.Inactive), cmp.Or(m.Locked, t.Blocked)
		t.Expired = cmp.Or(m.PasswordExpired, contract.StatusPasswordExpired.Message(language))
		t.Unavailable = cmp.Or(m.Unavailable, contract.StatusUnavailable.Message(language))
		t.Misconfigured = cmp.Or(m.Misconfigured, contract.StatusMisconfigured.Message(language))
		c.byLanguage[language] = &t
	}
	return c
}

// For returns the texts in the first language that the browser asks for and the pages have.
func (c Catalog) For(r *http.Request) *Texts {
	accepted := r.Header.Get("Accept-Language")
	if len(accepted) > 200 {
		accepted = ""
	}
	tags, _, _ := language.ParseAcceptLanguage(accepted)
	for _, tag := range tags {
		base, _, _ := tag.Raw()
		if t := c.byLanguage[contract.Language(base.String())]; t != nil {
			return t
		}
	}
	return cmp.Or(c.byLanguage[c.fallback], c.byLanguage[contract.English])
}

// Explain tells a person what an error means for them.
func (t *Texts) Explain(code gamclient.Code) string {
	switch code {
	case gamclient.ErrWrongCredentials:
		return t.WrongCredentials
	case gamclient.ErrUserInactive:
		return t.Inactive
	case gamclient.ErrNotAllowed:
		return t.NotAllowed
	case gamclient.ErrWrongCode:
		return t.WrongCode
	case gamclient.ErrUserBlocked, gamclient.ErrCodesLocked:
		return t.Blocked
	case gamclient.ErrNameExists, gamclient.ErrEmailExists:
		return t.Clash
	case gamclient.ErrStateNotFound, gamclient.ErrStateExpired, gamclient.ErrCodeNotFound, gamclient.ErrNoFirstFactor:
		return t.StartAgain
	case gamclient.ErrPasswordExpired, gamclient.ErrPasswordMustChange:
		return t.Expired
	case gamclient.ErrServiceNotResponding, gamclient.ErrStorage:
		return t.Unavailable
	case gamclient.ErrServiceFailed, gamclient.ErrIdentificationNotValid, gamclient.ErrAuthenticationTypeNotFound:
		return t.Misconfigured
	}
	return t.BadRequest
}
