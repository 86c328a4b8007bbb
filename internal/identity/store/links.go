package store

import (
	"slices"
	"time"
)

// Link is how one authentication type knows a user. It is kept in the user's details, so that the user's row lock
// covers it. gambridge_links is its index, and lets an id lead to one user only.
type Link struct {
	Type string `json:"type"`
	// ID is empty if the type has sent none.
	ID string `json:"id,omitempty"`
	// IsGUID says that ID is a remote GAM's GUID, and not its external id.
	IsGUID  bool `json:"is_guid,omitempty"`
	Blocked bool `json:"blocked,omitempty"`
	// Confirmed is when the type last vouched for the user.
	Confirmed time.Time `json:"confirmed,omitzero"`
	// Name is the type's own name for the user.
	Name string `json:"name,omitempty"`
	// Login and Parameters are those of the last login, for a source that is asked again.
	Login      string     `json:"login,omitempty"`
	Parameters []Property `json:"parameters,omitempty"`
	// Account is what this person's failed logins are counted against.
	Account string `json:"account,omitempty"`
}

// Link returns the user's link of one type.
func (u User) Link(authenticationType string) (Link, bool) {
	at := slices.IndexFunc(u.Links, func(link Link) bool { return link.Type == authenticationType })
	if at < 0 {
		return Link{Type: authenticationType}, false
	}
	return u.Links[at], true
}

// WithLink returns the user with this link in place of any of its type.
func (u User) WithLink(link Link) User {
	u.Links = slices.Clone(u.Links)
	if at := slices.IndexFunc(u.Links, func(other Link) bool { return other.Type == link.Type }); at >= 0 {
		u.Links[at] = link
	} else {
		u.Links = append(u.Links, link)
	}
	return u
}

// WithoutLink returns the user as if that type had never known them.
func (u User) WithoutLink(authenticationType string) User {
	u.Links = slices.DeleteFunc(slices.Clone(u.Links), func(link Link) bool { return link.Type == authenticationType })
	if u.ExternalIDWriter == authenticationType {
		u.ExternalID, u.ExternalIDWriter = "", ""
	}
	return u
}

// LinkedUsers returns the one user whom a type knows by this id, or none.
func (t Tx) LinkedUsers(authenticationType, id string) ([]User, error) {
	if id == "" {
		return nil, nil
	}
	users, err := all(t, userTargets, selectUsers+
		"guid = (SELECT user_guid FROM gambridge_links WHERE authentication_type = $1 AND id = $2)"+t.forUpdate,
		authenticationType, id)
	// The link may have moved while this waited for the row.
	return slices.DeleteFunc(users, func(user User) bool {
		link, _ := user.Link(authenticationType)
		return link.ID != id
	}), err
}

func (t Tx) indexLinks(before, after User) error {
	for _, old := range before.Links {
		if link, _ := after.Link(old.Type); old.ID != "" && link.ID != old.ID {
			if _, err := t.exec("DELETE FROM gambridge_links WHERE authentication_type = $1 AND id = $2",
				old.Type, old.ID); err != nil {
				return err
			}
		}
	}
	for _, link := range after.Links {
		if old, _ := before.Link(link.Type); link.ID != "" && link.ID != old.ID {
			const insert = "INSERT INTO gambridge_links (authentication_type, id, user_guid) VALUES ($1, $2, $3)"
			if _, err := t.exec(insert, link.Type, link.ID, after.GUID); err != nil {
				return err
			}
		}
	}
	return nil
}
