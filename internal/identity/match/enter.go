package gamclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// enter finds or makes the user of a person whom a source has vouched for, and starts their session.
func (r *Repository) enter(ctx context.Context, a arrival, options SessionOptions) (session Session, err error) {
	err = r.decide(ctx, func(tx store.Tx) error {
		if err := tx.Lock(append(a.spellings(), a.GUID, a.ExternalID, options.DeviceID)...); err != nil {
			return err
		}
		user, others, err := r.findUser(tx, a)
		if err != nil {
			return err
		}
		*audit.AccountIn(ctx) = audit.Account{Name: cmp.Or(a.Name, user.Name, a.userName("")), ID: a.id(), GUID: user.GUID}
		// The block comes first, because it must be stored whatever else refuses this login.
		if user.GUID != "" {
			if user, err = r.storeBlock(tx, user, a); err != nil {
				return err
			}
		}
		if err := cmp.Or(keptOut(user), others, a.check()); err != nil {
			return err
		}
		if a.says(contract.PropertyMustChangePassword) && !a.says(contract.PropertyIsBlocked) {
			return ErrPasswordMustChange.Because("the type %s has sent MustChangePassword", a.through.Name)
		}
		if user, err = r.storeUser(tx, user, a, options.DeviceID); err != nil {
			return err
		}
		if err := keptOut(user); err != nil { // A new user who comes blocked.
			return err
		}
		session, err = r.startSession(tx, user, a.through.Name, a.ApplicationData, options)
		return err
	})
	return sessionIf(session, err)
}

// decide is write for work whose changes stand even if it then refuses. Only a failure of the database undoes them.
func (r *Repository) decide(ctx context.Context, work func(store.Tx) error) error {
	var outcome error
	err := r.write(ctx, func(tx store.Tx) error {
		outcome = work(tx)
		return unlessRefusal(outcome)
	})
	return cmp.Or(err, outcome)
}

// findUser returns the person's user, who has no GUID if there is none. A known link decides, and GAM's rules run
// only without one. block is that of another user who may be this person.
func (r *Repository) findUser(tx store.Tx, a arrival) (user store.User, block, err error) {
	linked, err := tx.LinkedUsers(a.through.Name, a.id())
	if err != nil {
		return user, nil, err
	}
	if len(linked) > 0 && r.config.mayEnter(a.through, linked[0]) {
		return linked[0], nil, nil
	}
	if len(linked) > 0 {
		block = keptOut(linked[0]) // The type no longer impersonates this user's. The link will move, but not past a block.
	}
	candidates, err := candidatesFor(tx, a)
	if err == nil && block == nil {
		user, err = a.match(candidates)
	}
	return user, cmp.Or(block, a.blockAmong(candidates, user.GUID)), err
}

// candidatesFor returns each user who has something in common with the person.
func candidatesFor(tx store.Tx, a arrival) (users []store.User, err error) {
	add := func(found []store.User, lookUpErr error) {
		err = cmp.Or(err, lookUpErr)
		for _, user := range found {
			if !slices.ContainsFunc(users, func(known store.User) bool { return known.GUID == user.GUID }) {
				users = append(users, user)
			}
		}
	}
	for _, among := range slices.Compact([]string{a.through.target(), a.through.Name}) {
		add(tx.Users(store.ByGUID, a.GUID, among))
		add(tx.Users(store.ByExternalID, a.ExternalID, among))
		add(tx.LinkedUsers(among, a.ExternalID))
		for _, spelling := range a.spellings() {
			add(tx.Users(store.ByEmail, spelling, among))
			add(tx.Users(store.ByName, spelling, among))
		}
	}
	return users, err
}

// storeBlock writes the source's word on its own block, if that has changed.
func (r *Repository) storeBlock(tx store.Tx, user store.User, a arrival) (store.User, error) {
	link := a.link(user, r.config.Now())
	if stored, _ := user.Link(link.Type); stored.Blocked == link.Blocked {
		return user, nil
	}
	if _, err := tx.EndSessions(user.GUID); err != nil {
		return user, err
	}
	return user.WithLink(link), saveUser(tx, user, user.WithLink(link))
}

// storeUser overwrites, moves or creates the user.
func (r *Repository) storeUser(
	tx store.Tx, before store.User, a arrival, deviceID string,
) (after store.User, err error) {
	after = before
	if before.GUID == "" {
		if before, after, err = r.newUser(tx, a, deviceID); err != nil {
			return after, err
		}
	}
	current := before.Name
	if before.DeviceHash != "" {
		current = ""
	}
	after = r.overwrite(after, current, a)
	if err := cmp.Or(keptOut(before), checkUnique(tx, after)); err != nil {
		return after, a.withAdvice(err)
	}
	if before.DeviceHash != "" {
		// These were had without a password, and must not become the real user's.
		if _, err := tx.EndSessions(before.GUID); err != nil {
			return after, err
		}
	}
	return after, saveUser(tx, before, after)
}

// newUser returns the device's anonymous user, or else a row that is not stored yet.
func (r *Repository) newUser(tx store.Tx, a arrival, deviceID string) (stored, row store.User, err error) {
	if a.GUID == "" && deviceID != "" {
		anonymous, err := tx.Users(store.ByDevice, digest(deviceID), "")
		if err != nil {
			return stored, row, err
		}
		if len(anonymous) > 0 {
			return anonymous[0], anonymous[0], nil
		}
	}
	holders, err := tx.Users(store.ByGUID, a.GUID, "")
	if len(holders) > 0 {
		err = ErrNameExists.Because(
			"the provider's GUID %s belongs to the %s user %s; impersonate that type, link that user "+
				"(gambridge user link), or delete them", a.GUID, holders[0].Type, holders[0].Name)
	}
	row = r.newRow()
	row.GUID = cmp.Or(a.GUID, row.GUID)
	return stored, row, err
}

func (a arrival) withAdvice(err error) error {
	clash, isCoded := errors.AsType[*Error](err)
	if !isCoded || clash.Code != ErrNameExists && clash.Code != ErrEmailExists {
		return err
	}
	advice := "change that user's name or email, or delete that user (gambridge user set, gambridge user delete)"
	if a.id() != "" {
		advice = fmt.Sprintf("if that is the same person, run gambridge user link USER %s %q; if not, %s",
			a.through.Name, a.id(), advice)
	}
	return clash.Code.Because("%w; %s", clash.Cause, advice)
}
