package gamclient

import (
	"crypto/rand"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// User is a person in the repository. Within an authentication type, names and emails are unique, ignoring case.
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

// Property returns the value of one property, or "".
func (u User) Property(id contract.PropertyID) string {
	return contract.User{Properties: u.Properties}.Property(id)
}

func (r *Repository) newRow() store.User {
	return store.User{GUID: uuid.NewString(), PseudonymSeed: rand.Text(), Created: r.config.Now().UTC()}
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
	for _, name := range row.Roles {
		if role, configured := r.config.role(name); configured {
			user.Roles = append(user.Roles, role)
		}
	}
	if role, configured := r.config.role(r.config.DefaultRole); configured && len(user.Roles) == 0 {
		user.Roles = []Role{role}
	}
	return user
}

// keptOut says why the repository refuses a user whatever the password.
func keptOut(row store.User) error {
	switch {
	case row.Blocked:
		return ErrUserBlocked.Because("an administrator has blocked the user %s; see gambridge user unblock", row.GUID)
	case row.Inactive:
		return ErrUserInactive.Because("an administrator has deactivated the user %s; see gambridge user activate", row.GUID)
	}
	if link, found := find(row.Links, func(link store.Link) bool { return link.Blocked }); found {
		return ErrUserBlocked.Because("the type %s has sent IsBlocked for the user %s", link.Type, row.GUID)
	}
	return nil
}

// checkUnique refuses a row that would share its name or email with another user of its type.
func checkUnique(tx store.Tx, row store.User) error {
	for _, unique := range []struct {
		index       store.UserIndex
		what, value string
		code        Code
	}{{store.ByName, "name", row.Name, ErrNameExists}, {store.ByEmail, "email", row.Email, ErrEmailExists}} {
		others, err := tx.Users(unique.index, unique.value, row.Type)
		if err != nil {
			return err
		}
		if other, found := find(others, func(other store.User) bool { return other.GUID != row.GUID }); found {
			return unique.code.Because("the %s %q belongs to the %s user %s (%s)",
				unique.what, unique.value, row.Type, other.Name, other.GUID)
		}
	}
	return nil
}

// checkKeys bounds what is indexed, and keeps control characters out of it.
func checkKeys(keys ...string) error {
	if at := slices.IndexFunc(keys, func(key string) bool {
		return utf8.RuneCountInString(key) > contract.MaxValueLength ||
			!utf8.ValidString(key) || strings.ContainsFunc(key, unicode.IsControl)
	}); at >= 0 {
		return ErrIdentificationNotValid.Because("%.60q is longer than %d characters, or holds control characters",
			keys[at], contract.MaxValueLength)
	}
	return nil
}
