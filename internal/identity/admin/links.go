package gamclient

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Link is how one authentication type knows a user. A login with that id leads to that user and to no other.
type Link struct {
	AuthenticationType string
	// ID is the source's id, or a remote GAM's GUID. It is empty if the source sends none.
	ID string
	// Blocked says that the source has sent IsBlocked.
	Blocked bool
	// Confirmed is when the source last vouched for the person. It is zero if that is not known.
	Confirmed time.Time
}

// link returns the user's link of this type as it now stands.
func (a arrival) link(user store.User, now time.Time) store.Link {
	link, _ := user.Link(a.through.Name)
	// A login that tells less than an earlier one, under narrower scopes, leaves the id alone.
	if a.GUID != "" || a.ExternalID != "" && !link.IsGUID {
		link.ID, link.IsGUID = a.id(), a.GUID != ""
	}
	link.Blocked, link.Confirmed = a.says(contract.PropertyIsBlocked), now.UTC()
	link.Name, link.Account = a.Name, cmp.Or(a.account, link.Account)
	if link.Login, link.Parameters = a.typed(), nil; a.through.isDirect() {
		for _, parameter := range a.parameters {
			link.Parameters = append(link.Parameters, store.Property(parameter))
		}
	}
	return link
}

// saveUser inserts a user if before has no GUID. It takes each new id from whoever had that link, and ends the
// sessions of the id that it replaces.
func saveUser(tx store.Tx, before, after store.User) error {
	for _, link := range after.Links {
		old, _ := before.Link(link.Type)
		if old.ID == link.ID {
			continue
		}
		// A GUID beside the known external id is the same person. So is a service's echo of the name in other capitals.
		isEcho := strings.EqualFold(old.ID, link.ID) && strings.EqualFold(link.ID, link.Login)
		isSamePerson := isEcho || link.IsGUID && !old.IsGUID && after.ExternalID == old.ID
		if old.ID != "" && !isSamePerson {
			if _, err := tx.EndSessions(before.GUID); err != nil {
				return err
			}
		}
		holders, err := tx.LinkedUsers(link.Type, link.ID)
		if err == nil && len(holders) > 0 {
			err = dropLink(tx, holders[0], link.Type)
		}
		if err != nil {
			return err
		}
	}
	if before.GUID == "" {
		return tx.InsertUser(after)
	}
	return tx.UpdateUser(before, after)
}

// dropLink ends the user's sessions, since some may be those of the person whom the link stood for.
func dropLink(tx store.Tx, user store.User, authenticationType string) error {
	if _, err := tx.EndSessions(user.GUID); err != nil {
		return err
	}
	return tx.UpdateUser(user, user.WithoutLink(authenticationType))
}

// SetLink makes a type's id lead to this user, in place of the id that they had. If another user has that link, it
// moves, with its block. A user who loses a link loses their sessions.
func (r *Repository) SetLink(ctx context.Context, guid, authenticationType, id string) (User, error) {
	t, known := r.config.authenticationType(authenticationType)
	link := store.Link{Type: t.Name, ID: id}
	if parsed, err := uuid.Parse(id); err == nil && t.Kind == KindGAMRemote {
		link.ID, link.IsGUID = parsed.String(), true
	}
	switch {
	case !known || t.Name == Local:
		return User{}, ErrAuthenticationTypeNotFound.Because("there is no authentication type %q that has ids",
			authenticationType)
	case strings.TrimSpace(id) == "":
		return User{}, ErrInvalidInput.Because("the id is empty")
	case checkKeys(id) != nil:
		return User{}, checkKeys(id)
	}
	return r.changeAndShow(ctx, guid, func(tx store.Tx) error {
		if err := tx.Lock(link.ID); err != nil {
			return err
		}
		user, err := existingUser(tx, guid)
		if err != nil {
			return err
		}
		if user.DeviceHash != "" || !r.config.mayEnter(t, user) {
			return ErrInvalidInput.Because("logins through %s become %s users, and %s is not one", t.Name, t.target(), user.Name)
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
	return saveUser(tx, user, user.WithoutLink(link.Type).WithLink(link))
}

// RemoveLink forgets how a type knows this user, and that type's block. It ends the user's sessions. The type's next
// login is matched by GAM's rules again.
func (r *Repository) RemoveLink(ctx context.Context, guid, authenticationType string) (User, error) {
	return r.changeAndShow(ctx, guid, func(tx store.Tx) error {
		user, err := existingUser(tx, guid)
		if err != nil {
			return err
		}
		if _, has := user.Link(authenticationType); !has {
			return ErrInvalidInput.Because("%s has no link of the type %q", user.Name, authenticationType)
		}
		return dropLink(tx, user, authenticationType)
	})
}

// EndLinkedSessions ends the sessions of the user whom a type knows by this id, if there is one.
func (r *Repository) EndLinkedSessions(ctx context.Context, authenticationType, id string) error {
	return r.write(ctx, func(tx store.Tx) error {
		users, err := tx.LinkedUsers(authenticationType, id)
		if err == nil && len(users) > 0 {
			_, err = tx.EndSessions(users[0].GUID)
		}
		return err
	})
}

func (r *Repository) changeAndShow(ctx context.Context, guid string, change func(store.Tx) error) (User, error) {
	var row store.User
	if err := r.write(ctx, func(tx store.Tx) (err error) {
		if err = change(tx); err == nil {
			row, err = tx.User(guid)
		}
		return err
	}); err != nil {
		return User{}, err
	}
	return r.userOf(row), nil
}
