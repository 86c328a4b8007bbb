// Package charset converts text from the character sets that Windows programs write.
package charset

import (
	"bytes"
	"errors"
	"fmt"
	"mime"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
)

// ToUTF8 returns the text without a byte-order mark. contentType is an HTTP header, and may be empty.
func ToUTF8(data []byte, contentType string) ([]byte, error) {
	if wide := detectUTF16(data); wide != nil {
		if len(data)%2 != 0 {
			return nil, errors.New("the UTF-16 text ends in half a character")
		}
		return wide.NewDecoder().Bytes(data)
	}
	if text, marked := bytes.CutPrefix(data, []byte("\xEF\xBB\xBF")); marked {
		return decode(text, []string{"utf-8"})
	}
	if !slices.ContainsFunc(data, func(b byte) bool { return b >= utf8.RuneSelf }) {
		return data, nil
	}
	return decode(data, declaredCharsets(data, contentType))
}

// detectUTF16 relies on the first character being ASCII, as it is in XML, JSON and YAML.
func detectUTF16(data []byte) encoding.Encoding {
	switch {
	case len(data) < 2:
		return nil
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}

var xmlEncoding = regexp.MustCompile(`^\s*<\?xml[^>]*\sencoding\s*=\s*["']([^"']{1,40})["']`)

func declaredCharsets(data []byte, contentType string) []string {
	var labels []string
	if _, parameters, err := mime.ParseMediaType(contentType); err == nil && parameters["charset"] != "" {
		labels = append(labels, parameters["charset"])
	}
	if match := xmlEncoding.FindSubmatch(data); match != nil {
		labels = append(labels, string(match[1]))
	}
	return labels
}

// decode uses the first label that fits the bytes.
func decode(data []byte, labels []string) ([]byte, error) {
	claimsUTF8 := false
	for _, label := range labels {
		charset, err := htmlindex.Get(label)
		switch {
		case err != nil:
			return nil, fmt.Errorf("the character set %.40q is not known; use UTF-8", label)
		case strings.HasPrefix(strings.ToLower(label), "utf-16"):
			// .NET declares UTF-16 for any XML that was once a string.
		case charset != unicode.UTF8:
			return charset.NewDecoder().Bytes(data)
		case utf8.Valid(data):
			return data, nil
		default:
			claimsUTF8 = true
		}
	}
	switch {
	case claimsUTF8:
		return nil, errors.New("the text is declared as UTF-8 but is not; declare its real character set")
	case utf8.Valid(data):
		return data, nil
	}
	return charmap.Windows1252.NewDecoder().Bytes(data)
}
