package identity

import (
	"context"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
)

// failureTable is the count of failed logins in the repository's database.
type failureTable struct{ *Repository }

func (f failureTable) Failures(ctx context.Context, key string) (failures []lockout.Failure, err error) {
	err = f.Read(ctx, func(tx store.Tx) error {
		failures, err = tx.Failures(key)
		return err
	})
	return failures, asStorageError(err)
}

func (f failureTable) Update(ctx context.Context, key string, change func([]lockout.Failure) []lockout.Failure) error {
	return asStorageError(f.Write(ctx, func(tx store.Tx) error {
		if err := tx.Lock(key); err != nil {
			return err
		}
		// A program that answers one login does not live to sweep.
		if _, err := tx.SweepFailures(f.Now(), 2); err != nil {
			return err
		}
		failures, err := tx.Failures(key)
		if err != nil {
			return err
		}
		return tx.SetFailures(key, change(failures))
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
	return &lockout.Attempt{Counter: r.Passwords, Login: login, Store: failureTable{r}, Now: r.Now, Retention: r.Lockout}
}
