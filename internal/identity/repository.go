// Package identity holds what the packages of this layer share: the open repository with its rules, its errors, and
// its count of failed logins. They work on the rows of package store. Package gamclient is their public face.
package identity

import (
	"cmp"
	"context"

	"github.com/gambridge/gambridge/internal/base/repeat"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
)

// Repository is the inside of a gamclient.Repository.
type Repository struct {
	Rules
	*store.Store
	// Passwords is this process's share of the count of failed logins. A server replaces it before the first login,
	// with one that outlives a reload.
	Passwords *lockout.Counter
	// Codes is the same for the codes of second factors.
	Codes lockout.Counter
	// ProviderJobs has a provider's background work, which ends when the repository is closed. A command stops it before
	// it builds a provider, and so leaves that work to the server.
	ProviderJobs repeat.Jobs
}

// Decide is Write for work whose changes stand even if it then refuses. Only a failure of the database undoes them.
func (r *Repository) Decide(ctx context.Context, work func(store.Tx) error) error {
	var outcome error
	err := r.Write(ctx, func(tx store.Tx) error {
		outcome = work(tx)
		return UnlessRefusal(outcome)
	})
	return cmp.Or(err, outcome)
}

// Handle lets our own packages reach the inside of a gamclient.Repository, which embeds it. Handle has no exported
// method, so the public package promises nothing by embedding it.
type Handle struct{ repository *Repository }

// NewHandle returns the handle of a repository.
func NewHandle(repository *Repository) Handle { return Handle{repository} }

func (h Handle) inside() *Repository { return h.repository }

// Of returns the inside of a gamclient.Repository.
func Of(public interface{ inside() *Repository }) *Repository { return public.inside() }
