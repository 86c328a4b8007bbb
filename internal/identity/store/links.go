package store

import (
	"slices"
	"time"

	"github.com/gambridge/gambridge/internal/source"
)

// Link ties a user to a person, as one authentication type has met that person. Links are kept in the user's details,
// so that the user's row lock covers them. gambridge_links is their index.
type Link struct {
	// Person is what the link is looked up by. The other fields describe the last login through Type.
	Person source.Account `json:"person,omitzero"`
	// Unproven marks a link of format 1 or 2, which kept too little to name the person with certainty. The source may
	// be unknown, or a SAML id may have lost its capitals. The first login that fits the user completes the link.
	Unproven bool `json:"unproven,omitempty"`

	Type string `json:"type"`
	// ID is the id as the type shows it, with the prefix of a chain. It is empty if the source has sent none.
	ID string `json:"id,omitempty"`
	// IsGUID says that ID is a remote GAM's GUID, and not its external id.
	IsGUID bool `json:"is_guid,omitempty"`
	// Blocked says that the source has sent IsBlocked.
	Blocked bool `json:"blocked,omitempty"`
	// Refused says that the source no longer admitted the person when it was last asked.
	Refused  bool          `json:"refused,omitempty"`
	Password PasswordStamp `json:"password,omitzero"`
	// Confirmed is when the type last vouched for the user.
	Confirmed time.Time `json:"confirmed,omitzero"`
	// Name is the source's own name for the user.
	Name string `json:"name,omitempty"`
	// Login and Parameters are for a source that is asked again.
	Login      string     `json:"login,omitempty"`
	Parameters []Property `json:"parameters,omitempty"`

	// Format2Count is the key under which format 2 counted failed logins. Only the upgrade reads it.
	Format2Count string `json:"account,omitempty"`
}

// PasswordStamp is the stored form of a contract.PasswordStamp.
type PasswordStamp struct {
	Kind     string `json:"kind"`
	Version  int64  `json:"version,omitempty"`
	Digest   string `json:"digest,omitempty"`
	Strength int64  `json:"strength,omitempty"`
}

// Link returns the user's link of one type. If the type has met the user at several sources, it returns the latest.
func (u User) Link(authenticationType string) (latest Link, found bool) {
	latest.Type = authenticationType
	for _, link := range u.Links {
		if link.Type == authenticationType && (!found || link.Confirmed.After(latest.Confirmed)) {
			latest, found = link, true
		}
	}
	return latest, found
}

// WithLink returns the user with this link, in place of any that has the same type and source.
func (u User) WithLink(link Link) User {
	u.Links = slices.Clone(u.Links)
	if at := slices.IndexFunc(u.Links, func(other Link) bool {
		return other.Type == link.Type && other.Person.Source == link.Person.Source
	}); at >= 0 {
		u.Links[at] = link
	} else {
		u.Links = append(u.Links, link)
	}
	return u
}

// WithoutLinks returns the user without some links, and without an external id that one of those links has written.
func (u User) WithoutLinks(isDropped func(Link) bool) User {
	if writer, isLinked := u.Link(u.ExternalIDWriter); isLinked && isDropped(writer) {
		u.ExternalID, u.ExternalIDWriter = "", ""
	}
	u.Links = slices.DeleteFunc(slices.Clone(u.Links), isDropped)
	return u
}

// Accounts lists the accounts with an id that the user is linked to.
func (u User) Accounts() (accounts []source.Account) {
	for _, link := range u.Links {
		if link.Person.ID != "" && !slices.Contains(accounts, link.Person) {
			accounts = append(accounts, link.Person)
		}
	}
	return accounts
}

// UsersWithID returns the users who are linked to an account with this id, at any source.
func (t Tx) UsersWithID(id string) ([]User, error) {
	if id == "" {
		return nil, nil
	}
	return all(t, userTargets,
		selectUsers+"guid IN (SELECT user_guid FROM gambridge_links WHERE id = $1) ORDER BY guid"+t.forUpdate, id)
}

// UsersOfSource returns the next users who are linked to a source, in order of their GUIDs.
func (t Tx) UsersOfSource(name, afterGUID string, limit int) ([]User, error) {
	return all(t, userTargets, selectUsers+`guid IN (SELECT user_guid FROM gambridge_links
		WHERE source = $1 AND user_guid > $2 ORDER BY user_guid LIMIT $3) ORDER BY guid`+t.forUpdate,
		name, afterGUID, limit)
}

func (t Tx) indexLinks(before, after User) error {
	if slices.Equal(before.Accounts(), after.Accounts()) {
		return nil
	}
	if _, err := t.exec("DELETE FROM gambridge_links WHERE user_guid = $1", after.GUID); err != nil {
		return err
	}
	return t.addToLinkIndex(after)
}

func (t Tx) addToLinkIndex(users ...User) (err error) {
	var values []any
	for _, user := range users {
		for _, account := range user.Accounts() {
			values = append(values, account.ID, account.Source, user.GUID)
		}
	}
	if len(values) > 0 {
		_, err = t.exec("INSERT INTO gambridge_links (id, source, user_guid) VALUES "+t.placeholders(len(values), 3)+
			" ON CONFLICT DO NOTHING", values...)
	}
	return err
}
