// Package diagnose is the logic of the commands check and login. It runs the same code as a server, as a
// [Rehearsal], and reports each step.
package diagnose

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/logging"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
)

// Rehearsal is a configuration that is tried and not served: it writes no log, and stores nothing.
// A rehearsal can trace only one person, because each backend keeps its first answer.
type Rehearsal struct {
	*app.App
	// databaseState is known once openRepository has worked.
	databaseState gamclient.DatabaseState
	// checksPasswords is false where every password counts as right.
	checksPasswords bool
	sources         map[string]*cachedSource
}

// Rehearse connects to nothing yet. Unless checksPasswords, backends answer as they would to the right password.
func Rehearse(c *config.Config, checksPasswords bool) (*Rehearsal, error) {
	quiet := *c
	quiet.Log = logging.Settings{}
	a, err := app.New(&quiet, app.NewShared(c), io.Discard)
	if err != nil {
		return nil, err
	}
	a.Config = c
	r := &Rehearsal{App: a, checksPasswords: checksPasswords, sources: map[string]*cachedSource{}}
	for i, backend := range a.Backends {
		cached := &cachedSource{Source: backend.Source, ask: backend.Preview, rehearsal: r}
		if checksPasswords {
			cached.ask = backend.Authenticate
		}
		a.Backends[i].Source, r.sources[backend.Name] = cached, cached
	}
	return r, nil
}

// openRepository opens the repository's database, if the configuration has one, so that every change is dropped.
func (r *Rehearsal) openRepository(ctx context.Context) error {
	return r.OpenRepositoryWith(ctx,
		func(ctx context.Context, settings gamclient.Config) (repository *gamclient.Repository, err error) {
			repository, r.databaseState, err = gamclient.Rehearse(ctx, settings)
			return repository, err
		})
}

var errPasswordSent = errors.New("another backend has had the password already")

// wasPasswordSent reports whether a backend has had the password. No other backend may then get it, because there it
// might count as a failed login of another person with the same name.
func (r *Rehearsal) wasPasswordSent() bool {
	return r.checksPasswords && r.answeredIn(slices.Collect(maps.Keys(r.sources))) != nil
}

// answeredIn returns the backend of a chain that knew the name or failed, or nil.
func (r *Rehearsal) answeredIn(chain []string) *cachedSource {
	for _, name := range chain {
		if source := r.sources[name]; source.name != "" && source.result.Status != contract.StatusUnknownUser {
			return source
		}
	}
	return nil
}

// cachedSource asks its backend once and repeats the answer. So a password is sent only once, although the login is
// traced through several endpoints and authentication types.
type cachedSource struct {
	app.Source
	ask       contract.AuthenticatorFunc
	rehearsal *Rehearsal

	name   string
	result contract.Result
	err    error
}

func (s *cachedSource) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	if s.name == "" && s.rehearsal.wasPasswordSent() {
		return contract.Result{}, errPasswordSent
	}
	isOtherSpelling := s.result.Status == contract.StatusUnknownUser && login.Name != s.name
	if s.name == "" || isOtherSpelling {
		s.name = login.Name
		s.result, s.err = s.ask((*lockout.Attempt)(nil).Into(ctx), login)
	}
	if s.err != nil || s.result.Status != contract.StatusOK {
		return s.result, s.err
	}
	// Each endpoint and type has its own limit on failed logins, which may still refuse the person.
	return (*backends.Throttle)(nil).Attempt(ctx, s.result.User.Code,
		func() (contract.Result, error) { return s.result, nil })
}
