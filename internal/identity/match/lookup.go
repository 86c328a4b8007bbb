package match

import (
	"cmp"
	"slices"

	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// linked is what the stored links say about a person who arrives.
type linked struct {
	// users have a link to the person.
	users []store.User
	// suspects have a link that may be to the person. A suspect's block holds, but a suspect's account is not given.
	suspects []store.User
	// doubt refuses a person who has no link, because a link that may be theirs waits for an administrator.
	doubt error
}

// lookUp finds the links that have the person's id.
func (a Arrival) lookUp(tx store.Tx) (found linked, err error) {
	ids := slices.Compact([]string{a.account.ID, cmp.Or(a.GUID, a.ExternalID)})
	var users []store.User
	for _, id := range ids {
		withID, err := tx.UsersWithID(id)
		if err != nil {
			return found, err
		}
		users = identity.WithUsers(users, withID...)
	}
	for _, user := range users {
		for _, link := range user.Links {
			if link.Person.Is(a.account) || !slices.Contains(ids, link.Person.ID) {
				continue
			}
			doubt, err := a.doubtAbout(tx, user, link)
			if err != nil {
				return found, err
			}
			if found.doubt = cmp.Or(found.doubt, doubt); doubt != nil && !a.contradicts(user, link) {
				found.suspects = append(found.suspects, user)
			}
		}
	}
	found.users, err = identity.OfPerson(tx, users, a.account)
	return found, err
}

// doubtAbout says why a link that has the person's id may be theirs, although the link names another source.
func (a Arrival) doubtAbout(tx store.Tx, user store.User, link store.Link) (doubt, err error) {
	if a.mayComplete(link) {
		return identity.ErrIdentificationNotValid.Because("an earlier release linked the id %q to the user %s (%s), who "+
			"has another name and email; if that is the same person, run gambridge user link %[3]s %s %q; if not, "+
			"run gambridge user unlink %[3]s %[6]s", link.ID, user.Name, user.GUID, a.through.Name, a.id(), link.Type), nil
	}
	if slices.Contains(a.rules.Sources(), link.Person.Source) {
		return nil, nil
	}
	// Two sources that were configured together are two sources, unless the name or the email is the same too.
	own, err := tx.Source(a.account.Source)
	if agrees, _ := a.compare(user, link); err != nil || slices.Contains(own.Beside, link.Person.Source) && !agrees {
		return nil, err
	}
	former, _ := source.Name(link.Person.Source)
	current, _ := source.Name(a.account.Source)
	return identity.ErrIdentificationNotValid.Because("the user %s has the id %q from %s, and may be this person; "+
		"if %s has the people of %[3]s, run gambridge source rename %[3]s %[4]s; if not, "+
		"see gambridge source list", user.Name, link.Person.ID, former, current), nil
}

// mayComplete reports that an unproven link is the one that the earlier release would have followed for this login.
func (a Arrival) mayComplete(link store.Link) bool {
	isThisWayIn := link.Type == a.through.Name || link.Person.Source == a.account.Source
	return link.Unproven && isThisWayIn && link.ID == a.ExternalID
}

// contradicts reports that a user and the person can be compared by name or email, and agree in nothing.
func (a Arrival) contradicts(user store.User, link store.Link) bool {
	agrees, areCompared := a.compare(user, link)
	return areCompared && !agrees
}

func (a Arrival) compare(user store.User, link store.Link) (agrees, areCompared bool) {
	name := cmp.Or(a.Name, a.typed())
	pairs := [][2]string{{name, user.Name}, {name, link.Name}, {a.Email, user.Email}}
	if !a.through.IsExternal && a.LastName != "" && user.LastName != "" { // A remote provider may send no user name.
		pairs = append(pairs, [2]string{a.FirstName + " " + a.LastName, user.FirstName + " " + user.LastName})
	}
	for _, pair := range pairs {
		if pair[0] != "" && pair[1] != "" {
			agrees, areCompared = agrees || sameKey(pair[0], pair[1]), true
		}
	}
	return agrees, areCompared
}

// linkedUser returns the user that the links give this login. That user has no GUID if there is none.
func (a Arrival) linkedUser(tx store.Tx, found linked) (store.User, error) {
	users := slices.Concat(found.users, found.suspects)
	isPersons := func(link store.Link) bool { return link.Person.Is(a.account) }
	isThisTypes := func(link store.Link) bool { return isPersons(link) && link.Type == a.through.Name }
	for _, fits := range []func(store.Link) bool{isThisTypes, a.mayComplete, isPersons} {
		if user, has := generic.Find(users, func(user store.User) bool {
			return a.rules.MayBecome(a.through, user) && slices.ContainsFunc(user.Links, fits)
		}); has {
			return user, nil
		}
	}
	for _, user := range users {
		_, isConfigured := a.rules.Type(user.Type)
		link, isLinked := generic.Find(user.Links, func(link store.Link) bool {
			return isPersons(link) || a.mayComplete(link)
		})
		if isConfigured || !isLinked {
			continue
		}
		if isHeir, err := a.isHeirOf(tx, user, found); err != nil || isHeir || link.Type == a.through.Name {
			return user, err
		}
	}
	return store.User{}, nil
}

// isHeirOf reports whether this login may take the person's user whose type is gone. That user waits for the first type
// that may be the gone type under a new name: one that asks this source, and was never configured together with it.
func (a Arrival) isHeirOf(tx store.Tx, user store.User, found linked) (bool, error) {
	for _, t := range a.typesWithoutUser(found) {
		row, err := tx.Source(source.OfType(t.Name))
		if err != nil || !slices.Contains(row.Beside, source.OfType(user.Type)) {
			return t.Target == a.through.Target, err
		}
	}
	return true, nil
}

// typesWithoutUser returns the types that ask the person's backend, and that have no user for the person yet.
func (a Arrival) typesWithoutUser(found linked) []identity.Type {
	return slices.DeleteFunc(slices.Clone(a.rules.Types), func(t identity.Type) bool {
		return t.Chain.Index(a.account.Source) < 0 ||
			slices.ContainsFunc(found.users, func(user store.User) bool { return a.rules.MayBecome(t, user) })
	})
}

// checkIssuer refuses a remote provider that is not the one whose ids the links hold.
func (a Arrival) checkIssuer(tx store.Tx) error {
	issuer := cmp.Or(a.Issuer, a.rules.IssuerOf(a.account.Source))
	if issuer == "" {
		return nil
	}
	row, err := tx.Source(a.account.Source)
	if err != nil || row.Issuer == issuer {
		return err
	}
	if problem := identity.IssuerProblem(row, issuer); problem != nil {
		return identity.ErrIdentificationNotValid.Because("%w", problem)
	}
	row.Issuer = issuer
	return tx.PutSource(row)
}

// Barred says why an administrator keeps the person out. It is for a login at an endpoint, which needs no user.
func (a Arrival) Barred(tx store.Tx) error {
	found, err := a.lookUp(tx)
	if err != nil {
		return err
	}
	users, err := identity.UsersOfPerson(tx, found.users, a.account)
	if err := cmp.Or(err, access.Barred(append(users, found.suspects...)...)); err != nil {
		return err
	}
	return a.blockByName(tx, found)
}

// blockByName returns a block that a first login through any type of the person's backend would meet. Such a block is
// on a user who has no link yet, because the backend could not be asked or an earlier release stored it.
func (a Arrival) blockByName(tx store.Tx, found linked) error {
	types := a.typesWithoutUser(found)
	if len(types) == 0 {
		return nil
	}
	namesakes, err := a.namesakes(tx)
	barred := slices.DeleteFunc(namesakes, func(user store.User) bool { return access.Barred(user) == nil })
	for _, a.through = range types {
		err = cmp.Or(err, a.blockAmong(barred, ""))
	}
	return err
}
