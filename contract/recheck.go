package contract

import (
	"context"
	"errors"
)

// ErrCannotRecheck is for a [Rechecker] that finds out only on asking that it cannot look this person up.
var ErrCannotRecheck = errors.New("this person can be looked up only with their password")

// Rechecker is an [Authenticator] that can also look a person up without a password, as a directory or a table can.
// A repository then asks it again while that person stays signed in, and trusts its names and codes.
type Rechecker interface {
	// CanRecheck reports whether the person with this code can be looked up. It asks no server.
	CanRecheck(code string) bool
	// Recheck gives the answer that the right password would get now, for the person with this code and nobody else.
	// login is how they came before, less the password. A lock-out or an expired password is no refusal here.
	Recheck(ctx context.Context, code string, login Login) (Result, error)
}

// PasswordStamp is what a source shows of a person's current password. A repository ends the person's sessions when a
// newer stamp shows a reset. The zero PasswordStamp shows nothing.
type PasswordStamp struct {
	// Kind names what the stamp was read from, such as an attribute or a way of hashing.
	Kind string
	// Version is a number that grows with each new password. It is for a source with replicas, which may lag behind.
	Version int64
	// Digest changes with the password. It is for a source that has no Version.
	Digest string
	// Strength is the cost of a stored hash, and 0 if the hash is weak. An application may replace a hash with a
	// stronger one at a login. That is a rehash, and no reset.
	Strength int64
}

// ShowsResetSince reports whether the password was replaced after the older stamp was read.
func (s PasswordStamp) ShowsResetSince(older PasswordStamp) bool {
	switch {
	case s.Kind == "" || older.Kind == "":
		return false
	case s.Kind != older.Kind:
		return s.Digest != "" && older.Digest != "" && s.Strength == 0
	}
	return s.Version > older.Version || s.Digest != older.Digest && s.Strength <= older.Strength
}
