package sql

import (
	"context"

	"github.com/gambridge/gambridge/contract"
)

// CanRecheck implements [contract.Rechecker].
func (b *Backend) CanRecheck(string) bool { return true }

// Recheck implements [contract.Rechecker]. It runs the queries of a login, by the name, and checks no password.
func (b *Backend) Recheck(ctx context.Context, code string, login contract.Login) (contract.Result, error) {
	user, refusal, err := b.findUser(ctx, &login)
	switch {
	case len(user.rows) == 0:
		return refusal, err
	case user.first(columnCode).text != code:
		return contract.Refuse(contract.StatusUnknownUser, "the name now belongs to a row with another code"), nil
	}
	return b.admit(ctx, login, user)
}

// CountsGuesses tells a repository that failed logins are counted here, against the account's own id.
func (b *Backend) CountsGuesses() bool { return true }
