package store

import (
	"cmp"
	"strings"
	"time"
	"unicode"

	"github.com/gambridge/gambridge/contract"
)

// User is a row of gambridge_users.
type User struct {
	GUID            string `json:"-"`
	Type            string `json:"-"`
	Name            string `json:"name"`
	Email           string `json:"email,omitempty"`
	EmailUnverified bool   `json:"email_unverified,omitempty"`
	// EmailSince is when Email was last changed, if that is known.
	EmailSince time.Time `json:"email_since,omitzero"`
	ExternalID string    `json:"external_id,omitempty"`
	// ExternalIDSince is when ExternalID was last changed, if that is known.
	ExternalIDSince time.Time `json:"external_id_since,omitzero"`
	// ExternalIDWriter is the authentication type that wrote ExternalID, or empty for an administrator.
	ExternalIDWriter string `json:"external_id_writer,omitempty"`
	// NameSince is when the user was last renamed, if that is known.
	NameSince time.Time `json:"name_since,omitzero"`
	// NameWriter is the remote type whose provider chose Name, if one did.
	NameWriter string `json:"name_writer,omitempty"`
	// NameIsTyped says that Name is what someone typed, where the service has another.
	NameIsTyped bool                 `json:"name_is_typed,omitempty"`
	Links       []Link               `json:"links,omitempty"`
	FirstName   string               `json:"first_name,omitempty"`
	LastName    string               `json:"last_name,omitempty"`
	Properties  []contract.Property  `json:"properties,omitempty"`
	Attributes  []contract.Attribute `json:"attributes,omitempty"`
	// ClearedAttributes are a backend's empty ones, which only a GAM needs to hear of.
	ClearedAttributes []contract.Attribute `json:"cleared_attributes,omitempty"`
	// Roles holds names, the main role first.
	Roles        []string     `json:"roles,omitempty"`
	PasswordHash string       `json:"password_hash,omitempty"`
	Blocked      bool         `json:"blocked,omitempty"`
	Inactive     bool         `json:"inactive,omitempty"`
	SecondFactor SecondFactor `json:"second_factor,omitzero"`
	// DeviceHash is set for an anonymous user.
	DeviceHash string `json:"device_hash,omitempty"`
	// PseudonymSeed keeps one application from working out the id that another one is given.
	PseudonymSeed string    `json:"pseudonym_seed"`
	Created       time.Time `json:"created"`
	LastLogin     time.Time `json:"last_login,omitzero"`
}

// SecondFactor is zero until the user has enrolled.
type SecondFactor struct {
	Since        time.Time `json:"since"`
	SealedSecret string    `json:"secret"`
	// Owner is the GUID of the user who enrolled, if this user has a copy as another user of the same person.
	Owner string `json:"owner,omitempty"`
	// LastStep is the 30 s step of the last code that was accepted.
	LastStep int64 `json:"last_step"`
	// RecoveryCodes holds the digests of those that are unused.
	RecoveryCodes []string `json:"recovery_codes,omitempty"`
}

// FactorOwner returns the GUID that the second factor's secret is sealed to, and that its wrong codes count against.
func (u User) FactorOwner() string { return cmp.Or(u.SecondFactor.Owner, u.GUID) }

// SetName also notes the time of a rename.
func (u *User) SetName(name string, now time.Time) {
	if u.Name != "" && Key(name) != Key(u.Name) {
		u.NameSince = now.UTC()
	}
	u.Name = name
}

// SetEmail also notes since when the user has had it. An email that becomes verified counts as new, because no
// application has trusted it before.
func (u *User) SetEmail(email string, unverified bool, now time.Time) {
	if Key(email) != Key(u.Email) || u.EmailUnverified && !unverified {
		u.EmailSince = now.UTC()
	}
	u.Email, u.EmailUnverified = email, unverified
}

// SetExternalID also notes who wrote it, and since when the user has had it.
func (u *User) SetExternalID(id, writer string, now time.Time) {
	if id != u.ExternalID {
		u.ExternalIDSince = now.UTC()
	}
	u.ExternalID, u.ExternalIDWriter = id, writer
}

