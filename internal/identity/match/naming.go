package gamclient

import (
	"cmp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// facebookNames is the namespace of the GUIDs that Facebook's users are named by. Changing it would rename them all.
var facebookNames = uuid.NewSHA1(uuid.NameSpaceDNS, []byte("facebook.com"))

// userName applies the type's naming rule. current is the matched user's name, if there is one.
func (a arrival) userName(current string) string {
	t := a.through
	switch {
	case t.isDirect():
		return cmp.Or(a.Name, a.typedName, a.Email, a.typedEmail)
	case t.isExternal():
		if _, account, _ := strings.Cut(a.typedName, `\`); account != "" && sameKey(account, a.Name) {
			return account // The domain of CORP\ana is no part of her name.
		}
		return cmp.Or(a.typedName, a.Name, a.typedEmail)
	case t.Kind == KindGoogle:
		return cmp.Or(a.matchingEmail(), a.ExternalID)
	case t.Kind == KindFacebook:
		return uuid.NewSHA1(facebookNames, []byte(a.ExternalID)).String()
	case t.Kind == KindGAMRemote:
		return cmp.Or(a.Name, current, a.matchingEmail(), a.ExternalID, a.GUID)
	case t.target() == Local:
		return cmp.Or(a.Name, current, a.ExternalID)
	}
	return cmp.Or(a.Name, a.ExternalID)
}

// email is the address to store. In GAM, what was typed wins; unless the source bears it out, it is not verified.
func (a arrival) email() (address string, unverified bool) {
	if a.through.isDirect() {
		return a.matchingEmail(), false
	}
	address = cmp.Or(a.typedEmail, a.Email)
	return address, !sameKey(address, a.matchingEmail())
}

// overwrite returns the user with what the source says now. current is empty for a new user.
func (r *Repository) overwrite(row store.User, current string, a arrival) store.User {
	t, now := a.through, r.config.Now()
	row.Type, row.DeviceHash = t.target(), ""
	row.SetExternalID(a.ExternalID, t.Name, now)
	row.FirstName, row.LastName = a.FirstName, a.LastName
	if row.Name = a.userName(current); t.isExternal() {
		row.NameWriter, row.NameIsTyped = "", !sameKey(row.Name, a.matchingName())
	} else if !sameKey(row.Name, current) {
		row.NameWriter, row.NameIsTyped = t.Name, false
	}
	// A remote provider's silence about the email means a scope that was not granted, not an address that is gone.
	if address, unverified := a.email(); address != "" || t.isExternal() {
		row.SetEmail(address, unverified, now)
	}
	accepted := contract.PropertyIDs()
	row.Properties = slices.DeleteFunc(slices.Clone(a.Properties), func(p contract.Property) bool {
		return !slices.Contains(accepted, p.ID)
	})
	row.Attributes, row.ClearedAttributes = nil, nil
	for _, attribute := range a.Attributes {
		if t.isDirect() && isCleared(attribute) {
			row.ClearedAttributes = append(row.ClearedAttributes, attribute)
		} else {
			row.Attributes = append(row.Attributes, attribute)
		}
	}
	if t.Function == AuthenticationAndRoles {
		row.Roles = r.config.roleNames(a.Roles)
	}
	return row.WithLink(a.link(row, now))
}

func sameKey(a, b string) bool { return store.Key(a) == store.Key(b) }
