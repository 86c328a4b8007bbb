package remote

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
)

// Requirements say who may sign in through a provider: each claim or attribute must have one of its values, letter for
// letter. Names are written as in [Fields]. Providers hold a pointer to them, so that providers stay comparable.
type Requirements map[string][]string

// check takes a function that returns a person's values for a name. A nil r lets everybody in.
func (r *Requirements) check(who gamclient.Identity, fields Fields, valuesOf func(name string) []string) error {
	if r == nil {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(*r)) {
		wanted, has := (*r)[name], valuesOf(name)
		switch {
		case !slices.ContainsFunc(has, func(value string) bool { return slices.Contains(wanted, value) }):
			return gamclient.ErrNotAllowed.Because("require: %s of %.100q is %.200s, and must be one of %q",
				name, cmp.Or(who.Email, who.ExternalID), fmt.Sprintf("%q", has), wanted)
		case who.EmailUnverified && strings.EqualFold(name, fields.Email):
			return gamclient.ErrNotAllowed.Because("require: the provider has not verified the email %.100q", who.Email)
		}
	}
	return nil
}

func (r *Requirements) checkJSON(who gamclient.Identity, fields Fields, document json.RawMessage) error {
	return r.check(who, fields, func(name string) []string { return valuesAt(document, name) })
}
