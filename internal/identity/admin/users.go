package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/factor"
	"github.com/gambridge/gambridge/internal/identity/localpassword"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// NewUser is gamclient.NewUser, which explains the fields.
type NewUser struct {
	AuthenticationType, Name, Email, ExternalID, FirstName, LastName, Password string
	Roles                                                                      []string
}

// Change holds what to change. Nil fields stay as they are.
type Change struct {
	Name, Email, ExternalID, Password *string
	Roles                             *[]string
	Blocked, Inactive                 *bool
}

// action names a change for the audit trail.
func (c Change) action() string {
	switch {
	case c.Password != nil:
		return "set-password"
	case c.Blocked != nil:
		return map[bool]string{true: "block", false: "unblock"}[*c.Blocked]
	case c.Inactive != nil:
		return map[bool]string{true: "deactivate", false: "activate"}[*c.Inactive]
	}
	return "set"
}

func (c Change) passwordHash(ctx context.Context) (string, error) {
	if c.Password == nil {
		return "", nil
	}
	return localpassword.Hash(ctx, *c.Password)
}

// Add stores a new user.
func (a Admin) Add(ctx context.Context, user NewUser) (store.User, error) {
	row := a.NewUser()
	row.Type, row.FirstName, row.LastName = cmp.Or(user.AuthenticationType, identity.Local), user.FirstName, user.LastName
	if _, known := a.Type(row.Type); !known {
		return store.User{}, identity.ErrAuthenticationTypeNotFound.Because("there is no authentication type %q", row.Type)
	}
	change := Change{Name: &user.Name, Email: &user.Email, ExternalID: &user.ExternalID, Roles: &user.Roles}
	if user.Password != "" {
		change.Password = &user.Password
	}
	hash, err := change.passwordHash(ctx)
	if err != nil {
		return store.User{}, err
	}
	return a.change(ctx, "add", change.keys(), func(tx store.Tx) (store.User, error) {
		added, err := a.changed(tx, row, change, hash)
		if err != nil {
			return added, err
		}
		return added, tx.InsertUser(added)
	})
}

// Update applies a change whole, or not at all. Blocking, deactivating and a new password end the user's sessions.
// Blocked and Inactive are set on all the users of the person.
func (a Admin) Update(ctx context.Context, guid string, change Change) (store.User, error) {
	hash, err := change.passwordHash(ctx)
	if err != nil {
		return store.User{}, err
	}
	return a.changeUser(ctx, change.action(), guid, change.keys(), func(tx store.Tx, before store.User) error {
		after, err := a.changed(tx, before, change, hash)
		if err == nil && change.Password != nil {
			err = cmp.Or(a.Rules.EndSessions(tx, guid, identity.PasswordChanged), a.clearFailures(tx, after))
		}
		if err == nil {
			err = a.UpdateUser(tx, before, after)
		}
		if err != nil {
			return err
		}
		return a.setState(tx, change, after)
	})
}

// keys are the names that no other transaction may give to a user meanwhile.
func (c Change) keys() []string {
	return []string{store.Key(generic.ValueOr(c.Name, "")), store.Key(generic.ValueOr(c.Email, ""))}
}

func (a Admin) changed(tx store.Tx, row store.User, change Change, passwordHash string) (store.User, error) {
	before := row
	row.SetName(strings.TrimSpace(generic.ValueOr(change.Name, row.Name)), a.Now())
	if change.Name != nil {
		row.NameWriter, row.NameIsTyped = "", false
	}
	row.PasswordHash = cmp.Or(passwordHash, row.PasswordHash)
	if change.Email != nil {
		row.SetEmail(strings.TrimSpace(*change.Email), false, a.Now())
	}
	if change.ExternalID != nil {
		row.SetExternalID(*change.ExternalID, "", a.Now())
	}
	if change.Roles != nil {
		row.Roles = nil
		for _, name := range *change.Roles {
			name = strings.TrimSpace(name)
			role, known := a.Roles.ByName(name)
			if !known {
				role, known = a.Roles.ByExternalID(name)
			}
			if !known {
				return row, identity.ErrInvalidInput.Because("the repository has no role %q", name)
			}
			if !slices.Contains(row.Roles, role.Name) {
				row.Roles = append(row.Roles, role.Name)
			}
		}
	}
	switch {
	case row.Name == "":
		return row, identity.ErrInvalidInput.Because("the user name is empty")
	case change.Email != nil && row.Email != "" && !identity.IsEmail(row.Email):
		return row, identity.ErrInvalidInput.Because("%q is not an email address", row.Email)
	case change.Password != nil && (row.Type != identity.Local || row.DeviceHash != ""):
		return row, identity.ErrInvalidInput.Because("only a local user who is not anonymous can have a password")
	}
	if err := identity.CheckKeys(row.Name, row.Email, row.ExternalID); err != nil {
		return row, err
	}
	return row, identity.CheckUnique(tx, before, row)
}

// Delete deletes a user with all sessions.
func (a Admin) Delete(ctx context.Context, guid string) (store.User, error) {
	return a.change(ctx, "delete", nil, func(tx store.Tx) (store.User, error) {
		user, err := existingUser(tx, guid)
		if err == nil {
			err = a.Rules.EndSessions(tx, guid, identity.UserDeleted)
		}
		if err != nil {
			return user, err
		}
		return user, tx.DeleteUser(guid)
	})
}

// EndSessions ends a user's sessions and their tokens, and returns how many sessions there were.
func (a Admin) EndSessions(ctx context.Context, guid string) (count int, err error) {
	_, err = a.changeUser(ctx, "end-sessions", guid, nil, func(tx store.Tx, _ store.User) error {
		ended, err := a.End(tx, identity.Ending{Reason: identity.ByAdministrator, User: guid})
		count = len(ended.Sessions)
		return err
	})
	return count, err
}

// ResetSecondFactor forgets a person's second factor and their wrong codes, and ends their sessions.
func (a Admin) ResetSecondFactor(ctx context.Context, guid string) (store.User, error) {
	return a.changeUser(ctx, "reset-second-factor", guid, nil, func(tx store.Tx, user store.User) error {
		person, err := identity.UsersOfPerson(tx, []store.User{user})
		if err != nil {
			return err
		}
		for _, before := range person {
			after := before
			after.SecondFactor = store.SecondFactor{}
			err := a.Rules.EndSessions(tx, before.GUID, identity.FactorChanged)
			if err := cmp.Or(err, tx.SetFailures(factor.CodeAccount(before), nil), tx.UpdateUser(before, after)); err != nil {
				return err
			}
		}
		return nil
	})
}
