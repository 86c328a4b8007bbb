package contract

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// GAM's sizes. Lengths count UTF-16 units, as its .NET and Java runtimes do.
// GAM stores less of some values; see [Answer].
const (
	MaxIDLength             = 60
	MaxTokenLength          = 40
	MaxValueLength          = 400
	MaxApplicationDataBytes = 64 << 10
)

// This project's limits on input.
const (
	MaxRequestBytes = 256 << 10
	MaxReplyBytes   = 4 << 20
	// MaxDepth bounds the nesting of XML elements and JSON values.
	MaxDepth = 32
	// MaxNameLength bounds a login name, in characters.
	MaxNameLength = 256
	// MaxPasswordBytes exists because some hashes take time quadratic in the password's length.
	MaxPasswordBytes = 1024
)

// Screen refuses a login that no source should see, and reports whether it did.
// Above all that is the empty password, which many directories take for an anonymous bind.
func (l Login) Screen() (refusal Result, refused bool) {
	name := strings.TrimSpace(l.Name)
	switch {
	case name == "":
		return Refuse(StatusUnknownUser, "the login name is empty"), true
	case utf8.RuneCountInString(name) > MaxNameLength:
		return Refuse(StatusUnknownUser, "the login name is longer than %d characters", MaxNameLength), true
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return Refuse(StatusUnknownUser, "the login name holds control characters or is not UTF-8"), true
	case l.Password == "":
		return Refuse(StatusWrongPassword, "the password is empty"), true
	case len(l.Password) > MaxPasswordBytes:
		return Refuse(StatusWrongPassword, "the password is longer than %d bytes", MaxPasswordBytes), true
	case strings.ContainsRune(l.Password, 0):
		// C code in servers and hashes stops reading at a NUL.
		return Refuse(StatusWrongPassword, "the password holds a NUL character"), true
	}
	return Result{}, false
}

// CleanText drops invalid UTF-8 and the characters that XML 1.0 forbids. One of them in a reply fails GAM's call.
func CleanText(text string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xFFFE || r == 0xFFFF {
			return -1
		}
		return r
	}, strings.ToValidUTF8(text, ""))
}
