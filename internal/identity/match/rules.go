package match

import (
	"slices"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// rule says whether a user may be the person who arrives.
type rule func(a Arrival, user store.User) bool

// step looks for a user by one rule, among the users of one type.
type step struct {
	matches rule
	among   string
}

// stepsOf lists GAM's matching rules, in its order. X arrives, and impersonates Y or else is Y.
func stepsOf(t identity.Type) []step {
	y, x := t.Target, t.Name
	byEmail, byName, byTyped := rule(Arrival.hasEmailOf), rule(Arrival.hasNameOf), rule(Arrival.wasTypedFor)
	if t.MatchIDOnly {
		nobody := func(Arrival, store.User) bool { return false }
		byEmail, byName, byTyped = nobody, nobody, nobody
	}
	byGUID, byID := Arrival.hasGUIDOf, Arrival.hasExternalIDOf
	switch {
	case t.IsExternal:
		return []step{{byID, y}, {byEmail, y}, {byName, y}, {byTyped, y}, {byID, x}, {byEmail, x}, {byName, x}, {byTyped, x}}
	case t.Kind == identity.KindGAMRemote:
		return []step{{byGUID, y}, {byID, y}, {byEmail, y}, {byGUID, x}, {byID, x}, {byEmail, x}}
	}
	return []step{{byID, y}, {byID, x}, {byEmail, y}, {byEmail, x}}
}

// match applies GAM's rules to a person who has no link. users must hold all who have their GUID, id, email or name.
// If none fits, the user has no GUID.
func (a Arrival) match(users []store.User) (user store.User, err error) {
	users = slices.DeleteFunc(slices.Clone(users), a.isSomeoneElse)
	for _, s := range stepsOf(a.through) {
		matches := slices.DeleteFunc(slices.Clone(users), func(u store.User) bool {
			return u.Type != s.among || !s.matches(a, u)
		})
		if len(matches) > 1 {
			return user, identity.ErrIdentificationNotValid.Because("the users %s and %s both fit the external id %q; "+
				"clear it on one (gambridge user set --external-id)", matches[0].GUID, matches[1].GUID, a.ExternalID)
		}
		if len(matches) == 1 {
			return matches[0], nil
		}
	}
	return user, nil
}

// blockAmong returns the block of a user who was passed over but may be this person, such as one whom an
// administrator added and blocked in advance. That the rules prefer another user must not get round it.
func (a Arrival) blockAmong(users []store.User, chosen string) error {
	t := a.through
	for _, user := range users {
		isInReach := user.Type == t.Target || user.Type == t.Name
		if user.GUID == chosen || !isInReach || a.isSomeoneElse(user) {
			continue
		}
		_, isLinked := user.Link(t.Name)
		wasAddedForThem := user.Type == t.Name && !isLinked && a.isDescribedBy(user)
		resembles := a.hasGUIDOf(user) || a.hasExternalIDOf(user) || a.hasEmailOf(user) || t.IsExternal && a.hasNameOf(user)
		if err := access.KeptOut(user); err != nil && (wasAddedForThem || resembles) {
			return err
		}
	}
	return nil
}

// isSomeoneElse reports that a user cannot be this person, whatever they have in common.
func (a Arrival) isSomeoneElse(user store.User) bool {
	link, _ := user.Link(a.through.Name)
	switch {
	case user.DeviceHash != "":
		return true
	case !a.differsFrom(link), a.wasAssignedTo(user):
		return false
	}
	// Other services may change their ids, and GAM lets them. But a new id must not lift the old one's block.
	return a.through.IsDirect || link.IsGUID && a.GUID != "" || link.Blocked
}

func (a Arrival) differsFrom(link store.Link) bool {
	return link.ID != "" && a.id() != "" && link.ID != a.id()
}

// wasAssignedTo reports that an administrator has given the user this remote provider's id.
func (a Arrival) wasAssignedTo(user store.User) bool {
	return !a.through.IsExternal && a.ExternalID != "" && user.ExternalID == a.ExternalID && user.ExternalIDWriter == ""
}

func (a Arrival) hasGUIDOf(user store.User) bool { return user.GUID == a.GUID }

// hasExternalIDOf heeds who wrote the id, since two providers may give one id to different people.
func (a Arrival) hasExternalIDOf(user store.User) bool {
	isIDFrom := func(writer string) bool {
		link, _ := user.Link(writer)
		isVisible := user.ExternalIDWriter == writer && user.ExternalID == a.ExternalID
		return a.ExternalID != "" && (isVisible || link.ID == a.ExternalID)
	}
	return isIDFrom(a.through.Name) || !a.through.IsExternal && (isIDFrom(a.through.Target) || a.wasAssignedTo(user))
}

func (a Arrival) hasEmailOf(user store.User) bool {
	link, _ := user.Link(a.through.Name)
	sharesMailbox := a.through.IsExternal && a.differsFrom(link)
	return user.Email != "" && !user.EmailUnverified && !sharesMailbox && sameKey(user.Email, a.matchingEmail())
}

// hasNameOf passes over a name that someone could choose, and then wait for the person whose name it is.
func (a Arrival) hasNameOf(user store.User) bool {
	wasChosen := user.NameIsTyped || user.NameWriter != "" && user.NameWriter != a.through.Target
	return !wasChosen && sameKey(user.Name, a.matchingName())
}

// wasTypedFor lets a service that sends no id find its own user again, who was stored under what was typed.
func (a Arrival) wasTypedFor(user store.User) bool {
	link, isLinked := user.Link(a.through.Name)
	isOwn := isLinked && link.ID == "" && (link.Name == "" || sameKey(link.Name, a.Name))
	return isOwn && (sameKey(user.Name, a.userName("")) || a.typedEmail != "" && sameKey(user.Email, a.typedEmail))
}

// isDescribedBy takes any of the person's names, emails and ids, however little it could be trusted for a match.
func (a Arrival) isDescribedBy(user store.User) bool {
	return a.ExternalID != "" && user.ExternalID == a.ExternalID ||
		slices.ContainsFunc(a.spellings(), func(spelling string) bool {
			return sameKey(user.Name, spelling) || sameKey(user.Email, spelling)
		})
}

// spellings lists every name and email that the person comes with.
func (a Arrival) spellings() []string {
	spellings := []string{store.Key(a.Name), store.Key(a.Email), store.Key(a.typed()), store.Key(a.userName(""))}
	slices.Sort(spellings)
	return slices.DeleteFunc(slices.Compact(spellings), func(spelling string) bool {
		return spelling == "" || identity.CheckKeys(spelling) != nil
	})
}
