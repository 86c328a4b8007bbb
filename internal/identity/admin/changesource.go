package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// usersPerChange keeps each transaction short, since logins wait behind it.
const usersPerChange = 500

// TrustSource accepts that a remote type's new issuer has the same people, under the same ids. It returns that issuer.
// If the configuration does not tell the issuer, the result is "", and the issuer of the next sign-in is accepted.
func (a Admin) TrustSource(ctx context.Context, name string) (issuer string, err error) {
	t, isConfigured := a.Type(strings.TrimPrefix(name, source.OfType("")))
	if !isConfigured || t.Chain != nil || t.Name == identity.Local {
		return "", identity.ErrInvalidInput.Because("%q is not the name of a type with a remote provider", name)
	}
	issuer = a.IssuerOf(source.OfType(t.Name))
	if err := a.Write(ctx, func(tx store.Tx) error {
		row, err := tx.Source(source.OfType(t.Name))
		if err != nil {
			return err
		}
		row.Issuer = issuer
		return tx.PutSource(row)
	}); err != nil {
		return "", err
	}
	a.Audit.InfoContext(ctx, "source changed", "action", "trust", "source", t.Name, "issuer", issuer)
	return issuer, nil
}

// RenameSource gives a source's links to another source, and returns how many there were. If RenameSource
// is cut short, running it again finishes the work.
func (a Admin) RenameSource(ctx context.Context, oldName, newName string) (links int, err error) {
	from, err := a.findSource(ctx, oldName)
	if err != nil {
		return 0, err
	}
	to, err := a.renamedTo(from, newName)
	if err != nil {
		return 0, err
	}
	if err := a.refuseMerge(ctx, from, to); err != nil {
		return 0, err
	}
	issuer := from.Issuer
	if _, isType := source.Name(to); !isType {
		issuer = "" // A backend has none.
	}
	if err := a.Write(ctx, func(tx store.Tx) error {
		row, err := tx.Source(to)
		if err != nil {
			return err
		}
		if row.HasLinks && issuer != "" && row.Issuer != issuer {
			return identity.ErrInvalidInput.Because("%s has links from another issuer than %s", newName, oldName)
		}
		row.Issuer = cmp.Or(issuer, row.Issuer)
		return tx.PutSource(row)
	}); err != nil {
		return 0, err
	}
	links, err = a.emptySource(ctx, from, func(tx store.Tx, before store.User) error {
		after := before
		after.Links = slices.Clone(before.Links)
		for i, link := range after.Links {
			if link.Person.Source == from.Name {
				after.Links[i] = a.movedTo(link, to)
			}
		}
		return tx.UpdateUser(before, after)
	})
	if links > 0 {
		a.Audit.InfoContext(ctx, "source changed", "action", "rename", "source", oldName, "to", newName, "links", links)
	}
	return links, err
}

// renamedTo returns the source with the new name. If a backend and a type have it, the source keeps its kind.
func (a Admin) renamedTo(from Source, newName string) (string, error) {
	found := slices.DeleteFunc(sourcesCalled(newName), func(name string) bool {
		return name == from.Name || !slices.Contains(a.Sources(), name)
	})
	oldName, isType := source.Name(from.Name)
	if len(found) == 0 && from.IsConfigured && newName != oldName && newName != "" {
		found = sourcesCalled(newName) // The configuration will be changed next.
	}
	switch {
	case len(found) == 0:
		return "", identity.ErrInvalidInput.Because("%q is no other backend or remote type of the configuration", newName)
	case isType:
		return found[len(found)-1], nil
	}
	return found[0], nil
}

func (a Admin) movedTo(link store.Link, to string) store.Link {
	at := a.Backends.Index(to)
	if _, isType := source.Name(to); at < 0 {
		link.Person.Source, link.Person.IsUUID = to, link.Person.IsUUID && !isType
		return link
	}
	id := link.Person.ID
	if link.Unproven { // The link holds a chain's code.
		id = strings.TrimPrefix(id, a.Backends[at].Prefix())
	}
	link.Person, link.Unproven = a.Backends[at].Account(id), false
	return link
}

