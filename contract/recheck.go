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
