// Package identity holds what the packages of this layer share: the open repository and its rules.
package identity

import "github.com/gambridge/gambridge/internal/lockout"

// Repository is the inside of a gamclient.Repository.
type Repository struct {
	// Passwords is this process's share of the count of failed logins. A server replaces it before the first login,
	// with one that outlives a reload.
	Passwords *lockout.Counter
}

// Handle lets our own packages reach the inside of a gamclient.Repository, which embeds it. Handle has no exported
// method, so the public package promises nothing by embedding it.
type Handle struct{ repository *Repository }

// NewHandle returns the handle of a repository.
func NewHandle(repository *Repository) Handle { return Handle{repository} }

func (h Handle) inside() *Repository { return h.repository }

// Of returns the inside of a gamclient.Repository.
func Of(public interface{ inside() *Repository }) *Repository { return public.inside() }
