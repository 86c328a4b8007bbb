package gamclient

import (
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// User is a person in the repository. Within an authentication type, names and verified emails are unique,
// ignoring case.
type User struct {
	GUID               string
	AuthenticationType string
	Name               string
	Email              string
	EmailVerified      bool
	ExternalID         string
	FirstName          string
	LastName           string
	Properties         []contract.Property
	Attributes         []contract.Attribute
	// Roles has the main role first. For a user with none it holds the default role.
	Roles []Role
	// Blocked is set by an administrator, or by a provider's IsBlocked. Inactive is an administrator's.
	Blocked     bool
	Inactive    bool
	Anonymous   bool
	HasPassword bool
	Created     time.Time
	// LastLogin is zero if there has been none since this version was installed.
	LastLogin time.Time
	// Enrolled is when the user set up a second factor, or zero.
	Enrolled time.Time
	// Links has one for each type that knows the user.
	Links []Link

	pseudonymSeed string
	cleared       []contract.Attribute
}

// Link is how one authentication type knows a user. The person behind a link is a source and that source's own id, so
// the link still leads to the user after the type is renamed or its chain is changed.
type Link struct {
	AuthenticationType string
	// ID is the source's id, or a remote GAM's GUID. It is empty if the source sends none.
	ID string
	// Blocked says that the source has sent IsBlocked.
	Blocked bool
	// Confirmed is when the source last vouched for the person. It is zero if that is not known.
	Confirmed time.Time
}

// Property returns the value of one property, or "".
func (u User) Property(id contract.PropertyID) string {
	return contract.User{Properties: u.Properties}.Property(id)
}

func (r *Repository) userOf(row store.User) User {
	user := User{
		GUID: row.GUID, AuthenticationType: row.Type, Name: row.Name,
		Email: row.Email, EmailVerified: row.Email != "" && !row.EmailUnverified,
		ExternalID: row.ExternalID, FirstName: row.FirstName, LastName: row.LastName,
		Properties: row.Properties, Attributes: row.Attributes,
		Blocked: row.Blocked, Inactive: row.Inactive, Anonymous: row.DeviceHash != "", HasPassword: row.PasswordHash != "",
		Enrolled: row.SecondFactor.Since, Created: row.Created.Truncate(time.Second), LastLogin: row.LastLogin,
		pseudonymSeed: row.PseudonymSeed, cleared: row.ClearedAttributes,
	}
	for _, link := range row.Links {
		user.Links = append(user.Links, Link{
			AuthenticationType: link.Type, ID: link.ID, Blocked: link.Blocked, Confirmed: link.Confirmed,
		})
		user.Blocked = user.Blocked || link.Blocked
	}
	for _, role := range r.inside.RolesOf(row) {
		user.Roles = append(user.Roles, Role(role))
	}
	return user
}
