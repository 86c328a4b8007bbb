package match

import (
	"cmp"
	"slices"
	"strings"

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
	byGUID, byID := rule(Arrival.mayTakeByGUID), rule(Arrival.mayTakeByID)
	if t.MatchIDOnly {
		nobody := func(Arrival, store.User) bool { return false }
		byGUID, byID, byEmail, byName, byTyped = nobody, Arrival.isKnownByID, nobody, nobody, nobody
	}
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
			return a.typeOf(u) != s.among || !s.matches(a, u)
		})
		if len(matches) > 1 {
			return user, identity.ErrIdentificationNotValid.Because("the users %s and %s both fit the external id %q; "+
				"clear it on one (gambridge user set --external-id)", matches[0].GUID, matches[1].GUID, a.ExternalID)
		}
		if len(matches) == 1 {
			return matches[0], nil
		}
	}
	for _, other := range users {
		if a.isInReach(other) && a.hasOtherEmailThan(other) && (a.hasGUIDOf(other) || a.hasTargetsIDOf(other)) {
			return user, identity.ErrIdentificationNotValid.Because("the user %s (%s) has the id that %s has sent, but "+
				"another email; run gambridge user link USER %[3]s %q, with that user if it is the same person, "+
				"and else with a new one from gambridge user add", other.Name, other.GUID, a.through.Name, a.id())
		}
	}
	return user, nil
}

// typeOf returns a user's type. If that type is no longer configured, the user belongs to the impersonated type
// that now has their source. So renaming a type takes no user from it.
func (a Arrival) typeOf(user store.User) string {
	_, isConfigured := a.rules.Type(user.Type)
	target, _ := a.rules.Type(a.through.Target)
	if !isConfigured && target.Name != a.through.Name && slices.ContainsFunc(user.Links, target.HasSourceOf) {
		return target.Name
	}
	return user.Type
}

func (a Arrival) isInReach(user store.User) bool {
	return a.typeOf(user) == a.through.Target || user.Type == a.through.Name
}

// blockAmong returns the block of a user who was passed over but may be this person, such as one whom an
// administrator added and blocked in advance. That the rules prefer another user must not get round it.
func (a Arrival) blockAmong(users []store.User, chosen string) error {
	t := a.through
	for _, user := range users {
		// A user without links whose type is gone may have been added for this type, under its old name.
		_, isConfigured := a.rules.Type(user.Type)
		mayBeOwn := user.Type == t.Name || !isConfigured && len(user.Links) == 0
		if user.GUID == chosen || !mayBeOwn && !a.isInReach(user) || a.isSomeoneElse(user) {
			continue
		}
		_, isLinked := user.Link(t.Name)
		wasAddedForThem := mayBeOwn && !isLinked && a.isDescribedBy(user)
		resembles := a.mayTakeByGUID(user) || a.mayTakeByID(user) || a.hasEmailOf(user) || t.IsExternal && a.hasNameOf(user)
		if err := access.KeptOut(user); err != nil && (wasAddedForThem || resembles) {
			return err
		}
	}
	return nil
}

// isSomeoneElse reports that a user cannot be this person, whatever they have in common. Two ids of one source are two
// people, and so are two accounts that one type can reach.
func (a Arrival) isSomeoneElse(user store.User) bool {
	return user.DeviceHash != "" || !a.wasAssignedTo(user) && slices.ContainsFunc(user.Links, func(link store.Link) bool {
		return (link.Type == a.through.Name || a.through.HasSourceOf(link)) && a.differsFrom(user, link)
	})
}

// differsFrom reports that one of a user's links has another id than the person. A remote GAM sends a GUID, an
// external id or both, depending on the scopes. Only ids of one kind are compared.
func (a Arrival) differsFrom(user store.User, link store.Link) bool {
	isEcho := !a.through.IsDirect && strings.EqualFold(link.ID, link.Login) && strings.EqualFold(link.ID, a.typed()) &&
		strings.EqualFold(link.ID, a.id())
	switch {
	case link.ID == "" || a.id() == "" || link.Person.Is(a.account):
		return false
	case a.mayComplete(link):
		return a.contradicts(user, link)
	case link.Person.Source != a.account.Source:
		return true
	case isEcho: // The service has no ids, and sends back what was typed, in any capitals.
		return false
	case link.IsGUID && a.GUID == "":
		return user.ExternalIDWriter == link.Type && user.ExternalID != "" && user.ExternalID != a.ExternalID
	case !link.IsGUID && a.GUID != "":
		return a.ExternalID != "" && a.ExternalID != link.ID
	}
	return true
}

// wasAssignedTo reports that an administrator has given the user this remote provider's id.
func (a Arrival) wasAssignedTo(user store.User) bool {
	hasID := user.ExternalID != "" && (user.ExternalID == a.ExternalID || user.ExternalID == a.ExactID)
	return !a.through.IsExternal && hasID && user.ExternalIDWriter == ""
}

// isKnownByID reports that an administrator, or this same source, has given the user the person's external id.
func (a Arrival) isKnownByID(user store.User) bool {
	// A chain's ids depend on its order, and a SAML id that is shown has lost its capitals.
	isExact := a.through.Chain == nil && cmp.Or(a.ExactID, a.ExternalID) == a.ExternalID
	return a.wasAssignedTo(user) || isExact && a.hasIDFrom(a.through.Name, user)
}

// hasIDFrom heeds who wrote the id, since two providers may give one id to different people.
func (a Arrival) hasIDFrom(writer string, user store.User) bool {
	link, _ := user.Link(writer)
	isVisible := user.ExternalIDWriter == writer && user.ExternalID == a.ExternalID
	return a.ExternalID != "" && (isVisible || link.ID == a.ExternalID)
}

// hasTargetsIDOf is GAM's rule that a remote provider's id is also an id of the type that it impersonates.
func (a Arrival) hasTargetsIDOf(user store.User) bool {
	return !a.through.IsExternal && a.through.Target != a.through.Name && a.hasIDFrom(a.through.Target, user)
}

func (a Arrival) hasGUIDOf(user store.User) bool { return user.GUID == a.GUID }

func (a Arrival) mayTakeByGUID(user store.User) bool {
	return a.hasGUIDOf(user) && !a.hasOtherEmailThan(user)
}

func (a Arrival) mayTakeByID(user store.User) bool {
	return a.isKnownByID(user) || a.hasTargetsIDOf(user) && !a.hasOtherEmailThan(user)
}

func (a Arrival) hasEmailOf(user store.User) bool {
	return user.Email != "" && !user.EmailUnverified && sameKey(user.Email, a.matchingEmail())
}

// hasOtherEmailThan reports two verified emails that differ.
func (a Arrival) hasOtherEmailThan(user store.User) bool {
	return user.Email != "" && !user.EmailUnverified && a.matchingEmail() != "" && !a.hasEmailOf(user)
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
