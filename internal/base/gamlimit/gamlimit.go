// Package gamlimit knows what a running GAM stores as it was sent. GAM silently cuts what is too long, and then
// matches users and roles by what is left, so whatever we send to it is measured here first.
package gamlimit

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
)

// The sizes of GAM 18, in UTF-16 units.
const (
	Code      = 100
	Login     = 100
	Email     = 100
	RoleID    = 100
	FirstName = 60
)

// Cut keeps whole characters, up to limit UTF-16 units.
func Cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	for i, r := range text {
		if limit -= utf16.RuneLen(r); limit < 0 {
			return text[:i]
		}
	}
	return text
}

// Fits reports whether GAM would keep all of text.
func Fits(text string, limit int) bool { return Cut(text, limit) == text }

const word = `[\pL\p{Mn}\p{Nd}_]+`

// emailPattern passes the kinds of address that GAM was seen to accept, and no others.
var emailPattern = regexp.MustCompile(
	`^` + word + `([-+.']` + word + `)*\.?@` + word + `(-` + word + `)*(\.` + word + `(-` + word + `)*)+$`)

// CheckEmail says why GAM would refuse or cut an address. It returns nil for one that GAM stores.
func CheckEmail(address string) error {
	// .NET matches UTF-16 units, and half a character is no letter.
	needsTwoUnits := func(r rune) bool { return utf16.RuneLen(r) > 1 }
	switch {
	case !Fits(address, Email):
		return fmt.Errorf("it is longer than GAM's %d characters", Email)
	case !emailPattern.MatchString(address), strings.ContainsFunc(address, needsTwoUnits):
		return errors.New("GAM does not take it for an address (error 62)")
	case strings.ContainsFunc(address, isLookAlike):
		return errors.New("it has a look-alike of a letter, which GAM may take for that letter")
	}
	return nil
}

// isLookAlike finds such as the Kelvin sign, whose lower case is the k of another address.
func isLookAlike(r rune) bool {
	lower := unicode.ToLower(r)
	return lower != r && unicode.ToUpper(lower) != r
}

// Roles returns the ids that are safe to send, in their order, and those that are too long.
// GAM trims each id, refuses a login that has one twice, and would take the start of a long id for another role.
func Roles(ids []string) (safe, tooLong []string) {
	seen := make(map[string]bool, len(ids))
	for _, id := range ids {
		id = strings.TrimSpace(id)
		switch {
		case id == "" || seen[id]:
		case Fits(id, RoleID):
			safe = append(safe, id)
		default:
			tooLong = append(tooLong, id)
		}
		seen[id] = true
	}
	return safe, tooLong
}
