package gamclient

import (
	"context"
	"errors"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/match"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

// lockingAttempt is a login at the repository itself, where a guess that cannot be counted gets no answer.
func (r *Repository) lockingAttempt(t AuthenticationType, login contract.Login) *lockout.Attempt {
	attempt := r.inside.Attempt(login)
	attempt.Source.Name = source.OfType(t.Name)
	attempt.User = func(ctx context.Context) (string, error) {
		users, err := r.typedAs(ctx, login.Name, r.inside.TargetOf(t.Name))
		if err != nil || len(users) == 0 {
			return "", err
		}
		*audit.AccountIn(ctx) = audit.Account{Name: users[0].Name, GUID: users[0].GUID}
		return users[0].GUID, nil
	}
	attempt.Obey(attempt.Retention)
	return attempt
}

// Guard makes backends that serve an endpoint count failed logins in the repository's database, together with the
// repository's own logins and with other instances. The limit is that of the backends' throttles. If backends is a
// chain, a person who is blocked or inactive in the repository gets [contract.StatusInactive].
//
// While the database is down, failures are counted in memory, and only the blocks that were seen before hold.
func (r *Repository) Guard(backends contract.Authenticator) contract.Authenticator {
	chain, outage := source.ChainOf(backends), r.inside.Passwords.Outage()
	return contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
		attempt := r.inside.Attempt(login)
		attempt.Store = outage.Fallback(attempt.Store, r.config.Logger)
		result, err := attempt.Ask(ctx, backends)
		if err != nil || result.Status != contract.StatusOK || chain == nil {
			return result, err
		}
		if block := r.blockAtEndpoint(ctx, chain, result, login); block != nil {
			cause := identity.Coded(block).Cause.Error()
			return contract.Result{Status: contract.StatusInactive, Backend: result.Backend, Cause: cause}, nil
		}
		return result, nil
	})
}

// blockAtEndpoint says why an administrator keeps out the person whom a chain has admitted.
func (r *Repository) blockAtEndpoint(
	ctx context.Context, chain source.Chain, result contract.Result, login contract.Login,
) (block error) {
	through := identity.Type{Chain: chain, IsExternal: true, IsDirect: true}
	arrival, err := match.ArriveWith(&r.inside.Rules, through, result, login)
	if err != nil {
		return nil // The repository cannot store this id, so no user has it.
	}
	answered := r.inside.Passwords.Outage().Try(ctx, r.config.Logger, func(ctx context.Context) error {
		block = r.inside.Read(ctx, arrival.Barred)
		return identity.UnlessRefusal(block)
	})
	switch key := arrival.LockoutKey(); {
	case !answered:
		seen, _ := r.seenBlocks.Load(key)
		block, _ = seen.(error)
	case block != nil:
		r.seenBlocks.Store(key, block)
	default:
		r.seenBlocks.Delete(key)
	}
	return block
}

// guarded counts a check whose source tells nothing before it.
func guarded(ctx context.Context, attempt *lockout.Attempt, check func() error) error {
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
	result, err := attempt.ByUser(ctx, verdict)
	switch {
	case err != nil:
		return coded(err, ErrServiceNotResponding)
	case result.Status == contract.StatusThrottled:
		return errorOf(result)
	}
	return outcome
}
