package match

import (
	"cmp"
	"errors"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Refreshed says what a recheck has led to.
type Refreshed struct {
	// Refusal says why the person is no longer admitted. The user's sessions have then ended.
	Refusal error
	// WasReset says that the user's sessions have ended because the password was replaced.
	WasReset bool
	// Clash says why the user has kept their old name and email.
	Clash error
}

// Refresh applies a source's answer to a recheck of the link asked. refusal is nil if the source still admits the
// person.
func (a Arrival) Refresh(tx store.Tx, guid string, asked store.Link, refusal error) (done Refreshed, err error) {
	if err := tx.Lock(a.spellings()...); err != nil {
		return done, err
	}
	users, err := tx.Users(store.ByGUID, guid, "")
	if err != nil || len(users) == 0 {
		return done, err
	}
	user := users[0]
	link, isThere := generic.Find(user.Links, func(link store.Link) bool {
		return link.Type == asked.Type && link.Person == asked.Person
	})
	if !isThere {
		return done, nil // A login has completed the link, or an administrator has moved it and so ended the sessions.
	}
	if refusal == nil && link.Unproven && a.contradicts(user, link) {
		refusal = identity.ErrIdentificationNotValid.Because("the id %q now has another name and email", link.ID)
	}
	if refusal == nil && a.says(contract.PropertyIsBlocked) {
		user, err = a.endSessionsAndLink(tx, user)
		return Refreshed{Refusal: access.KeptOut(user)}, err
	}
	person, err := identity.UsersOfPerson(tx, users)
	if err != nil {
		return done, err
	}
	if done.Refusal = cmp.Or(refusal, a.check(), access.Barred(person...)); done.Refusal != nil {
		if err := a.rules.EndSessions(tx, guid, identity.SourceRefused); err != nil || refusal == nil {
			return done, err
		}
		link.Refused = true // Only the source's own refusal is stored.
		return done, tx.UpdateUser(user, user.WithLink(link))
	}
	if !link.Confirmed.Equal(asked.Confirmed) || link.Password != asked.Password {
		return done, nil // A login or another instance has had an answer meanwhile, which this one must not undo.
	}
	if done.WasReset = a.showsReset(user); done.WasReset {
		if err := a.rules.EndSessions(tx, guid, identity.PasswordChanged); err != nil {
			return done, err
		}
	}
	done.Clash, err = a.refreshUser(tx, user, person)
	return done, err
}

// refreshUser updates the roles and the profile even if the new name or email belongs to someone else.
func (a Arrival) refreshUser(tx store.Tx, before store.User, person []store.User) (clash, err error) {
	after := identity.WithFactorOf(a.overwrite(before, before.Name), person)
	after.Type = before.Type
	err = identity.CheckUnique(tx, before, after)
	if errors.Is(err, identity.ErrNameExists) || errors.Is(err, identity.ErrEmailExists) {
		after.Name, after.NameWriter, after.NameIsTyped = before.Name, before.NameWriter, before.NameIsTyped
		after.NameSince = before.NameSince
		after.Email, after.EmailUnverified, after.EmailSince = before.Email, before.EmailUnverified, before.EmailSince
		clash, err = err, nil
	}
	if err != nil {
		return nil, err
	}
	return clash, a.rules.UpdateUser(tx, before, after)
}
