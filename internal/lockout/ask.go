package lockout

import (
	"cmp"
	"context"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/source"
)

type attemptKey struct{}

// Into returns a context in which sources find the attempt.
func (a *Attempt) Into(ctx context.Context) context.Context {
	return context.WithValue(ctx, attemptKey{}, a)
}

// From returns the context's attempt, or nil.
func From(ctx context.Context) *Attempt {
	a, _ := ctx.Value(attemptKey{}).(*Attempt)
	return a
}

// Source is an authenticator that can run every password check through the context's [Attempt].
type Source interface{ CountsGuesses() bool }

// IsCounting reports whether an authenticator runs its password checks through the context's [Attempt].
func IsCounting(authenticator contract.Authenticator) bool {
	counting, is := authenticator.(Source)
	return is && counting.CountsGuesses()
}

// Ask sends the login to an authenticator that counts, under the counter's throttle.
func (a *Attempt) Ask(ctx context.Context, authenticator contract.Authenticator) (contract.Result, error) {
	a.Obey(a.Counter.Limits().Throttle)
	return authenticator.Authenticate(a.Into(ctx), a.Login)
}

// AskBackend sends a login to the backend at place i of a chain. At a repository, it counts for a backend that
// does not count by itself.
func AskBackend(ctx context.Context, chain source.Chain, i int, login contract.Login) (contract.Result, error) {
	a, backend := From(ctx), chain[i].Authenticator
	if a != nil {
		a.Source, a.chain = chain[i], chain
	}
	if a == nil || a.User == nil || IsCounting(backend) {
		return backend.Authenticate(ctx, login)
	}
	without := (*Attempt)(nil).Into(ctx) // A throttle of the backend's own must not count the same guess here again.
	return a.ByUser(ctx, func() (contract.Result, error) { return backend.Authenticate(without, login) })
}

// ReadAs notes how a source reads the typed name, such as ana for CORP\ana. The attempt may be nil.
func (a *Attempt) ReadAs(name string) {
	if a != nil {
		a.readAs = cmp.Or(a.readAs, name)
	}
}

// ByUser runs check for a source that tells nothing before the check. A failure counts against the repository's user
// whom the name means, or else against the name.
func (a *Attempt) ByUser(ctx context.Context, check Check) (contract.Result, error) {
	_, withoutDomain, _ := strings.Cut(a.Login.Name, `\`)
	a.ReadAs(withoutDomain)
	guid, err := a.User(ctx)
	if err != nil {
		return contract.Result{}, err
	}
	if guid == "" {
		return a.ByName(ctx, a.Login.Name, check)
	}
	a.Source.UUIDCodes = false // The GUID is ours, and not the directory's.
	return a.ByID(ctx, guid, check)
}

// CountUnknown counts an answer that no account was counted for, so that an invented name is refused when a real name
// would be. The failure counts against the name itself, at the first backend of the chain.
// No account reads that record.
func (a *Attempt) CountUnknown(ctx context.Context, result contract.Result) (contract.Result, error) {
	if a.isCounted || result.Status == contract.StatusMisconfigured || result.Status == contract.StatusUnavailable {
		return result, nil
	}
	if a.chain != nil {
		a.Source, a.chain = a.chain[0], nil
	}
	failure := Failure{Name: a.nameDigest(a.Login.Name)}
	key := digest("unknown", a.Source.Name, failure.Name)
	return a.run(ctx, key, failure, func() (contract.Result, error) { return result, nil })
}