// HasSince tells since when the user has had their name, email or external id. If that is not known, it is from the
// start.
func (u User) HasSince(index UserIndex) time.Time {
	since := map[UserIndex]time.Time{ByName: u.NameSince, ByEmail: u.EmailSince, ByExternalID: u.ExternalIDSince}[index]
	if since.IsZero() {
		return u.Created
	}
	return since
}

// Key ignores letter case, but leaves look-alikes such as the Kelvin sign distinct from the letters that they would
// fold to.
func Key(text string) string {
	return strings.Map(func(r rune) rune {
		if lower := unicode.ToLower(r); unicode.ToUpper(lower) == r {
			return lower
		}
		return r
	}, text)
}

// UserIndex is a way to look users up.
type UserIndex string

// The indexed columns.
const (
	ByGUID       UserIndex = "guid"
	ByName       UserIndex = "name_key"
	ByEmail      UserIndex = "email_key"
	ByExternalID UserIndex = "external_id"
	ByDevice     UserIndex = "device_hash"
)

const selectUsers = "SELECT guid, authentication_type, details FROM gambridge_users WHERE "

func userTargets(u *User) []any { return []any{&u.GUID, &u.Type, details[User]{u}} }

// Users returns the users with this value, of one authentication type or, if that is empty, of any. An empty value
// matches nobody.
func (t Tx) Users(index UserIndex, value, authenticationType string) ([]User, error) {
	if value == "" {
		return nil, nil
	}
	if index == ByName || index == ByEmail {
		value = Key(value)
	}
	if authenticationType == "" {
		return all(t, userTargets, selectUsers+string(index)+" = $1"+t.forUpdate, value)
	}
	return all(t, userTargets,
		selectUsers+string(index)+" = $1 AND authentication_type = $2"+t.forUpdate, value, authenticationType)
}

// User returns one user by GUID.
func (t Tx) User(guid string) (User, error) { return one(t.Users(ByGUID, guid, "")) }

// UsersAfter returns the next users in order of name. The zero User starts at the beginning.
func (t Tx) UsersAfter(last User, limit int) ([]User, error) {
	return all(t, userTargets, selectUsers+"(name_key, authentication_type) > ($1, $2) ORDER BY name_key, "+
		"authentication_type LIMIT $3", Key(last.Name), last.Type, limit)
}

// EnrolledAfter returns the next users who may have a second factor, in order of their GUIDs.
func (t Tx) EnrolledAfter(guid string, limit int) ([]User, error) {
	return all(t, userTargets, selectUsers+`guid > $1 AND details LIKE '%"second_factor":%' ORDER BY guid LIMIT $2`,
		guid, limit)
}

// InsertUser adds a user.
func (t Tx) InsertUser(u User) error {
	return t.saveUser(`INSERT INTO gambridge_users (guid, authentication_type, name_key, email_key, external_id, device_hash, details)
		VALUES ($1, $2, $3, $4, $5, $6, $7)`, User{}, u)
}

// UpdateUser writes a user. It touches the indexes only if one of their values has changed.
func (t Tx) UpdateUser(before, after User) error {
	if before.keys() != after.keys() {
		return t.saveUser(`UPDATE gambridge_users
			SET authentication_type = $2, name_key = $3, email_key = $4, external_id = $5, device_hash = $6, details = $7 WHERE guid = $1`, before, after)
	}
	_, err := t.exec("UPDATE gambridge_users SET details = $2 WHERE guid = $1", after.GUID, detailsOf(after))
	if err != nil {
		return err
	}
	return t.indexLinks(before, after)
}

func (u User) keys() [5]string {
	return [5]string{u.Type, Key(u.Name), Key(u.Email), u.ExternalID, u.DeviceHash}
}

func (t Tx) saveUser(statement string, before, u User) error {
	_, err := t.exec(statement, u.GUID, u.Type, Key(u.Name), nullIfEmpty(Key(u.Email)),
		nullIfEmpty(u.ExternalID), nullIfEmpty(u.DeviceHash), detailsOf(u))
	if err != nil {
		return err
	}
	return t.indexLinks(before, u)
}

// DeleteUser also deletes the user's links, sessions and grants.
func (t Tx) DeleteUser(guid string) error {
	_, err := t.exec("DELETE FROM gambridge_users WHERE guid = $1", guid)
	return err
}
