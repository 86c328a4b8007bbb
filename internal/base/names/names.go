// Package names reads a typed login name. Every backend, the chain and the count of failed logins read it here, so
// that they agree on whom the name means.
package names

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
	"golang.org/x/text/width"
)

// Typed is a login name, split from its domain.
type Typed struct {
	// Name is ana for CORP\ana and for ana@corp.example. If the domain is not a known one, Name is the whole text.
	Name string
	// Address is like Name, but keeps an @domain.
	Address string
	// HasKnownDomain says that a known domain was removed from Name.
	HasKnownDomain bool
}

// plainSeparators replaces the full-width and small forms of @ and \, which some keyboards type.
var plainSeparators = strings.NewReplacer("\uFF20", "@", "\uFE6B", "@", "\uFF3C", `\`, "\uFE68", `\`)

// Read splits DOMAIN\name and name@domain, if the domain is one of these.
func Read(typed string, domains []string) Typed {
	typed = strings.TrimSpace(typed)
	isKnown := func(domain string) bool {
		return slices.ContainsFunc(domains, func(known string) bool { return Fold(known) == Fold(domain) })
	}
	plain := plainSeparators.Replace(typed)
	if domain, name, _ := strings.Cut(plain, `\`); name != "" && !strings.Contains(name, "@") && isKnown(domain) {
		return Typed{Name: name, Address: name, HasKnownDomain: true}
	}
	if at := strings.LastIndex(plain, "@"); at > 0 && isKnown(plain[at+1:]) {
		return Typed{Name: plain[:at], Address: plain, HasKnownDomain: true}
	}
	return Typed{Name: typed, Address: typed}
}

// HasAtSign reports whether a typed name could be an email or a user principal name.
func HasAtSign(typed string) bool { return strings.Contains(plainSeparators.Replace(typed), "@") }

// Spellings lists the ways in which a source may have stored a typed name, in the order in which to look for them.
// The name as typed comes first. Then come its [AccentForms], and those of the name without full-width letters
// (RFC 8265, section 3.4).
func Spellings(typed string) []string {
	if isASCII(typed) {
		return []string{typed}
	}
	return withoutRepeats(append(AccentForms(typed), AccentForms(width.Fold.String(typed))...))
}

// AccentForms returns the text as it is, then with composed accents, and then with decomposed accents, each form once.
// Unicode can write ñ as one character or as n and a tilde. The two look the same, and a person cannot choose.
func AccentForms(text string) []string {
	return withoutRepeats([]string{text, norm.NFC.String(text), norm.NFD.String(text)})
}

// Composed returns the form in which texts are compared: the one with composed accents.
func Composed(text string) string { return norm.NFC.String(text) }

// Fold drops all that a directory or a collation may ignore: case, accents, width, spaces and invisible characters.
func Fold(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return strings.ToLower(name)
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.In(r, unicode.Mn, unicode.C) {
			return -1
		}
		return r
	}, cases.Fold().String(norm.NFKD.String(name)))
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}

func withoutRepeats(texts []string) (distinct []string) {
	for _, text := range texts {
		if !slices.Contains(distinct, text) {
			distinct = append(distinct, text)
		}
	}
	return distinct
}
