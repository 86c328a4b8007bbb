// Package names holds what is done to a typed login name in more than one place.
package names

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/gambridge/gambridge/contract"
)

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

// WithoutDomain reads DOMAIN\name and name@domain as name, for these domains alone. address keeps the @domain.
func WithoutDomain(typed string, domains []string) (name, address string) {
	isKnown := func(domain string) bool {
		return slices.ContainsFunc(domains, func(known string) bool { return strings.EqualFold(known, domain) })
	}
	typed = strings.TrimSpace(typed)
	if domain, name, _ := strings.Cut(typed, `\`); name != "" && !strings.Contains(name, "@") && isKnown(domain) {
		return name, name
	}
	if at := strings.LastIndex(typed, "@"); at > 0 && isKnown(typed[at+1:]) {
		return typed[:at], typed
	}
	return typed, typed
}

// Bare is a folded name without these domains, however they are spelled.
func Bare(typed string, domains []string) string {
	folded := make([]string, len(domains))
	for i, domain := range domains {
		folded[i] = Fold(domain)
	}
	name, _ := WithoutDomain(Fold(typed), folded)
	return name
}

// ForLog cuts a name that was refused for its length.
func ForLog(name string) string {
	return strings.ToValidUTF8(name[:min(len(name), contract.MaxNameLength)], "")
}
