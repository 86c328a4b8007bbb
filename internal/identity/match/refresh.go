package match

import (
	"cmp"
	"errors"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Refresh applies a source's answer to a recheck of the link asked. refusal is nil if the source still admits the
// person. Refresh returns why it ended the user's sessions, or why it kept their old name and email.
func (a Arrival) Refresh(tx store.Tx, guid string, asked store.Link, refusal error) (ended, kept, err error) {
	if err := tx.Lock(a.spellings()...); err != nil {
		return nil, nil, err
	}
	users, err := tx.Users(store.ByGUID, guid, "")
	if err != nil || len(users) == 0 {
		return nil, nil, err
	}
	user := users[0]
	link, _ := user.Link(asked.Type)
	if link.ID != asked.ID {
		return nil, nil, nil // An administrator has moved the link, which has ended the sessions.
	}
	if ended = cmp.Or(refusal, a.check()); a.says(contract.PropertyIsBlocked) {
		user, err = a.storeBlock(tx, user)
		return access.KeptOut(user), nil, err
	}
	if ended != nil {
		_, err = tx.EndSessions(guid)
		return ended, nil, err
	}
	if !link.Confirmed.Equal(asked.Confirmed) {
		return nil, nil, nil // A login or another instance has had an answer meanwhile, which this one must not undo.
	}
	kept, err = a.refreshUser(tx, user)
	return nil, kept, err
}

// refreshUser updates the roles and the profile even if the new name or email belongs to someone else.
func (a Arrival) refreshUser(tx store.Tx, before store.User) (clash, err error) {
	after := a.overwrite(before, before.Name)
	after.Type = before.Type
	err = identity.CheckUnique(tx, after)
	if errors.Is(err, identity.ErrNameExists) || errors.Is(err, identity.ErrEmailExists) {
		after.Name, after.NameWriter, after.NameIsTyped = before.Name, before.NameWriter, before.NameIsTyped
		after.Email, after.EmailUnverified, after.EmailSince = before.Email, before.EmailUnverified, before.EmailSince
		clash, err = err, nil
	}
	if err != nil {
		return nil, err
	}
	return clash, tx.UpdateUser(before, after)
}
