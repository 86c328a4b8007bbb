package app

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
	"github.com/gambridge/gambridge/internal/service/config"
)

// Rehearsal is a configuration that is tried and not served: it writes no log, and stores nothing.
// It follows one person, since each backend keeps its first answer.
type Rehearsal struct {
	*App
	// State is that of the repository's database, once Open has worked.
	State gamclient.DatabaseState
	// checksPasswords is false where every password counts as right.
	checksPasswords bool
	sources         map[string]*askedOnce
}

// Rehearse connects to nothing yet. Unless checksPasswords, backends answer as they would to the right password.
func Rehearse(c *config.Config, checksPasswords bool) (*Rehearsal, error) {
	quiet := *c
	quiet.Log = logging.Settings{}
	a, err := New(&quiet, NewShared(c), io.Discard)
	if err != nil {
		return nil, err
	}
	a.Config = c
	r := &Rehearsal{App: a, checksPasswords: checksPasswords, sources: map[string]*askedOnce{}}
	for i, backend := range a.Backends {
		once := &askedOnce{Source: backend.Source, ask: backend.Preview, rehearsal: r}
		if checksPasswords {
			once.ask = backend.Authenticate
		}
		a.Backends[i].Source, r.sources[backend.Name] = once, once
	}
	return r, nil
}

// Open looks at the repository's database, if the configuration has one.
func (r *Rehearsal) Open(ctx context.Context) error {
	return r.openRepository(ctx,
		func(ctx context.Context, settings gamclient.Config) (repository *gamclient.Repository, err error) {
			repository, r.State, err = gamclient.Rehearse(ctx, settings)
			return repository, err
		})
}

var errPasswordSpent = errors.New("another backend has had the password already")

// isPasswordSpent reports that a backend has had the password. It then goes to no other, where it might count against
// a namesake.
func (r *Rehearsal) isPasswordSpent() bool {
	return r.checksPasswords && r.answerIn(slices.Collect(maps.Keys(r.sources))) != nil
}

// askedOnce keeps a password from being sent again when a login is followed along several ways.
type askedOnce struct {
	Source
	ask       func(context.Context, contract.Login) (contract.Result, error)
	rehearsal *Rehearsal

	name   string
	result contract.Result
	err    error
}

func (o *askedOnce) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	if o.name == "" && o.rehearsal.isPasswordSpent() {
		return contract.Result{}, errPasswordSpent
	}
	isOtherSpelling := o.result.Status == contract.StatusUnknownUser && login.Name != o.name
	if o.name == "" || isOtherSpelling {
		o.name = login.Name
		o.result, o.err = o.ask((*lockout.Attempt)(nil).Into(ctx), login)
	}
	if o.err != nil || o.result.Status != contract.StatusOK {
		return o.result, o.err
	}
	// Each way has its own limit on failed logins, which may refuse the person all the same.
	return (*backends.Throttle)(nil).Attempt(ctx, o.result.User.Code,
		func() (contract.Result, error) { return o.result, nil })
}
