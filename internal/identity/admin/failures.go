package admin

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
)

// Unblock undoes a block, and lifts a lock after failed logins. It also serves a name that is no user here, because
// its owner logs in only at an endpoint or has never got in. It then returns no user, and the number of failures.
func (a Admin) Unblock(
	ctx context.Context, reference, authenticationType string,
) (user store.User, forgotten int, err error) {
	user, unknown := a.Find(ctx, reference, authenticationType)
	if errors.Is(unknown, identity.ErrUserUnknown) {
		if forgotten, err = a.ForgetFailures(ctx, reference); err != nil || forgotten == 0 {
			return user, 0, errors.Join(err, fmt.Errorf("%w, and nobody has failed to log in under that name", unknown))
		}
		a.Audit.InfoContext(ctx, "user changed", "action", "unblock", "login", reference)
		return user, forgotten, nil
	}
	if err = unknown; err == nil {
		user, err = a.Update(ctx, user.GUID, Change{Blocked: new(false)})
	}
	for _, name := range []string{user.Name, user.Email} {
		if err == nil && name != "" {
			_, err = a.ForgetFailures(ctx, name)
		}
	}
	return user, 0, err
}

// ForgetFailures lifts the count of whoever has failed to log in under a name, with or without its domain. It returns
// how many failures there were.
func (a Admin) ForgetFailures(ctx context.Context, typed string) (forgotten int, err error) {
	err = a.Write(ctx, func(tx store.Tx) error {
		forgotten = 0
		for _, name := range []string{typed, typed[strings.Index(typed, `\`)+1:], names.Read(typed, a.Domains).Name} {
			count, err := tx.ClearGuessesUnder(name)
			if forgotten += int(count); err != nil {
				return err
			}
		}
		return nil
	})
	return forgotten, err
}

// clearFailures lifts a user's count, whichever way they failed.
func (a Admin) clearFailures(tx store.Tx, user store.User) error {
	var accounts []string
	names := []string{user.Name, user.Email}
	for _, t := range a.Types {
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
