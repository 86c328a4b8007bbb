package gamclient

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/identity/store"
)

const usersPerPage = 1000

// NewUser describes a user that an administrator adds.
type NewUser struct {
	// AuthenticationType is [Local] when empty. Only a local user can have a Password.
	AuthenticationType string
	Name               string
	Email              string
	ExternalID         string
	FirstName          string
	LastName           string
	Password           string
	// Roles holds names or external ids, the main role first.
	Roles []string
}

// UserChange holds what to change. Nil fields stay as they are.
// Blocking, deactivating and a new password end the user's sessions.
type UserChange struct {
	Name       *string
	Email      *string
	ExternalID *string
	Password   *string
	Roles      *[]string
	// Setting Blocked to false also lifts a lock after failed logins, and a provider's IsBlocked until it sends that
	// again.
	Blocked  *bool
	Inactive *bool
}

// AddUser stores a new user.
func (r *Repository) AddUser(ctx context.Context, user NewUser) (User, error) {
	row := r.newRow()
	row.Type, row.FirstName, row.LastName = cmp.Or(user.AuthenticationType, Local), user.FirstName, user.LastName
	if _, known := r.config.authenticationType(row.Type); !known {
		return User{}, ErrAuthenticationTypeNotFound.Because("there is no authentication type %q", row.Type)
	}
	change := UserChange{Name: &user.Name, Email: &user.Email, ExternalID: &user.ExternalID, Roles: &user.Roles}
	if user.Password != "" {
		change.Password = &user.Password
	}
	return r.changeUser(ctx, change, func(store.Tx) (store.User, error) { return row, nil },
		func(tx store.Tx, _, after store.User) error { return tx.InsertUser(after) })
}

// UpdateUser applies a change whole, or not at all.
func (r *Repository) UpdateUser(ctx context.Context, guid string, change UserChange) (User, error) {
	return r.changeUser(ctx, change, func(tx store.Tx) (store.User, error) { return existingUser(tx, guid) },
		func(tx store.Tx, before, after store.User) error {
			if change.Password != nil || keptOut(after) != nil {
				if _, err := tx.EndSessions(guid); err != nil {
					return err
				}
			}
			if change.Blocked != nil {
				if err := tx.ClearGuesses(codeAccount(guid)); err != nil {
					return err
				}
			}
			if change.Password != nil || change.Blocked != nil {
				if err := r.clearGuesses(tx, after); err != nil {
					return err
				}
			}
			return tx.UpdateUser(before, after)
		})
}

func (r *Repository) changeUser(
	ctx context.Context, change UserChange, load func(store.Tx) (store.User, error),
	save func(tx store.Tx, before, after store.User) error,
) (User, error) {
	var hash string
	var after store.User
	if change.Password != nil {
		var err error
		if hash, err = hashPassword(ctx, *change.Password); err != nil {
			return User{}, coded(err, ErrStorage)
		}
	}
	if err := r.write(ctx, func(tx store.Tx) error {
		if err := tx.Lock(store.Key(valueOr(change.Name, "")), store.Key(valueOr(change.Email, ""))); err != nil {
			return err
		}
		before, err := load(tx)
		if err != nil {
			return err
		}
		if after, err = r.changed(before, change, hash); err != nil {
			return err
		}
		if err := checkUnique(tx, after); err != nil {
			return err
		}
		return save(tx, before, after)
	}); err != nil {
		return User{}, err
	}
	return r.userOf(after), nil
}

