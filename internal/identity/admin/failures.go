package admin

import (
	"context"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

// ForgetFailures lifts the count of whoever has failed to log in under a name, with or without its domain. It returns
// how many failures there were.
func (a Admin) ForgetFailures(ctx context.Context, typed string) (forgotten int, err error) {
	err = a.Write(ctx, func(tx store.Tx) error {
		forgotten, err = a.clearFailuresUnder(tx, typed)
		return err
	})
	return forgotten, err
}

func (a Admin) clearFailuresUnder(tx store.Tx, typed string) (cleared int, err error) {
	for _, name := range slices.Compact([]string{typed, withoutDomain(typed, nil), withoutDomain(typed, a.Domains)}) {
		count, err := tx.ClearFailuresUnder(name)
		if cleared += count; err != nil {
			return 0, err
		}
	}
	return cleared, nil
}

// clearFailures lifts a user's count, whichever way they failed.
func (a Admin) clearFailures(tx store.Tx, user store.User) error {
	accounts, typed := user.Accounts(), []string{user.Name, user.Email}
	for _, name := range append(a.Sources(), source.OfType(identity.Local)) {
		accounts = append(accounts, source.Account{Source: name, ID: user.GUID})
	}
	for _, account := range accounts {
		if err := tx.SetFailures(lockout.AccountKey(account), nil); err != nil {
			return err
		}
	}
	for _, link := range user.Links {
		typed = append(typed, link.Name, link.Login)
	}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(typed))) {
		if _, err := a.clearFailuresUnder(tx, name); err != nil {
			return err
		}
	}
	return nil
}

// withoutDomain takes CORP\ from the start of a name, and one of these domains from its end.
func withoutDomain(name string, domains []string) string {
	return names.Read(name[strings.Index(name, `\`)+1:], domains).Name
}
