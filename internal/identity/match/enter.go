package match

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// Enter finds or makes the user of a person whom a source has vouched for, and stores what the source says. A refusal
// may come with changes that must stand, such as a block, so run Enter in [identity.Repository.Decide].
func (a Arrival) Enter(tx store.Tx, deviceID string) (store.User, error) {
	found, err := a.find(tx, deviceID)
	user := found.user
	if err != nil {
		return user, err
	}
	*audit.AccountIn(tx.Context()) = audit.Account{
		Name: cmp.Or(a.Name, user.Name, a.userName("")), ID: a.id(), GUID: user.GUID,
	}
	// A block or a reset at the source must be stored whatever else refuses this login.
	if user.GUID != "" && (a.changesBlock(user) || a.showsReset(user)) {
		if user, err = a.endSessionsAndLink(tx, user); err != nil {
			return user, err
		}
	}
	if err := cmp.Or(access.KeptOut(user), found.block, a.check()); err != nil {
		return user, err
	}
	if a.says(contract.PropertyMustChangePassword) && !a.says(contract.PropertyIsBlocked) {
		return user, identity.ErrPasswordMustChange.Because("%w", source.RefusedBy{
			Backend: a.account.Source, Cause: fmt.Errorf("the type %s has sent MustChangePassword", a.through.Name),
		})
	}
	if user, err = a.storeUser(tx, user, found.person, deviceID); err == nil && found.former.GUID != "" {
		err = DropLinks(a.rules, tx, found.former, a.replaces)
	}
	return user, cmp.Or(err, access.KeptOut(user)) // A new user may come blocked.
}

// finding is whom a login turns out to be.
type finding struct {
	// user has no GUID if the login would create one.
	user store.User
	// person has all the users of the person.
	person []store.User
	// former is the user that the type gave this person while it impersonated another type. The link will move.
	former store.User
	// block is that of another user who is, or may be, this person.
	block error
}

// find returns the person's user. A link decides, and GAM's rules run only without one.
func (a Arrival) find(tx store.Tx, deviceID string) (f finding, err error) {
	if err := tx.Lock(append(a.spellings(), a.account.ID, a.GUID, a.ExternalID, deviceID)...); err != nil {
		return f, err
	}
	if err := a.checkIssuer(tx); err != nil {
		return f, err
	}
	links, err := a.lookUp(tx)
	if err != nil {
		return f, err
	}
	if f.user, err = a.linkedUser(tx, links); err == nil && f.user.GUID == "" {
		err = a.findByRules(tx, links, &f)
	}
	if err != nil {
		return f, err
	}
	if f.user.GUID != "" {
		links.users = identity.WithUsers(links.users, f.user)
	}
	f.person, err = identity.UsersOfPerson(tx, links.users, a.account)
	byName := a.blockByName(tx, links)
	f.block = cmp.Or(access.Barred(slices.Concat(f.person, links.suspects)...), f.block, byName)
	return f, cmp.Or(err, identity.UnlessRefusal(byName))
}

func (a Arrival) findByRules(tx store.Tx, links linked, f *finding) error {
	if links.doubt != nil && !slices.ContainsFunc(links.users, a.IsLinkedTo) {
		return cmp.Or(access.Barred(links.suspects...), links.doubt)
	}
	f.former, _ = generic.Find(links.users, func(user store.User) bool {
		link, _ := user.Link(a.through.Name)
		return link.Person.Is(a.account)
	})
	candidates, err := a.candidates(tx)
	if f.block = access.KeptOut(f.former); err == nil && f.block == nil {
		f.user, err = a.match(candidates)
		f.block = a.blockAmong(candidates, f.user.GUID)
	}
	return err
}

// candidates returns each user who has something in common with the person.
func (a Arrival) candidates(tx store.Tx) (users []store.User, err error) {
	add := func(found []store.User, lookUpErr error) {
		users, err = identity.WithUsers(users, found...), cmp.Or(err, lookUpErr)
	}
	add(tx.Users(store.ByGUID, a.GUID, ""))
	add(tx.Users(store.ByExternalID, a.ExternalID, ""))
	add(tx.Users(store.ByExternalID, a.ExactID, ""))
	add(tx.UsersWithID(a.ExternalID))
	target, _ := a.rules.Type(a.through.Target)
	for _, account := range target.Chain.Accounts(a.ExternalID) {
		add(tx.UsersWithID(account.ID))
	}
	add(a.namesakes(tx))
	return users, err
}

// namesakes returns each user who has one of the person's names or emails.
func (a Arrival) namesakes(tx store.Tx) (users []store.User, err error) {
	for _, spelling := range a.spellings() {
		for _, index := range []store.UserIndex{store.ByEmail, store.ByName} {
			found, err := tx.Users(index, spelling, "")
			if err != nil {
				return nil, err
			}
			users = identity.WithUsers(users, found...)
		}
	}
	return users, nil
}

// storeUser overwrites, moves or creates the user, who gets the second factor of the person's other users.
func (a Arrival) storeUser(
	tx store.Tx, before store.User, person []store.User, deviceID string,
) (after store.User, err error) {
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
	after = identity.WithFactorOf(a.overwrite(after, current), person)
	if err := cmp.Or(access.KeptOut(before), identity.CheckUnique(tx, before, after)); err != nil {
		return after, a.withAdvice(err)
	}
	// An anonymous user's sessions were had without a password. Those of a replaced id are another person's.
	if before.DeviceHash != "" || slices.ContainsFunc(before.Links, func(link store.Link) bool {
		return a.replaces(link) && a.differsFrom(before, link)
	}) {
		if err := a.rules.EndSessions(tx, before.GUID, identity.LinkChanged); err != nil {
			return after, err
		}
	}
	if before.GUID == "" {
		return after, tx.InsertUser(after)
	}
	return after, a.rules.UpdateUser(tx, before, after)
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

// Admit is for a local login. It applies the block and the second factor of the person's other users. A source's last
// refusal holds even after that source has left the configuration.
func Admit(tx store.Tx, before store.User) (store.User, error) {
	person, err := identity.UsersOfPerson(tx, []store.User{before})
	if err := cmp.Or(err, access.KeptOut(before), access.Barred(person...)); err != nil {
		return before, err
	}
	if link, found := generic.Find(before.Links, func(link store.Link) bool { return link.Refused }); found {
		return before, identity.ErrUserInactive.Because("the type %s no longer admitted the user %s when it was last "+
			"asked; if the local password should work, run gambridge user unlink %[2]s %[1]s", link.Type, before.GUID)
	}
	after := identity.WithFactorOf(before, person)
	if after.SecondFactor.Since.Equal(before.SecondFactor.Since) {
		return before, nil
	}
	return after, tx.UpdateUser(before, after)
}

// User returns the user that a login of this person would become. That user has no GUID if the login would create one.
func (a Arrival) User(tx store.Tx) (store.User, error) {
	found, err := a.find(tx, "")
	return found.user, err
}

// LinkTo ties a user to the person without a login. If the user has no GUID, LinkTo creates one.
func (a Arrival) LinkTo(tx store.Tx, user store.User) (store.User, error) {
	switch {
	case user.GUID == "":
		return a.storeUser(tx, user, nil, "")
	case a.IsLinkedTo(user):
		return user, nil
	}
	linked := a.withLink(user, time.Time{})
	return linked, tx.UpdateUser(user, linked)
}
