// Package secrets keeps a secret out of the log when somebody else's text repeats it.
package secrets

import (
	"encoding/base64"
	"errors"
	"fmt"
	"html"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

const (
	// shown is how many characters of a foreign text are worth a log line.
	shown = 400
	// searched goes past shown, so that a secret which the cut would split is still seen.
	searched = 4096
	// telling is the shortest piece of a longer secret that counts as a quote.
	telling = 8
)

const withheld = "(a message that is left out, because it repeats a secret)"

// Screen returns the start of another program's text, or a remark in its place if it quotes one of the secrets:
// whole or in part, in any letter case, and however it is escaped. Blanking out only the secret would give away
// one that is an ordinary word.
func Screen(text string, secrets ...string) string {
	text = text[:min(len(text), searched)]
	for _, reading := range []string{text, unescape(text), unescape(unescape(text))} {
		if slices.ContainsFunc(secrets, func(secret string) bool { return quotes(reading, secret) }) {
			return withheld
		}
	}
	return fmt.Sprintf("%.*s", shown, strings.ToValidUTF8(text, ""))
}

// Error is Screen for an error. The result has lost what err wrapped only if it had to be withheld.
func Error(err error, secrets ...string) error {
	if err == nil || Screen(err.Error(), secrets...) != withheld {
		return err
	}
	return errors.New(withheld)
}

var quotation = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)

// Quoted is Error for an error of ours, in which only what stands in quotation marks is another program's.
func Quoted(err error, secrets ...string) error {
	if err == nil {
		return nil
	}
	text := quotation.ReplaceAllStringFunc(err.Error(), func(quote string) string {
		if Screen(quote, secrets...) == withheld {
			return withheld
		}
		return quote
	})
	if text == err.Error() {
		return err
	}
	return errors.New(text)
}

func quotes(text, secret string) bool {
	if secret == "" {
		return false
	}
	encoded := base64.RawStdEncoding.EncodeToString([]byte(secret))
	return holdsPiece(strings.ToLower(text), strings.ToLower(secret)) ||
		len(encoded) >= telling && holdsPiece(text, encoded) ||
		len(skeleton(secret)) >= telling/2 && strings.Contains(skeleton(text), skeleton(secret))
}

func holdsPiece(text, secret string) bool {
	size := min(len(secret), telling)
	for i := 0; i+size <= len(secret); i++ {
		if strings.Contains(text, secret[i:i+size]) {
			return true
		}
	}
	return false
}

// skeleton drops all that other escapes, or a wrong character set, may have changed.
func skeleton(text string) string {
	return strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, text)
}

var escape = regexp.MustCompile(`%[[:xdigit:]]{2}|\\u[[:xdigit:]]{4}|\\x[[:xdigit:]]{2}|\\[nrt]`)

// unescape undoes one layer of the escapes of URLs, JSON and XML.
func unescape(text string) string {
	return escape.ReplaceAllStringFunc(html.UnescapeString(text), func(escaped string) string {
		if escaped[0] == '%' {
			plain, _ := url.PathUnescape(escaped) // The pattern has checked it.
			return plain
		}
		plain, _ := strconv.Unquote(`"` + escaped + `"`) // Half a surrogate pair gives nothing.
		return plain
	})
}
