package match

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Enter finds or makes the user of a person whom a source has vouched for, and stores what the source says. A refusal
// may come with changes that must stand, such as a block, so run Enter in [identity.Repository.Decide].
func (a Arrival) Enter(tx store.Tx, deviceID string) (store.User, error) {
	if err := tx.Lock(append(a.spellings(), a.GUID, a.ExternalID, deviceID)...); err != nil {
		return store.User{}, err
	}
	user, othersBlock, err := a.findUser(tx)
	if err != nil {
		return user, err
	}
	*audit.AccountIn(tx.Context()) = audit.Account{
		Name: cmp.Or(a.Name, user.Name, a.userName("")), ID: a.id(), GUID: user.GUID,
	}
	// The block comes first, because it must be stored whatever else refuses this login.
	if user.GUID != "" {
		if user, err = a.storeBlock(tx, user); err != nil {
			return user, err
		}
	}
	if err := cmp.Or(access.KeptOut(user), othersBlock, a.check()); err != nil {
		return user, err
	}
	if a.says(contract.PropertyMustChangePassword) && !a.says(contract.PropertyIsBlocked) {
		return user, identity.ErrPasswordMustChange.Because("the type %s has sent MustChangePassword", a.through.Name)
	}
	user, err = a.storeUser(tx, user, deviceID)
	return user, cmp.Or(err, access.KeptOut(user)) // A new user may come blocked.
}

// findUser returns the person's user, who has no GUID if there is none. A known link decides, and GAM's rules run
// only without one. block is that of another user who may be this person.
func (a Arrival) findUser(tx store.Tx) (user store.User, block, err error) {
	linked, err := tx.LinkedUsers(a.through.Name, a.id())
	if err != nil {
		return user, nil, err
	}
	if len(linked) > 0 && a.rules.MayBecome(a.through, linked[0]) {
		return linked[0], nil, nil
	}
	if len(linked) > 0 {
		// The type no longer impersonates this user's type. The link will move, but not past a block.
		block = access.KeptOut(linked[0])
	}
	candidates, err := candidatesFor(tx, a)
	if err == nil && block == nil {
		user, err = a.match(candidates)
	}
	return user, cmp.Or(block, a.blockAmong(candidates, user.GUID)), err
}

// candidatesFor returns each user who has something in common with the person.
func candidatesFor(tx store.Tx, a Arrival) (users []store.User, err error) {
	add := func(found []store.User, lookUpErr error) {
		err = cmp.Or(err, lookUpErr)
		for _, user := range found {
			if !slices.ContainsFunc(users, func(known store.User) bool { return known.GUID == user.GUID }) {
				users = append(users, user)
			}
		}
	}
	for _, among := range slices.Compact([]string{a.through.Target, a.through.Name}) {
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
func (a Arrival) storeBlock(tx store.Tx, user store.User) (store.User, error) {
	link := a.link(user, a.rules.Now())
	if stored, _ := user.Link(link.Type); stored.Blocked == link.Blocked {
		return user, nil
	}
	if _, err := tx.EndSessions(user.GUID); err != nil {
		return user, err
	}
	return user.WithLink(link), SaveUser(tx, user, user.WithLink(link))
}

// storeUser overwrites, moves or creates the user.
func (a Arrival) storeUser(tx store.Tx, before store.User, deviceID string) (after store.User, err error) {
	after = before
	if before.GUID == "" {
		if before, after, err = a.newUser(tx, deviceID); err != nil {
			return after, err
		}
	}
	current := before.Name
	if before.DeviceHash != "" {
		current = ""
	}
	after = a.overwrite(after, current)
	if err := cmp.Or(access.KeptOut(before), identity.CheckUnique(tx, after)); err != nil {
		return after, a.withAdvice(err)
	}
	if before.DeviceHash != "" {
		// These were had without a password, and must not become the real user's.
		if _, err := tx.EndSessions(before.GUID); err != nil {
			return after, err
		}
	}
	return after, SaveUser(tx, before, after)
}

// newUser returns the device's anonymous user, or else a row that is not stored yet.
func (a Arrival) newUser(tx store.Tx, deviceID string) (stored, row store.User, err error) {
	if a.GUID == "" && deviceID != "" {
		anonymous, err := tx.Users(store.ByDevice, identity.Digest(deviceID), "")
		if err != nil {
			return stored, row, err
		}
		if len(anonymous) > 0 {
			return anonymous[0], anonymous[0], nil
		}
	}
	holders, err := tx.Users(store.ByGUID, a.GUID, "")
	if len(holders) > 0 {
		err = identity.ErrNameExists.Because(
			"the provider's GUID %s belongs to the %s user %s; impersonate that type, link that user "+
				"(gambridge user link), or delete them", a.GUID, holders[0].Type, holders[0].Name)
	}
	row = a.rules.NewUser()
	row.GUID = cmp.Or(a.GUID, row.GUID)
	return stored, row, err
}

func (a Arrival) withAdvice(err error) error {
	clash, isCoded := errors.AsType[*identity.Error](err)
	if !isCoded || clash.Code != identity.ErrNameExists && clash.Code != identity.ErrEmailExists {
		return err
	}
	advice := "change that user's name or email, or delete that user (gambridge user set, gambridge user delete)"
	if a.id() != "" {
		advice = fmt.Sprintf("if that is the same person, run gambridge user link USER %s %q; if not, %s",
			a.through.Name, a.id(), advice)
	}
	return clash.Code.Because("%w; %s", clash.Cause, advice)
}
