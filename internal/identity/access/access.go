// Package access decides whether a user may enter, and whether a session still holds.
package access

import (
	"errors"
	"slices"

	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Barred says why an administrator keeps out one of these users, who are all the same person.
func Barred(users ...store.User) error {
	for _, user := range users {
		switch {
		case user.Blocked:
			return identity.ErrUserBlocked.Because(
				"an administrator has blocked the user %s; see gambridge user unblock", user.GUID)
		case user.Inactive:
			return identity.ErrUserInactive.Because(
				"an administrator has deactivated the user %s; see gambridge user activate", user.GUID)
		}
	}
	return nil
}

// KeptOut says why the repository refuses a user whatever the password.
func KeptOut(row store.User) error {
	if err := Barred(row); err != nil {
		return err
	}
	if link, found := generic.Find(row.Links, func(link store.Link) bool { return link.Blocked }); found {
		return identity.ErrUserBlocked.Because("the type %s has sent IsBlocked for the user %s", link.Type, row.GUID)
	}
	return nil
}

// NeedsSecondFactor reports whether a login through this type needs a code. An enrolled user is asked through every
// type that takes a password, or the weakest type would decide.
func NeedsSecondFactor(r *identity.Repository, authenticationType string, user store.User) bool {
	t, _ := r.Type(authenticationType)
	if r.Secret == "" || !t.TakesPassword || user.DeviceHash != "" {
		return false
	}
	hasNamedRole := slices.ContainsFunc(r.SecondFactorRoles, func(name string) bool {
		role, _ := r.Roles.ByName(name)
		return slices.Contains(r.RolesOf(user), role)
	})
	return !user.SecondFactor.Since.IsZero() || hasNamedRole || t.RequiresSecondFactor
}

// IsOver reports whether a session and its grants have stopped working. That is also so once its type is taken out of
// the configuration, which is how an administrator distrusts a provider.
func IsOver(r *identity.Repository, row store.Session, user store.User) bool {
	_, configured := r.Type(row.Type)
	lacksSecondFactor := !row.SecondFactor && NeedsSecondFactor(r, row.Type, user)
	return row.Ended || !configured || lacksSecondFactor || KeptOut(user) != nil
}

// SessionInForce returns a session whose grants still work, even if it has expired.
func SessionInForce(r *identity.Repository, tx store.Tx, id string) (store.Session, store.User, error) {
	row, user, err := tx.Session(id)
	if errors.Is(err, store.ErrNotFound) || err == nil && IsOver(r, row, user) {
		err = identity.ErrSessionNotFound.Because("the session does not exist or was ended")
	}
	return row, user, err
}

// LiveSession returns the session of a token, if the token still signs its browser in.
func LiveSession(r *identity.Repository, tx store.Tx, token string) (store.Session, store.User, error) {
	row, user, err := SessionInForce(r, tx, identity.Digest(token))
	if err == nil && r.Now().UnixMilli() >= row.Expires {
		err = identity.ErrSessionExpired.Because("the session has expired")
	}
	return row, user, err
}