func (r *Repository) changed(row store.User, change UserChange, passwordHash string) (store.User, error) {
	row.Name = strings.TrimSpace(valueOr(change.Name, row.Name))
	row.Blocked, row.Inactive = valueOr(change.Blocked, row.Blocked), valueOr(change.Inactive, row.Inactive)
	if change.Name != nil {
		row.NameWriter, row.NameIsTyped = "", false
	}
	for _, link := range row.Links {
		link.Blocked = link.Blocked && change.Blocked == nil
		row = row.WithLink(link)
	}
	row.PasswordHash = cmp.Or(passwordHash, row.PasswordHash)
	if change.Email != nil {
		row.SetEmail(strings.TrimSpace(*change.Email), false, r.config.Now())
	}
	if change.ExternalID != nil {
		row.SetExternalID(*change.ExternalID, "", r.config.Now())
	}
	if change.Roles != nil {
		row.Roles = nil
		for _, name := range *change.Roles {
			name = strings.TrimSpace(name)
			role, known := r.config.role(name)
			if !known {
				role, known = r.config.roleByExternalID(name)
			}
			if !known {
				return row, ErrInvalidInput.Because("the repository has no role %q", name)
			}
			if !slices.Contains(row.Roles, role.Name) {
				row.Roles = append(row.Roles, role.Name)
			}
		}
	}
	switch {
	case row.Name == "":
		return row, ErrInvalidInput.Because("the user name is empty")
	case change.Email != nil && row.Email != "" && !isEmail(row.Email):
		return row, ErrInvalidInput.Because("%q is not an email address", row.Email)
	case change.Password != nil && (row.Type != Local || row.DeviceHash != ""):
		return row, ErrInvalidInput.Because("only a local user who is not anonymous can have a password")
	}
	return row, checkKeys(row.Name, row.Email, row.ExternalID)
}

func valueOr[Value any](given *Value, fallback Value) Value {
	if given != nil {
		return *given
	}
	return fallback
}

func existingUser(tx store.Tx, guid string) (store.User, error) {
	row, err := tx.User(guid)
	if errors.Is(err, store.ErrNotFound) {
		return row, ErrUserUnknown.Because("there is no user with the GUID %q", guid)
	}
	return row, err
}

// FindUser returns the one user with this GUID, name or email.
// authenticationType narrows the search; empty means every type.
func (r *Repository) FindUser(ctx context.Context, reference, authenticationType string) (User, error) {
	// A GUID is the way out of any ambiguity, even if someone is named like it.
	found, err := r.usersBySpelling(ctx, reference, authenticationType, store.ByGUID)
	if err == nil && len(found) == 0 {
		found, err = r.usersBySpelling(ctx, reference, authenticationType, store.ByName, store.ByEmail)
	}
	if err != nil {
		return User{}, err
	}
	if len(found) == 0 {
		return User{}, ErrUserUnknown.Because("there is no user %q", reference)
	}
	if other, several := find(found, func(row store.User) bool { return row.GUID != found[0].GUID }); several {
		return User{}, ErrIdentificationNotValid.Because(
			"%q is both the %s user %s and the %s user %s; name the type, or use the GUID",
			reference, found[0].Type, found[0].GUID, other.Type, other.GUID)
	}
	return r.userOf(found[0]), nil
}

// Users yields every user in order of name, a page at a time. An error ends the sequence.
func (r *Repository) Users(ctx context.Context) iter.Seq2[User, error] {
	return func(yield func(User, error) bool) {
		for last := (store.User{}); ; {
			var page []store.User
			if err := r.read(ctx, func(tx store.Tx) (err error) {
				page, err = tx.UsersAfter(last, usersPerPage)
				return err
			}); err != nil {
				yield(User{}, err)
				return
			}
			for _, last = range page {
				if !yield(r.userOf(last), nil) {
					return
				}
			}
			if len(page) < usersPerPage {
				return
			}
		}
	}
}

// DeleteUser deletes a user with all sessions. An external user's next login creates a new one; block a user to keep
// them out.
func (r *Repository) DeleteUser(ctx context.Context, guid string) error {
	return r.write(ctx, func(tx store.Tx) error {
		if _, err := existingUser(tx, guid); err != nil {
			return err
		}
		return tx.DeleteUser(guid)
	})
}

// EndSessions ends a user's sessions and their tokens, and returns how many sessions there were.
func (r *Repository) EndSessions(ctx context.Context, guid string) (ended int, err error) {
	err = r.write(ctx, func(tx store.Tx) error {
		if _, err := existingUser(tx, guid); err != nil {
			return err
		}
		count, err := tx.EndSessions(guid)
		ended = int(count)
		return err
	})
	return ended, err
}
