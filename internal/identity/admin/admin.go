// Package admin is what an administrator can do to a user. Each change writes its own audit event.
package admin

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"log/slog"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

const usersPerPage = 1000

// Admin acts on one repository.
type Admin struct {
	*identity.Repository
	// Audit gets an event for each change.
	Audit *slog.Logger
	// Domains lists those that directories strip from a typed name.
	Domains []string
	// LookUp asks a type's backends who a name is, without a password. It gives status 1 for any account, even a
	// disabled one. LookUp may be nil.
	LookUp func(ctx context.Context, authenticationType, name string) (contract.Result, error)
}

// change runs work in one transaction, which holds the locks of keys, and then writes the audit event.
func (a Admin) change(
	ctx context.Context, action string, keys []string, work func(store.Tx) (store.User, error),
) (user store.User, err error) {
	if err := a.Write(ctx, func(tx store.Tx) (err error) {
		if err = tx.Lock(keys...); err == nil {
			user, err = work(tx)
		}
		return err
	}); err != nil {
		return store.User{}, identity.Coded(err)
	}
	a.Audit.InfoContext(ctx, "user changed", "action", action, "guid", user.GUID, "user", user.Name)
	return user, nil
}

// changeUser is change for a user who exists. It returns the user as work has left them.
func (a Admin) changeUser(
	ctx context.Context, action, guid string, keys []string, work func(store.Tx, store.User) error,
) (store.User, error) {
	return a.change(ctx, action, keys, func(tx store.Tx) (store.User, error) {
		user, err := existingUser(tx, guid)
		if err == nil {
			err = work(tx, user)
		}
		if err != nil {
			return user, err
		}
		return tx.User(guid)
	})
}

func existingUser(tx store.Tx, guid string) (store.User, error) {
	row, err := tx.User(guid)
	if errors.Is(err, store.ErrNotFound) {
		return row, identity.ErrUserUnknown.Because("there is no user with the GUID %q", guid)
	}
	return row, err
}

// Find returns the one user with this GUID, name or email.
// authenticationType narrows the search; empty means every type.
func (a Admin) Find(ctx context.Context, reference, authenticationType string) (store.User, error) {
	found, err := a.findAll(ctx, reference, authenticationType)
	if err != nil {
		return store.User{}, err
	}
	return found[0], refuseOthers(reference, found, found[:1])
}

// FindPerson is Find for what holds for a whole person. Several users may fit, if they are all one person.
func (a Admin) FindPerson(ctx context.Context, reference, authenticationType string) (store.User, error) {
	found, err := a.findAll(ctx, reference, authenticationType)
	if err != nil {
		return store.User{}, err
	}
	return found[0], a.Read(ctx, func(tx store.Tx) error {
		person, err := identity.UsersOfPerson(tx, found[:1])
		return cmp.Or(err, refuseOthers(reference, found, person))
	})
}

// AsPerson returns a user with the block and the second factor that the person has. An earlier release may have stored
// those on another user of that person only.
func (a Admin) AsPerson(ctx context.Context, user store.User) (store.User, error) {
	err := a.Read(ctx, func(tx store.Tx) error {
		person, err := identity.UsersOfPerson(tx, []store.User{user})
		user = withStateOf(user, person...)
		return err
	})
	return user, err
}

func withStateOf(user store.User, others ...store.User) store.User {
	for _, other := range others {
		user.Blocked, user.Inactive = user.Blocked || other.Blocked, user.Inactive || other.Inactive
	}
	return identity.WithFactorOf(user, others)
}

func (a Admin) findAll(ctx context.Context, reference, authenticationType string) ([]store.User, error) {
	// A GUID is the way out of any ambiguity, even if someone is named like it.
	found, err := a.UsersBySpelling(ctx, reference, authenticationType, store.ByGUID)
	if err == nil && len(found) == 0 {
		found, err = a.UsersBySpelling(ctx, reference, authenticationType, store.ByName, store.ByEmail)
	}
	if err == nil && len(found) == 0 {
		err = identity.ErrUserUnknown.Because("there is no user %q", reference)
	}
	return found, err
}

// refuseOthers fails if a reference has found a user who is not among those accepted.
func refuseOthers(reference string, found, accepted []store.User) error {
	others := identity.WithUsers(slices.Clone(accepted), found...)[len(accepted):]
	if len(others) == 0 {
		return nil
	}
	return identity.ErrIdentificationNotValid.Because(
		"%q is both the %s user %s and the %s user %s; name the type, or use the GUID",
		reference, found[0].Type, found[0].GUID, others[0].Type, others[0].GUID)
}

// Users yields every user in order of name, a page at a time. An error ends the sequence.
func (a Admin) Users(ctx context.Context) iter.Seq2[store.User, error] {
	return func(yield func(store.User, error) bool) {
		for last := (store.User{}); ; {
			var page []store.User
			if err := a.Read(ctx, func(tx store.Tx) (err error) {
				page, err = tx.UsersAfter(last, usersPerPage)
				return err
			}); err != nil {
				yield(store.User{}, err)
				return
			}
			for _, last = range page {
				if !yield(last, nil) {
					return
				}
			}
			if len(page) < usersPerPage {
				return
			}
		}
	}
}
