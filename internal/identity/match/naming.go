package match

import (
	"cmp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// facebookNames is the namespace of the GUIDs that Facebook's users are named by. Changing it would rename them all.
var facebookNames = uuid.NewSHA1(uuid.NameSpaceDNS, []byte("facebook.com"))

// userName applies the type's naming rule. current is the matched user's name, if there is one.
func (a Arrival) userName(current string) string {
	t := a.through
	switch {
	case t.IsDirect:
		return cmp.Or(a.Name, a.typedName, a.Email, a.typedEmail)
	case t.IsExternal:
		if _, account, _ := strings.Cut(a.typedName, `\`); account != "" && sameKey(account, a.Name) {
			return account // The domain of CORP\ana is no part of her name.
		}
		return cmp.Or(a.typedName, a.Name, a.typedEmail)
	case t.Kind == identity.KindGoogle:
		return cmp.Or(a.matchingEmail(), a.ExternalID)
	case t.Kind == identity.KindFacebook:
		return uuid.NewSHA1(facebookNames, []byte(a.ExternalID)).String()
	case t.Kind == identity.KindGAMRemote:
		return cmp.Or(a.Name, current, a.matchingEmail(), a.ExternalID, a.GUID)
	case t.Target == identity.Local:
		return cmp.Or(a.Name, current, a.ExternalID)
	}
	return cmp.Or(a.Name, a.ExternalID)
}

// email is the address to store. In GAM, what was typed wins; unless the source bears it out, it is not verified.
func (a Arrival) email() (address string, unverified bool) {
	if a.through.IsDirect {
		return a.matchingEmail(), false
	}
	address = cmp.Or(a.typedEmail, a.Email)
	return address, !sameKey(address, a.matchingEmail())
}

// overwrite returns the user with what the source says now. current is empty for a new user.
func (a Arrival) overwrite(row store.User, current string) store.User {
	t, now := a.through, a.rules.Now()
	row.Type, row.DeviceHash = t.Target, ""
	row.SetExternalID(a.ExternalID, t.Name, now)
	row.FirstName, row.LastName = a.FirstName, a.LastName
	if row.SetName(a.userName(current), now); t.IsExternal {
		row.NameWriter, row.NameIsTyped = "", !sameKey(row.Name, a.matchingName())
	} else if !sameKey(row.Name, current) {
		row.NameWriter, row.NameIsTyped = t.Name, false
	}
	// A remote provider's silence about the email means a scope that was not granted, not an address that is gone.
	if address, unverified := a.email(); address != "" || t.IsExternal {
		row.SetEmail(address, unverified, now)
	}
	accepted := contract.PropertyIDs()
	row.Properties = slices.DeleteFunc(slices.Clone(a.Properties), func(p contract.Property) bool {
		return !slices.Contains(accepted, p.ID)
	})
	row.Attributes, row.ClearedAttributes = nil, nil
	for _, attribute := range a.Attributes {
		if t.IsDirect && isCleared(attribute) {
			row.ClearedAttributes = append(row.ClearedAttributes, attribute)
		} else {
			row.Attributes = append(row.Attributes, attribute)
		}
	}
	if t.TakesRoles {
		row.Roles = a.roleNames()
	}
	return a.withLink(row, now)
}

// roleNames skips the ids that the repository does not know.
func (a Arrival) roleNames() (names []string) {
	for _, id := range a.Roles {
		if role, known := a.rules.Roles.ByExternalID(id); known && !slices.Contains(names, role.Name) {
			names = append(names, role.Name)
		}
	}
	return names
}

func sameKey(a, b string) bool { return store.Key(a) == store.Key(b) }

// isCleared reports an attribute that is there only so that GAM forgets its old value.
func isCleared(attribute contract.Attribute) bool {
	return attribute.Value == "" && len(attribute.MultiValues) == 0
}
