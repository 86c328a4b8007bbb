package match

import (
	"slices"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// replaces reports whether this login's link takes the place of a stored link.
func (a Arrival) replaces(link store.Link) bool {
	isPersons := link.Person.Is(a.account) || a.mayComplete(link)
	if _, isConfigured := a.rules.Type(link.Type); link.Type != a.through.Name {
		return isPersons && !isConfigured
	}
	return isPersons || link.Person.Source == a.account.Source || link.ID == ""
}

// withLink returns the user with this login's link.
func (a Arrival) withLink(user store.User, confirmed time.Time) store.User {
	link, _ := generic.Find(user.Links, a.replaces)
	// A login that tells less than an earlier one, under narrower scopes, leaves the id alone.
	if link.ID == "" || a.GUID != "" || a.ExternalID != "" && !link.IsGUID {
		link.Person, link.ID, link.IsGUID, link.Unproven = a.account, a.id(), a.GUID != "", false
	}
	link.Type, link.Name, link.Login, link.Parameters = a.through.Name, a.Name, a.typed(), nil
	link.Blocked, link.Refused, link.Confirmed = a.says(contract.PropertyIsBlocked), false, confirmed.UTC()
	if a.through.IsDirect {
		for _, parameter := range a.parameters {
			link.Parameters = append(link.Parameters, store.Property(parameter))
		}
	}
	at := slices.IndexFunc(user.Links, a.replaces)
	if user.Links = slices.DeleteFunc(slices.Clone(user.Links), a.replaces); at < 0 {
		at = len(user.Links)
	}
	user.Links = slices.Insert(user.Links, at, link)
	for i, each := range user.Links {
		// The person has one password under all types. A replica that lags must not turn the stamp back.
		isOlder := a.stamp.Kind == each.Password.Kind && a.stamp.Version < each.Password.Version
		if each.Person.Is(a.account) && !isOlder {
			user.Links[i].Password = a.stamp
		}
	}
	return user
}

func (a Arrival) changesBlock(user store.User) bool {
	stored, _ := generic.Find(user.Links, a.replaces)
	return stored.Blocked != a.says(contract.PropertyIsBlocked)
}

// showsReset reports that the password has been replaced at the source since the user's sessions began.
func (a Arrival) showsReset(user store.User) bool {
	return slices.ContainsFunc(user.Links, func(link store.Link) bool {
		return link.Person.Is(a.account) &&
			contract.PasswordStamp(a.stamp).ShowsResetSince(contract.PasswordStamp(link.Password))
	})
}

func (a Arrival) endSessionsAndLink(tx store.Tx, before store.User) (store.User, error) {
	reason := identity.PasswordChanged
	if a.says(contract.PropertyIsBlocked) {
		reason = identity.SourceRefused
	}
	if err := a.rules.EndSessions(tx, before.GUID, reason); err != nil {
		return before, err
	}
	after := a.withLink(before, a.rules.Now())
	return after, tx.UpdateUser(before, after)
}

// DropLinks also ends the user's sessions, since some may be those of the person whom a link stood for.
func DropLinks(r *identity.Rules, tx store.Tx, user store.User, isDropped func(store.Link) bool) error {
	if err := r.EndSessions(tx, user.GUID, identity.LinkChanged); err != nil {
		return err
	}
	return tx.UpdateUser(user, user.WithoutLinks(isDropped))
}
