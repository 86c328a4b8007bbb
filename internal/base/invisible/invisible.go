// Package invisible names the characters that come along when text is pasted from a web page or a word processor.
package invisible

import (
	"fmt"
	"unicode"
)

// Character is one that looks like a space, or like nothing, and is neither.
type Character rune

// Is reports whether r is such a character.
func Is(r rune) bool {
	return r > unicode.MaxASCII && (unicode.IsSpace(r) || unicode.Is(unicode.Cf, r))
}

// Error names it, as in "a no-break space (U+00A0)".
func (c Character) Error() string {
	name := "an invisible character"
	switch {
	case c == '\u00a0', c == '\u202f':
		name = "a no-break space"
	case c == '\u200b':
		name = "a zero-width space"
	case unicode.IsSpace(rune(c)):
		name = "an unusual space"
	}
	return fmt.Sprintf("%s (%U)", name, rune(c))
}
