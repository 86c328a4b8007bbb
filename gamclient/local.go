package gamclient

import (
	"cmp"
	"context"
	"errors"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient/internal/store"
)

func (r *Repository) loginLocal(ctx context.Context, t AuthenticationType, login contract.Login, options SessionOptions) (session Session, err error) {
	users, err := r.typedAs(ctx, login.Name, Local)
	if err != nil {
		return Session{}, err
	}
	if len(users) > 1 {
		return Session{}, ErrIdentificationNotValid.Because("it is the name of %s and the email of %s; change one", users[0].GUID, users[1].GUID)
	}
	var checked store.User
	if len(users) == 1 {
		checked = users[0]
	}
	attempt := r.lockingAttempt(ctx, t, login)
	attempt.User = func(context.Context) (string, error) { return checked.GUID, nil }
	if err := guarded(ctx, attempt, func() error {
		return checkLocalPassword(ctx, checked, login.Password)
	}); err != nil {
		return Session{}, err
	}
	err = r.write(ctx, func(tx store.Tx) error {
		row, err := tx.User(checked.GUID)
		if errors.Is(err, store.ErrNotFound) || err == nil && row.PasswordHash != checked.PasswordHash {
			return ErrWrongCredentials.Because("the user was deleted or the password changed during the login")
		}
		if err := cmp.Or(err, keptOut(row)); err != nil {
			return err
		}
		session, err = r.startSession(tx, row, Local, "", options)
		return err
	})
	return sessionIf(session, err)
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
