package store

import (
	"time"

	"github.com/gambridge/gambridge/internal/lockout"
)

// Guesses returns the failed logins that have this account or name.
func (t Tx) Guesses(who lockout.Who) ([]lockout.Failure, error) {
	return all(t, func(f *lockout.Failure) []any {
		return []any{&f.Account, &f.Known, &f.Name, &f.Scope, millis{&f.At}, millis{&f.Expires}}
	}, "SELECT account, known, name, scope, failed, expires FROM gambridge_guesses WHERE account = $1 OR name = $2",
		who.Account, who.Name)
}

// AddGuess stores a failed login.
func (t Tx) AddGuess(f lockout.Failure) error {
	_, err := t.exec("INSERT INTO gambridge_guesses (account, known, name, scope, failed, expires) VALUES ($1, "+
		"$2, $3, $4, $5, $6)",
		f.Account, f.Known, f.Name, f.Scope, f.At.UnixMilli(), f.Expires.UnixMilli())
	return err
}

// ClearGuesses forgets an account's failed logins.
func (t Tx) ClearGuesses(account string) error {
	_, err := t.exec("DELETE FROM gambridge_guesses WHERE account = $1", account)
	return err
}

// ClearGuessesUnder forgets those of every account that has failed under a name, and returns how many there were.
func (t Tx) ClearGuessesUnder(name string) (int64, error) {
	return t.exec("DELETE FROM gambridge_guesses WHERE account IN (SELECT account FROM gambridge_guesses WHERE name = $1)",
		lockout.NameKey(name))
}

// SweepGuesses deletes the expired failures of up to limit accounts.
func (t Tx) SweepGuesses(now time.Time, limit int) (deleted int64, err error) {
	return t.exec(`DELETE FROM gambridge_guesses WHERE expires < $1 AND account IN
		(SELECT account FROM gambridge_guesses WHERE expires < $1 LIMIT $2)`, now.UnixMilli(), limit)
}
