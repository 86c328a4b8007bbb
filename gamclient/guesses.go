package gamclient

import (
	"context"
	"errors"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/lockout"
)

// lockingAttempt is a login at the repository itself, where a guess that cannot be counted gets no answer.
func (r *Repository) lockingAttempt(t AuthenticationType, login contract.Login) *lockout.Attempt {
	attempt := r.inside.Attempt(login)
	attempt.Scope, attempt.Type = t.Name, t.Name
	attempt.User = func(ctx context.Context) (string, error) {
		users, err := r.typedAs(ctx, login.Name, r.inside.TargetOf(t.Name))
		if err != nil || len(users) == 0 {
			return "", err
		}
		*audit.AccountIn(ctx) = audit.Account{Name: users[0].Name, GUID: users[0].GUID}
		return users[0].GUID, nil
	}
	attempt.Obey(attempt.Keep)
	return attempt
}

// Guard makes backends that serve an endpoint count failed logins in the repository's database, together with the
// repository's own logins and with other instances. The limit is that of the backends' throttles. While the
// database is down, they are counted in memory.
func (r *Repository) Guard(backends contract.Authenticator) contract.Authenticator {
	return contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
		attempt := r.inside.Attempt(login)
		attempt.Store = attempt.Counter.Fallback(attempt.Store, r.config.Logger)
		return attempt.Ask(ctx, backends)
	})
}

// guarded counts a check whose source tells nothing before it.
func guarded(ctx context.Context, attempt *lockout.Attempt, check func() error) error {
	if refusal, barred := attempt.Barred(); barred {
		return errorOf(refusal)
	}
	var outcome error
	verdict := func() (contract.Result, error) {
		switch outcome = check(); {
		case outcome == nil:
			return contract.Result{Status: contract.StatusOK}, nil
		case errors.Is(outcome, ErrWrongCredentials), errors.Is(outcome, ErrUserUnknown):
			return contract.Result{Status: contract.StatusWrongPassword}, nil
		}
		return contract.Result{Status: contract.StatusInactive}, nil // Neither a guess nor a success.
	}
	result, err := attempt.Unaided(ctx, verdict)
	switch {
	case err != nil:
		return coded(err, ErrServiceNotResponding)
	case result.Status == contract.StatusThrottled:
		return errorOf(result)
	}
	return outcome
}
