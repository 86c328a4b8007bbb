package identity

import (
	"slices"

	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// UsersOfPerson returns some users, followed by all other users of the same person. As in GAM, two types may each keep
// a user for one person. A block and a second factor belong to the person, and so hold for all of these users.
// searched lists accounts whose users are among those given.
func UsersOfPerson(tx store.Tx, users []store.User, searched ...source.Account) ([]store.User, error) {
	users = slices.Clone(users)
	for i := 0; i < len(users); i++ {
		for _, account := range users[i].Accounts() {
			if slices.Contains(searched, account) {
				continue
			}
			searched = append(searched, account)
			found, err := UsersOfAccount(tx, account)
			if err != nil {
				return nil, err
			}
			users = WithUsers(users, found...)
		}
	}
	return users, nil
}

// UsersOfAccount returns the users who are linked to the person of an account.
func UsersOfAccount(tx store.Tx, account source.Account) ([]store.User, error) {
	users, err := tx.UsersWithID(account.ID)
	if err != nil {
		return nil, err
	}
	return OfPerson(tx, users, account)
}

// OfPerson returns those of the users who are linked to the person of an account. One id at one issuer is one person
// here, even under two types.
func OfPerson(tx store.Tx, users []store.User, account source.Account) (linked []store.User, err error) {
	for _, user := range users {
		for _, other := range user.Accounts() {
			isSame := other.Is(account)
			if !isSame && other.ID == account.ID {
				if isSame, err = haveOneIssuer(tx, account.Source, other.Source); err != nil {
					return nil, err
				}
			}
			if isSame {
				linked = WithUsers(linked, user)
			}
		}
	}
	return linked, nil
}

func haveOneIssuer(tx store.Tx, one, other string) (bool, error) {
	first, err := tx.Source(one)
	if err != nil || first.Issuer == "" || first.Issuer == serviceIssuer {
		return false, err
	}
	second, err := tx.Source(other)
	return first.Issuer == second.Issuer, err
}

// WithUsers adds to a list the users who are not in it yet.
func WithUsers(list []store.User, users ...store.User) []store.User {
	for _, user := range users {
		if !slices.ContainsFunc(list, func(known store.User) bool { return known.GUID == user.GUID }) {
			list = append(list, user)
		}
	}
	return list
}

// WithFactorOf returns the user with the person's second factor, if the user has none. others are the person's users.
func WithFactorOf(user store.User, others []store.User) store.User {
	for _, other := range others {
		if user.SecondFactor.Since.IsZero() && !other.SecondFactor.Since.IsZero() {
			user.SecondFactor = other.SecondFactor
			user.SecondFactor.Owner = other.FactorOwner()
		}
	}
	return user
}
