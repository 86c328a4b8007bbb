package admin

import (
	"context"
	"strings"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/match"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// SetLink makes a type's id lead to this user, in place of the id that they had. If another user has that link, it
// moves, with its block. A user who loses a link loses their sessions.
func (a Admin) SetLink(ctx context.Context, guid, authenticationType, id string) (store.User, error) {
	t, known := a.Type(authenticationType)
	link := store.Link{Type: t.Name, ID: id}
	if parsed, err := uuid.Parse(id); err == nil && t.Kind == identity.KindGAMRemote {
		link.ID, link.IsGUID = parsed.String(), true
	}
	switch {
	case !known || t.Name == identity.Local:
		return store.User{}, identity.ErrAuthenticationTypeNotFound.Because("there is no authentication type %q that has ids",
			authenticationType)
	case strings.TrimSpace(id) == "":
		return store.User{}, identity.ErrInvalidInput.Because("the id is empty")
	case identity.CheckKeys(id) != nil:
		return store.User{}, identity.CheckKeys(id)
	}
	return a.changeUser(ctx, "link", guid, []string{link.ID}, func(tx store.Tx, user store.User) error {
		if user.DeviceHash != "" || !a.MayBecome(t, user) {
			return identity.ErrInvalidInput.Because("logins through %s become %s users, and %s is not one",
				t.Name, t.Target, user.Name)
		}
		return moveLink(tx, user, link)
	})
}

func moveLink(tx store.Tx, user store.User, link store.Link) error {
	holders, err := tx.LinkedUsers(link.Type, link.ID)
	if err != nil || len(holders) > 0 && holders[0].GUID == user.GUID {
		return err
	}
	if len(holders) > 0 {
		link, _ = holders[0].Link(link.Type)
	}
	old, hadOne := user.Link(link.Type)
	link.Blocked = link.Blocked || old.Blocked
	if hadOne || link.Blocked {
		if _, err := tx.EndSessions(user.GUID); err != nil {
			return err
		}
	}
	return match.SaveUser(tx, user, user.WithoutLink(link.Type).WithLink(link))
}

// RemoveLink forgets how a type knows this user, and that type's block. It ends the user's sessions. The type's next
// login is matched by GAM's rules again.
func (a Admin) RemoveLink(ctx context.Context, guid, authenticationType string) (store.User, error) {
	return a.changeUser(ctx, "unlink", guid, nil, func(tx store.Tx, user store.User) error {
		if _, has := user.Link(authenticationType); !has {
			return identity.ErrInvalidInput.Because("%s has no link of the type %q", user.Name, authenticationType)
		}
		return match.DropLink(tx, user, authenticationType)
	})
}
