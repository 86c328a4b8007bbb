// Package source names the places where people have accounts.
//
// A source is one backend, one remote provider, or somebody else's authentication service. A person is a source and
// that source's own id. Authentication types and chains are no part of that, because administrators change them.
package source

import "strings"

// typePrefix keeps a backend apart from an authentication type that has the same name.
const typePrefix = "type:"

// OfType returns the source of an authentication type that asks no chain of backends. The source of a backend is the
// backend's name.
func OfType(name string) string { return typePrefix + name }

// Name returns what the configuration calls a source, and whether that is an authentication type.
func Name(source string) (name string, isType bool) { return strings.CutPrefix(source, typePrefix) }

// Account is one person at one source. Its JSON form is part of the stored format.
type Account struct {
	Source string `json:"source,omitempty"`
	// ID is the source's own id, letter for letter. It is empty if the source sends none.
	ID string `json:"id,omitempty"`
	// IsUUID says that a directory has made the id. Such an id is one person, whichever backend returned it.
	IsUUID bool `json:"is_uuid,omitempty"`
}

// Is reports whether two accounts are certainly one person.
func (a Account) Is(other Account) bool {
	return a.ID != "" && a.ID == other.ID && (a.Source == other.Source || a.IsUUID && other.IsUUID)
}

// RefusedBy is the cause of a refused login, with the name of the backend that has the account.
type RefusedBy struct {
	Backend string
	Cause   error
}

func (r RefusedBy) Error() string { return r.Cause.Error() }
func (r RefusedBy) Unwrap() error { return r.Cause }
