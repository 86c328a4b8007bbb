package match

import (
	"cmp"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// link returns the user's link of this type as it now stands.
func (a Arrival) link(user store.User, now time.Time) store.Link {
	link, _ := user.Link(a.through.Name)
	// A login that tells less than an earlier one, under narrower scopes, leaves the id alone.
	if a.GUID != "" || a.ExternalID != "" && !link.IsGUID {
		link.ID, link.IsGUID = a.id(), a.GUID != ""
	}
	link.Blocked, link.Confirmed = a.says(contract.PropertyIsBlocked), now.UTC()
	link.Name, link.Account = a.Name, cmp.Or(a.Account, link.Account)
	if link.Login, link.Parameters = a.typed(), nil; a.through.IsDirect {
		for _, parameter := range a.parameters {
			link.Parameters = append(link.Parameters, store.Property(parameter))
		}
	}
	return link
}

// SaveUser inserts a user if before has no GUID. It takes each new id from whoever had that link, and ends the
// sessions of the id that it replaces.
func SaveUser(tx store.Tx, before, after store.User) error {
	for _, link := range after.Links {
		old, _ := before.Link(link.Type)
		if old.ID == link.ID {
			continue
		}
		// A GUID beside the known external id is the same person. So is a service's echo of the name in other capitals.
		isEcho := strings.EqualFold(old.ID, link.ID) && strings.EqualFold(link.ID, link.Login)
		isSamePerson := isEcho || link.IsGUID && !old.IsGUID && after.ExternalID == old.ID
		if old.ID != "" && !isSamePerson {
			if _, err := tx.EndSessions(before.GUID); err != nil {
				return err
			}
		}
		holders, err := tx.LinkedUsers(link.Type, link.ID)
		if err == nil && len(holders) > 0 {
			err = DropLink(tx, holders[0], link.Type)
		}
		if err != nil {
			return err
		}
	}
	if before.GUID == "" {
		return tx.InsertUser(after)
	}
	return tx.UpdateUser(before, after)
}

// DropLink ends the user's sessions, since some may be those of the person whom the link stood for.
func DropLink(tx store.Tx, user store.User, authenticationType string) error {
	if _, err := tx.EndSessions(user.GUID); err != nil {
		return err
	}
	return tx.UpdateUser(user, user.WithoutLink(authenticationType))
}
