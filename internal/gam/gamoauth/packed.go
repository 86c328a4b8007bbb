// Package gamoauth holds what is peculiar to GAM's OAuth messages, for both of their ends: the fields that travel
// encrypted in key=, and the bodies of errors.
package gamoauth

import (
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"strings"

	"github.com/gambridge/gambridge/contract"
)

// Layout lists the fields that one step carries inside key=, in GAM's order.
//
// GAM escapes nothing there, so only that order tells the & in a password from the start of the next field.
type Layout []string

// The steps.
var (
	SignIn   = Layout{"redirect_uri", "state", "scope", "initial_properties"}
	Callback = Layout{"code"}
	Code     = Layout{"code", "client_secret", "redirect_uri", "grant_type", "state"}
	Refresh  = Layout{"grant_type", "client_secret", "refresh_token"}
	SignOut  = Layout{"redirect_uri", "client_secret", "token", "first_call", "state"}
	Password = Layout{
		"grant_type", "client_secret", "scope", "username", "password", "authentication_type_name", "initial_properties",
	}
)

// TokenLayout returns the layout of a decrypted request for a token.
func TokenLayout(plain string) Layout {
	switch {
	case strings.HasPrefix(plain, "grant_type=password&"):
		return Password
	case strings.HasPrefix(plain, "grant_type=refresh_token&"):
		return Refresh
	}
	return Code
}

// Decrypt returns the text inside key=.
func Decrypt(key *contract.Key, outside url.Values) (string, error) {
	// A + that was not URL-encoded arrives as a space.
	return key.Decrypt(strings.ReplaceAll(outside.Get("key"), " ", "+"))
}

// Unpack returns the fields outside key= together with those in its decrypted text, which win.
func (l Layout) Unpack(outside url.Values, plain string) (url.Values, error) {
	rest := "&" + plain
	field, at := l.next(rest)
	if at != 0 {
		return nil, fmt.Errorf("it does not start with one of the fields %s", strings.Join(l, ", "))
	}
	fields := maps.Clone(outside)
	for len(field) > 0 {
		name, later := field[0], field[1:]
		rest = rest[len("&"+name+"="):]
		field, at = later.next(rest)
		// Out of order, a secret would end up in a value that is logged, and a typed name could set later fields.
		if isFreeText := name == "password" || name == "initial_properties"; !isFreeText && !CanPack(rest[:at]) {
			return nil, fmt.Errorf("the fields after %s are not in GAM's order (%s)", name, strings.Join(l, ", "))
		}
		fields.Set(name, rest[:at])
		rest = rest[at:]
	}
	return fields, nil
}

// next finds the first field that starts in text. It returns the layout from that field on, and where it starts.
// If there is none, the layout is empty and the place is the end of text.
func (l Layout) next(text string) (from Layout, at int) {
	at = len(text)
	for i, name := range l {
		if found := strings.Index(text, "&"+name+"="); found >= 0 && found < at {
			from, at = l[i:], found
		}
	}
	return from, at
}

var fieldStart = regexp.MustCompile(`(?i)&\s*(grant_type|client_id|client_secret|scope|username|password|state|code|` +
	`authentication_type_name|initial_properties|additional_parameters|repository\w*|redirect_uri|refresh_token|` +
	`token|first_call|request_token_type|api_key|otp_step|use_2fa)\s*=`)

// CanPack reports whether the other end would read value as one field.
func CanPack(value string) bool { return !fieldStart.MatchString(value) }

// Pack moves the layout's fields into key=, and returns what is then sent.
func (l Layout) Pack(key *contract.Key, fields url.Values) (url.Values, error) {
	outside := maps.Clone(fields)
	var inside []string
	for _, name := range l {
		if !fields.Has(name) {
			continue
		}
		if !CanPack(fields.Get(name)) {
			return nil, fmt.Errorf("%s holds & and the name of one of GAM's fields, which key= cannot carry", name)
		}
		inside = append(inside, name+"="+fields.Get(name))
		outside.Del(name)
	}
	outside.Set("key", key.Encrypt(strings.Join(inside, "&")))
	return outside, nil
}
