package config

import (
	"strings"
	"unicode/utf8"

	"github.com/gambridge/gambridge/internal/base/invisible"
)

const maxWarnings = 50

// warnOfPasted names an invisible character in a key or its value, which makes a name that looks right match nothing.
func (r *reader) warnOfPasted(e entry) {
	texts := []string{e.key, e.value.text}
	for _, item := range e.value.items {
		texts = append(texts, item.text)
	}
	text := strings.Join(texts, "")
	if at := strings.IndexFunc(text, invisible.Is); at >= 0 && len(r.warnings) < maxWarnings {
		pasted, _ := utf8.DecodeRuneInString(text[at:])
		r.warnAt(r.nextLineWith(pasted, e.line), "it has %v, as pasted text does; unless that is meant, type it again",
			invisible.Character(pasted))
	}
}

// nextLineWith finds a character within a value of several lines.
func (r *reader) nextLineWith(character rune, from int) int {
	number := 0
	for line := range strings.Lines(r.source) {
		if number++; number >= from && strings.ContainsRune(line, character) {
			return number
		}
	}
	return from
}
