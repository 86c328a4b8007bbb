package gamclient

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/localpassword"
	"github.com/gambridge/gambridge/internal/identity/match"
	"github.com/gambridge/gambridge/internal/identity/store"
)

func (r *Repository) loginLocal(ctx context.Context, login contract.Login, options SessionOptions) (Session, error) {
	checked, err := r.checkLocalUser(ctx, login)
	if err != nil {
		return Session{}, err
	}
	return r.startSession(ctx, store.Session{Type: Local}, options,
		func(tx store.Tx) (store.User, error) { return stillAdmitted(tx, checked) })
}

// checkLocalUser returns the local user whose name and password these are.
func (r *Repository) checkLocalUser(ctx context.Context, login contract.Login) (checked store.User, err error) {
	users, err := r.typedAs(ctx, login.Name, Local)
	if err != nil {
		return checked, err
	}
	if len(users) > 1 {
		return checked, ErrIdentificationNotValid.Because("it is the name of %s and the email of %s; change one",
			users[0].GUID, users[1].GUID)
	}
	if len(users) == 1 {
		checked = users[0]
		*audit.AccountIn(ctx) = audit.Account{Name: checked.Name, GUID: checked.GUID}
	}
	attempt := r.lockingAttempt(AuthenticationType{Name: Local}, login)
	attempt.User = func(context.Context) (string, error) { return checked.GUID, nil }
	err = guarded(ctx, attempt, func() error { return checkLocalPassword(ctx, checked, login.Password) })
	if err != nil {
		return checked, err
	}
	// A local password does not outlive a source that logs the same user in.
	refusal, err := r.askSources(ctx, Local, checked)
	return checked, cmp.Or(refusal, err)
}

// stillAdmitted reads a user again, since checking a password takes a while and holds no lock.
func stillAdmitted(tx store.Tx, checked store.User) (store.User, error) {
	row, err := tx.User(checked.GUID)
	if errors.Is(err, store.ErrNotFound) || err == nil && row.PasswordHash != checked.PasswordHash {
		return row, identity.ErrWrongCredentials.Because("the user was deleted or the password changed during the login")
	}
	if err != nil {
		return row, err
	}
	return match.Admit(tx, row)
}

// MinPasswordLength is the least that [Repository.ChangePassword] takes, in characters.
const MinPasswordLength = 8

// ChangePassword is a local user's own change, proved by the old password, whose failures count as a login's do.
// It ends their sessions. A new password that is too short gives [ErrInvalidInput].
func (r *Repository) ChangePassword(ctx context.Context, name, oldPassword, newPassword string) (user User, err error) {
	login := contract.Login{Name: strings.TrimSpace(name), Password: oldPassword}
	if refusal, refused := login.Screen(); refused {
		return user, errorOf(refusal)
	}
	hash, err := localpassword.Hash(ctx, newPassword)
	if err != nil {
		return user, coded(err, ErrStorage)
	}
	checked, err := r.checkLocalUser(ctx, login)
	if err != nil {
		return user, coded(err, ErrStorage)
	}
	err = r.write(ctx, func(tx store.Tx) error {
		before, err := stillAdmitted(tx, checked)
		if err != nil {
			return err
		}
		if utf8.RuneCountInString(newPassword) < MinPasswordLength {
			return ErrInvalidInput.Because("the new password has fewer than %d characters", MinPasswordLength)
		}
		after := before
		after.PasswordHash, user = hash, r.userOf(before)
		if err := r.inside.EndSessions(tx, before.GUID, identity.PasswordChanged); err != nil {
			return err
		}
		return tx.UpdateUser(before, after)
	})
	return user, err
}

func checkLocalPassword(ctx context.Context, user store.User, password string) error {
	switch matches, err := localpassword.Matches(ctx, password, user.PasswordHash); {
	case err != nil || matches:
		return err
	case user.GUID == "":
		return ErrUserUnknown.Because("there is no such local user")
	case user.PasswordHash == "":
		return ErrWrongCredentials.Because("the user has no local password")
	}
	return ErrWrongCredentials.Because("wrong password")
}

// LoginAnonymous starts a session for the anonymous user of options.DeviceID, creating that user if need be.
// Whoever knows a device id is that user, so it must be hard to guess.
func (r *Repository) LoginAnonymous(ctx context.Context, options SessionOptions) (Session, error) {
	return r.logged(ctx, Local, "(anonymous)", options,
		func(ctx context.Context, _ AuthenticationType) (Session, error) {
			if !r.config.AnonymousUsers {
				return Session{}, ErrAuthenticationTypeNotFound.Because("anonymous users are turned off")
			}
			if options.DeviceID == "" {
				return Session{}, ErrIdentificationNotValid.Because("the device id is empty")
			}
			return r.startSession(ctx, store.Session{Type: Local}, options,
				func(tx store.Tx) (store.User, error) { return r.anonymousUser(tx, options.DeviceID) })
		})
}

func (r *Repository) anonymousUser(tx store.Tx, deviceID string) (store.User, error) {
	if err := tx.Lock(deviceID); err != nil {
		return store.User{}, err
	}
	users, err := tx.Users(store.ByDevice, identity.Digest(deviceID), "")
	if err != nil {
		return store.User{}, err
	}
	if len(users) > 0 {
		return users[0], access.KeptOut(users[0])
	}
	row := r.inside.NewUser()
	row.Type, row.Name, row.DeviceHash = Local, "anonymous-"+row.GUID, identity.Digest(deviceID)
	return row, tx.InsertUser(row)
}