// refuseMerge fails if one id has a different user at each source, since the two may be different people. A UUID or an
// unproven link may have a user in each type.
func (a Admin) refuseMerge(ctx context.Context, from Source, to string) error {
	return a.eachUserOf(ctx, from, a.Read, func(tx store.Tx, user store.User) error {
		for _, link := range user.Links {
			if link.Person.Source != from.Name {
				continue
			}
			moved := a.movedTo(link, to).Person
			others, err := tx.UsersWithID(moved.ID)
			if err != nil {
				return err
			}
			for _, other := range others {
				isRival := other.GUID != user.GUID && (other.Type == user.Type || !link.Unproven && !moved.IsUUID)
				if isRival && slices.Contains(other.Accounts(), moved) {
					return identity.ErrInvalidInput.Because("nothing was changed, because both sources have the id %q: "+
						"for the user %s (%s), and for the user %s (%s). If they are one person, delete the newer user",
						moved.ID, user.Name, user.GUID, other.Name, other.GUID)
				}
			}
		}
		return nil
	})
}

// Forgotten says what [Admin.ForgetSource] has done.
type Forgotten struct {
	Links int
	// Protected counts the users who are blocked, inactive or have a second factor. None of that reaches a
	// person who now gets a new user.
	Protected int
}

// ForgetSource deletes a source's links, and ends the sessions of their users. The users stay. If ForgetSource is cut
// short, running it again finishes the work.
func (a Admin) ForgetSource(ctx context.Context, name string) (done Forgotten, err error) {
	from, err := a.findSource(ctx, name)
	if err != nil {
		return done, err
	}
	protected := map[string]bool{}
	done.Links, err = a.emptySource(ctx, from, func(tx store.Tx, before store.User) error {
		isForgotten := func(link store.Link) bool { return link.Person.Source == from.Name }
		after := before.WithoutLinks(isForgotten)
		if slices.ContainsFunc(before.Links, func(link store.Link) bool {
			return isForgotten(link) && strings.EqualFold(link.ID, before.Name) && link.Name == "" && link.Login == ""
		}) {
			after.Name = before.GUID // The user was named by the id, which may now be another person's.
		}
		if before.Blocked || before.Inactive || !before.SecondFactor.Since.IsZero() {
			protected[before.GUID] = true
		}
		return cmp.Or(a.Rules.EndSessions(tx, before.GUID, identity.LinkChanged), tx.UpdateUser(before, after))
	})
	if done.Protected = len(protected); done.Links > 0 {
		a.Audit.InfoContext(ctx, "source changed", "action", "forget", "source", name, "links", done.Links)
	}
	return done, err
}

// emptySource calls change for each user of a source, and change must take the source's links from that user.
func (a Admin) emptySource(
	ctx context.Context, s Source, change func(store.Tx, store.User) error,
) (links int, err error) {
	if links, err = a.CountLinks(ctx, s); err != nil {
		return 0, err
	}
	if err := a.eachUserOf(ctx, s, a.Write, change); err != nil {
		return links, err
	}
	// A source that is gone loses its row, so that a later source of that name counts as new.
	return links, a.Write(ctx, func(tx store.Tx) error {
		row, err := tx.Source(s.Name)
		if err != nil || row.HasLinks {
			return err
		}
		if row.Issuer = a.IssuerOf(s.Name); s.IsConfigured {
			return tx.PutSource(row)
		}
		return tx.DeleteSource(s.Name)
	})
}

// eachUserOf visits the users of a source, a few in each call of run. run is Read or Write.
func (a Admin) eachUserOf(
	ctx context.Context, s Source,
	run func(context.Context, func(store.Tx) error) error, visit func(store.Tx, store.User) error,
) error {
	for last := ""; ; {
		var page []store.User
		if err := run(ctx, func(tx store.Tx) (err error) {
			page, err = tx.UsersOfSource(s.Name, last, usersPerChange)
			for i := 0; err == nil && i < len(page); i++ {
				err = visit(tx, page[i])
			}
			return err
		}); err != nil || len(page) == 0 {
			return err
		}
		last = page[len(page)-1].GUID
	}
}
