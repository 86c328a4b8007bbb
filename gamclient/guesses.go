package gamclient

import (
	"context"
	"errors"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
)

// guessTable is the count of failed logins in the repository's database.
type guessTable struct{ *Repository }

func (g guessTable) Failures(ctx context.Context, who lockout.Who) (failures []lockout.Failure, err error) {
	err = g.read(ctx, func(tx store.Tx) error {
		failures, err = tx.Guesses(who)
		return err
	})
	return failures, err
}

func (g guessTable) Update(ctx context.Context, who lockout.Who, decide func([]lockout.Failure) lockout.Change) error {
	return g.write(ctx, func(tx store.Tx) error {
		if err := tx.Lock(who.Account, who.Name); err != nil {
			return err
		}
		failures, err := tx.Guesses(who)
		if err != nil {
			return err
		}
		change := decide(failures)
		for _, account := range change.Clear {
			if err := tx.ClearGuesses(account); err != nil {
				return err
			}
		}
		for _, failure := range change.Add {
			// A program that answers one login does not live to sweep.
			if _, err := tx.SweepGuesses(failure.At, 2); err != nil {
				return err
			}
			if err := tx.AddGuess(failure); err != nil {
				return err
			}
		}
		return nil
	})
}

func (r *Repository) attempt(ctx context.Context, login contract.Login) *lockout.Attempt {
	return &lockout.Attempt{
		Counter: identity.Of(r).Passwords, Login: login, Store: guessTable{r}, Now: r.config.Now,
		Keep: lockout.Rule{Failures: r.config.LockAfter, Window: r.config.LockFor, Chained: true},
	}
}

// lockingAttempt is a login at the repository itself, where a guess that cannot be counted gets no answer.
func (r *Repository) lockingAttempt(ctx context.Context, t AuthenticationType, login contract.Login) *lockout.Attempt {
	attempt := r.attempt(ctx, login)
	attempt.Scope, attempt.Type = t.Name, t.Name
	attempt.User = func(ctx context.Context) (string, error) {
		users, err := r.typedAs(ctx, login.Name, t.target())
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
		attempt := r.attempt(ctx, login)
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

// clearGuesses lifts a user's count, whichever way they failed.
func (r *Repository) clearGuesses(tx store.Tx, user store.User) error {
	var accounts []string
	names := []string{user.Name, user.Email}
	for _, t := range r.AuthenticationTypes() {
		link, _ := user.Link(t.Name)
		accounts, names = append(accounts, lockout.AccountKey(t.Name, user.GUID),
			link.Account), append(names, link.Name, link.Login)
	}
	for _, account := range accounts {
		if err := tx.ClearGuesses(account); err != nil {
			return err
		}
	}
	for _, name := range names {
		if _, err := tx.ClearGuessesUnder(name); err != nil {
			return err
		}
	}
	return nil
}

// ForgetFailures lifts the count of whoever has failed to log in under this name, and returns how many failures
// there were. It is for people who are no user here. For a user, [Repository.UpdateUser] does it.
func (r *Repository) ForgetFailures(ctx context.Context, name string) (forgotten int, err error) {
	err = r.write(ctx, func(tx store.Tx) error {
		count, err := tx.ClearGuessesUnder(name[strings.Index(name, `\`)+1:])
		if forgotten = int(count); err == nil {
			count, err = tx.ClearGuessesUnder(name)
			forgotten += int(count)
		}
		return err
	})
	return forgotten, err
}
