package remote

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
)

// Fields are GAM's tags: where each fact stands in the user info. A dot goes
// one object deeper, as in data.id. An empty tag is not mapped.
type Fields struct {
	ExternalID string
	Username   string
	Email      string
	// EmailVerified, if mapped, must be true for the email to match a user.
	EmailVerified string
	FirstName     string
	LastName      string
	// Roles is a list of external ids.
	Roles    string
	URLImage string
}

// OpenID returns the standard claims of OpenID Connect, with the user name unmapped.
func OpenID() Fields {
	return Fields{
		ExternalID: "sub", Email: "email", EmailVerified: "email_verified",
		FirstName: "given_name", LastName: "family_name", URLImage: "picture",
	}
}

func (f Fields) read(info json.RawMessage) gamclient.Identity {
	text := func(tag string) string { return scalar(lookUp(info, tag)) }
	verified := strings.ToLower(text(f.EmailVerified))
	identity := gamclient.Identity{
		ExternalID: text(f.ExternalID), Name: text(f.Username), FirstName: text(f.FirstName), LastName: text(f.LastName),
		Email: text(f.Email), EmailUnverified: f.EmailVerified != "" && verified != "true" && verified != "1",
	}
	if image := text(f.URLImage); image != "" {
		identity.Properties = []contract.Property{{ID: contract.PropertyURLImage, Value: image}}
	}
	identity.Roles = valuesAt(info, f.Roles)
	return identity
}

// valuesAt reads a list, or a single value as a list of one.
func valuesAt(document json.RawMessage, tag string) (values []string) {
	items := []json.RawMessage{lookUp(document, tag)}
	if bytes.HasPrefix(items[0], []byte("[")) {
		_ = json.Unmarshal(bytes.Clone(items[0]), &items) // lookUp has seen that it is valid.
	}
	for _, item := range items {
		if text := scalar(item); text != "" {
			values = append(values, text)
		}
	}
	return values
}

// lookUp tries the whole tag as one key first, because claims are often named by a URL, which has dots.
func lookUp(document json.RawMessage, tag string) json.RawMessage {
	var object map[string]json.RawMessage
	if tag == "" || json.Unmarshal(document, &object) != nil {
		return nil
	}
	if value, found := object[tag]; found {
		return value
	}
	first, rest, _ := strings.Cut(tag, ".")
	return lookUp(object[first], rest)
}

// scalar keeps a number's own digits: as a float, two long ids could become one.
func scalar(value json.RawMessage) string {
	var text string
	if len(value) == 0 || json.Unmarshal(value, &text) == nil || value[0] == '{' || value[0] == '[' {
		return text
	}
	return string(value)
}
