package identity

import (
	"context"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
)

// guessTable is the count of failed logins in the repository's database.
type guessTable struct{ *Repository }

func (g guessTable) Failures(ctx context.Context, who lockout.Who) (failures []lockout.Failure, err error) {
	err = g.Read(ctx, func(tx store.Tx) error {
		failures, err = tx.Guesses(who)
		return err
	})
	return failures, asStorageError(err)
}

func (g guessTable) Update(ctx context.Context, who lockout.Who, decide func([]lockout.Failure) lockout.Change) error {
	return asStorageError(g.Write(ctx, func(tx store.Tx) error {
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
	}))
}

// asStorageError marks a failure of the database. The error passes through a source on its way back, and would
// otherwise be taken for an outage of that source.
func asStorageError(err error) error {
	if err == nil {
		return nil
	}
	return Coded(err)
}

// Attempt begins the count of one login, in the database.
func (r *Repository) Attempt(login contract.Login) *lockout.Attempt {
	return &lockout.Attempt{Counter: r.Passwords, Login: login, Store: guessTable{r}, Now: r.Now, Keep: r.Lockout}
}
