package invisible

import (
	"bytes"
	"fmt"
	"io"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// EscapeJSON writes the control and direction characters of a JSON text as escapes, such as \u202e. The values stay the
// same, and a terminal no longer obeys those characters. Such characters can only be inside JSON's strings.
func EscapeJSON(text []byte) []byte {
	var escaped []byte
	for {
		at := bytes.IndexFunc(text, isControl)
		if at < 0 && escaped == nil {
			return text
		}
		if at < 0 {
			return append(escaped, text...)
		}
		character, size := utf8.DecodeRune(text[at:])
		escaped, text = append(escaped, text[:at]...), text[at+size:]
		for _, unit := range utf16.AppendRune(nil, character) {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
}

// isControl passes over the controls below the space, which JSON's encoders escape by themselves.
func isControl(r rune) bool {
	return r >= unicode.MaxASCII && unicode.In(r, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp)
}

// JSONWriter applies [EscapeJSON] to each write, which must end at the end of a character.
type JSONWriter struct{ Out io.Writer }

func (w JSONWriter) Write(text []byte) (int, error) {
	if _, err := w.Out.Write(EscapeJSON(text)); err != nil {
		return 0, err
	}
	return len(text), nil
}
