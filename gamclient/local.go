package gamclient

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"unicode/utf8"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity/store"
)

func (r *Repository) loginLocal(
	ctx context.Context, login contract.Login, options SessionOptions,
) (session Session, err error) {
	err = r.asLocalUser(ctx, login, func(tx store.Tx, user store.User) (err error) {
		session, err = r.startSession(tx, user, Local, "", options)
		return err
	})
	return sessionIf(session, err)
}

// asLocalUser checks the password, and runs work on the user as they then are.
func (r *Repository) asLocalUser(
	ctx context.Context, login contract.Login, work func(store.Tx, store.User) error,
) error {
	users, err := r.typedAs(ctx, login.Name, Local)
	if err != nil {
		return err
	}
	if len(users) > 1 {
		return ErrIdentificationNotValid.Because("it is the name of %s and the email of %s; change one",
			users[0].GUID, users[1].GUID)
	}
	var checked store.User
	if len(users) == 1 {
		checked = users[0]
		*audit.AccountIn(ctx) = audit.Account{Name: checked.Name, GUID: checked.GUID}
	}
	attempt := r.lockingAttempt(ctx, AuthenticationType{Name: Local}, login)
	attempt.User = func(context.Context) (string, error) { return checked.GUID, nil }
	if err := guarded(ctx, attempt, func() error {
		return checkLocalPassword(ctx, checked, login.Password)
	}); err != nil {
		return err
	}
	return r.decide(ctx, func(tx store.Tx) error {
		row, err := tx.User(checked.GUID)
		if errors.Is(err, store.ErrNotFound) || err == nil && row.PasswordHash != checked.PasswordHash {
			return ErrWrongCredentials.Because("the user was deleted or the password changed during the login")
		}
		if err := cmp.Or(err, keptOut(row)); err != nil {
			return err
		}
		return work(tx, row)
	})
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
	hash, err := hashPassword(ctx, newPassword)
	if err != nil {
		return user, coded(err, ErrStorage)
	}
	err = r.asLocalUser(ctx, login, func(tx store.Tx, before store.User) error {
		if utf8.RuneCountInString(newPassword) < MinPasswordLength {
			return ErrInvalidInput.Because("the new password has fewer than %d characters", MinPasswordLength)
		}
		after := before
		after.PasswordHash, user = hash, r.userOf(before)
		if _, err := tx.EndSessions(before.GUID); err != nil {
			return err
		}
		return tx.UpdateUser(before, after)
	})
	return user, coded(err, ErrStorage)
}

func checkLocalPassword(ctx context.Context, user store.User, password string) error {
	switch matches, err := passwordMatches(ctx, password, user.PasswordHash); {
	case err != nil || matches:
		return err
	case user.GUID == "":
		return ErrUserUnknown.Because("there is no such local user")
	case user.PasswordHash == "":
		return ErrWrongCredentials.Because("the user has no local password")
	}
	return ErrWrongCredentials.Because("wrong password")
}
