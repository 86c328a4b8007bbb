// Package formpost writes "post these fields to that address" as one text. So a step that must post a form can be passed
// on and stored like the address of a redirect.
package formpost

import (
	"net/url"
	"strings"
)

const mark = "#post:"

// Address returns the text for a form.
func Address(action string, fields url.Values) string { return action + mark + fields.Encode() }

// Parse undoes [Address]. isForm is false for an ordinary address.
func Parse(address string) (action string, fields url.Values, isForm bool) {
	action, encoded, isForm := strings.Cut(address, mark)
	fields, _ = url.ParseQuery(encoded) // Address has encoded them.
	return action, fields, isForm
}
