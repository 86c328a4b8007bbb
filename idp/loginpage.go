package idp

import (
	"cmp"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// LoginPage makes the pages a site's own.
type LoginPage struct {
	// HideLocal leaves the local type out of the form, unless it is the only type or a request names it.
	// Local users can still log in.
	HideLocal bool
	// Logo stands on every page. It is a PNG, JPEG, GIF, WebP or SVG file of at most 256 KiB.
	Logo     []byte
	Messages map[contract.Language]Messages
}

// Messages are plain text. An empty one leaves the usual text.
type Messages struct {
	// Heading, Notice and Username are the form's title, a paragraph below it, and the label of its first field.
	Heading, Notice, Username string
	// These say why a login was refused.
	WrongPassword, Inactive, Locked, PasswordExpired, Unavailable, Misconfigured string
}

// ownTexts returns each translation with the site's messages in place of ours.
func (l LoginPage) ownTexts() map[contract.Language]*texts {
	own := map[contract.Language]*texts{}
	for language, usual := range translations {
		t, m := *usual, l.Messages[language]
		t.Heading, t.Notice, t.Username = cmp.Or(m.Heading, t.SignIn), m.Notice, cmp.Or(m.Username, t.Username)
		t.wrongCredentials = cmp.Or(m.WrongPassword, t.wrongCredentials)
		t.inactive, t.blocked = cmp.Or(m.Inactive, t.inactive), cmp.Or(m.Locked, t.blocked)
		t.expired = cmp.Or(m.PasswordExpired, contract.StatusPasswordExpired.Message(language))
		t.unavailable = cmp.Or(m.Unavailable, contract.StatusUnavailable.Message(language))
		t.misconfigured = cmp.Or(m.Misconfigured, contract.StatusMisconfigured.Message(language))
		t.Logo, _ = ui.Picture(l.Logo) // Validate has passed it.
		own[language] = &t
	}
	return own
}
