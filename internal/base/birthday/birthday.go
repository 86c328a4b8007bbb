// Package birthday converts between a birthday's two spellings. Go values have 1990-02-03, and the wire has
// 1990/02/03, which is the only form that GAM does not silently ignore.
package birthday

import (
	"strings"
	"time"
)

const wireLayout = "2006/01/02"

// IsDate reports whether text is a date in either spelling.
func IsDate(text string) bool {
	_, ok := parse(text)
	return ok
}

// WithSlashes returns the wire's spelling. Text that is no date stays as it is.
func WithSlashes(text string) string { return respell(text, wireLayout) }

// WithDashes returns the spelling of Go values. Text that is no date stays as it is.
func WithDashes(text string) string { return respell(text, time.DateOnly) }

func respell(text, layout string) string {
	if date, ok := parse(text); ok {
		return date.Format(layout)
	}
	return text
}

func parse(text string) (time.Time, bool) {
	for _, layout := range []string{time.DateOnly, wireLayout} {
		if date, err := time.Parse(layout, strings.TrimSpace(text)); err == nil {
			return date, true
		}
	}
	return time.Time{}, false
}
