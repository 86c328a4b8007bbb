package admin

import (
	"context"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/match"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// SetLink makes a type's id lead to this user, in place of the id that they had. If another user has that link, it
// moves, and that user's block is copied. So is their second factor, if the link was their only way in.
// A user who loses a link loses their sessions.
func (a Admin) SetLink(ctx context.Context, guid, authenticationType, id string) (store.User, error) {
	t, known := a.Type(authenticationType)
	link := store.Link{Type: t.Name, ID: id}
	if parsed, err := uuid.Parse(id); err == nil && t.Kind == identity.KindGAMRemote {
		link.ID, link.IsGUID = parsed.String(), true
	}
	link.Person = source.Account{Source: source.OfType(t.Name), ID: link.ID}
	accounts := t.Chain.Accounts(id)
	switch {
	case !known || t.Name == identity.Local:
		return store.User{}, identity.ErrAuthenticationTypeNotFound.Because("there is no authentication type %q that has ids",
			authenticationType)
	case strings.TrimSpace(id) == "":
		return store.User{}, identity.ErrInvalidInput.Because("the id is empty")
	case identity.CheckKeys(id) != nil:
		return store.User{}, identity.CheckKeys(id)
	case len(accounts) > 0:
		link.Person = accounts[0]
	case t.Chain != nil:
		return store.User{}, identity.ErrInvalidInput.Because("no backend of %s gives the id %q; it may need a prefix, "+
			"such as %q", t.Name, id, t.Chain[0].Prefix())
	}
	return a.changeUser(ctx, "link", guid, []string{link.Person.ID}, func(tx store.Tx, user store.User) error {
		if user.DeviceHash != "" || !a.MayBecome(t, user) {
			return identity.ErrInvalidInput.Because("logins through %s become %s users, and %s is not one",
				t.Name, t.Target, user.Name)
		}
		return a.moveLink(tx, t, user, link)
	})
}

// moveLink takes the person from every user whom the type's logins could become, and gives them to this user.
func (a Admin) moveLink(tx store.Tx, t identity.Type, user store.User, link store.Link) error {
	isMoved := func(old store.Link) bool {
		return old.Person.Is(link.Person) || old.Unproven && old.Type == t.Name && strings.EqualFold(old.ID, link.ID)
	}
	var holders []store.User
	for _, id := range []string{link.Person.ID, link.ID, strings.ToLower(link.ID)} {
		found, err := tx.UsersWithID(id)
		if err != nil {
			return err
		}
		holders = identity.WithUsers(holders, found...)
	}
	after := user
	for _, holder := range holders {
		old, has := generic.Find(holder.Links, isMoved)
		_, isConfigured := a.Type(holder.Type)
		if !has || isConfigured && !a.MayBecome(t, holder) && old.Type != t.Name {
			continue // Another type keeps a user of its own for this person.
		}
		link.Login, link.Name, link.Parameters = old.Login, old.Name, old.Parameters
		state := holder
		if holder.PasswordHash != "" || len(holder.WithoutLinks(isMoved).Links) > 0 {
			state.SecondFactor = store.SecondFactor{} // Someone else may have enrolled, through another way in.
		}
		link.Blocked, after = link.Blocked || old.Blocked, withStateOf(after, state)
		if holder.GUID != user.GUID {
			if err := match.DropLinks(&a.Rules, tx, holder, isMoved); err != nil {
				return err
			}
		}
	}
	old, hadOne := user.Link(t.Name)
	isNew := !old.Person.Is(link.Person) || old.Unproven
	if link.Blocked = link.Blocked || old.Blocked; isNew {
		after = after.WithoutLinks(isKnownThrough(user, t.Name)).WithLink(link)
	}
	if hadOne && isNew || access.KeptOut(after) != nil {
		if err := a.Rules.EndSessions(tx, user.GUID, identity.LinkChanged); err != nil {
			return err
		}
	}
	return tx.UpdateUser(user, after)
}

// isKnownThrough selects a user's links of one type, and the links of other types to the same people.
func isKnownThrough(user store.User, authenticationType string) func(store.Link) bool {
	return func(link store.Link) bool {
		return link.Type == authenticationType || slices.ContainsFunc(user.Links, func(own store.Link) bool {
			return own.Type == authenticationType && own.Person.Is(link.Person)
		})
	}
}

// RemoveLink forgets how a type knows this user, and that type's block. It ends the user's sessions. The type's next
// login is matched by GAM's rules again.
func (a Admin) RemoveLink(ctx context.Context, guid, authenticationType string) (store.User, error) {
	return a.changeUser(ctx, "unlink", guid, nil, func(tx store.Tx, user store.User) error {
		if _, has := user.Link(authenticationType); !has {
			return identity.ErrInvalidInput.Because("%s has no link of the type %q", user.Name, authenticationType)
		}
		return match.DropLinks(&a.Rules, tx, user, isKnownThrough(user, authenticationType))
	})
}
