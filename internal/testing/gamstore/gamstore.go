// Package gamstore is a stand-in, for tests, of what GAM 18 was seen to do with the reply of a login service.
// It imports nothing of ours, so that it cannot share a mistake with the code that it judges.
package gamstore

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

// Error is GAM's number for a refusal, or 0.
type Error int

// The outcomes of a login.
const (
	Accepted       Error = 0
	Inactive       Error = 9
	Blocked        Error = 10
	WrongPassword  Error = 11
	UnknownUser    Error = 18
	MustChange     Error = 23
	ServiceMessage Error = 40
	BadEmail       Error = 62
	EmailInUse     Error = 78
	RepeatedRole   Error = 126
)

// User is what GAM keeps from one login to the next.
type User struct {
	ExternalID, Name, Email, FirstName string
	// Birthday is YYYY-MM-DD.
	Birthday   string
	Attributes map[string]string
	Lists      map[string][]Pair
	Roles      []string
	// Blocked is set by GAM's administrator.
	Blocked bool
}

// GAM is one repository with one authentication type.
type GAM struct {
	Users      []*User
	form       Form
	baseURL    string
	knownRoles []string
}

// New returns a GAM without users. roles are the external ids of its roles.
func New(form Form, baseURL string, roles ...string) *GAM {
	return &GAM{form: form, baseURL: baseURL, knownRoles: roles}
}

// Login calls the service, stores its reply, and stops the test unless the outcome is want.
func (g *GAM) Login(t testing.TB, typed, password string, want Error) *User {
	t.Helper()
	login := strings.ToLower(strings.TrimSpace(typed))
	reply, err := g.call(t.Context(), login, password)
	if err != nil {
		t.Fatal(err)
	}
	user, got := g.Store(login, reply)
	if got != want {
		t.Fatalf("%s login of %q: GAM gives %d, want %d; the reply was %+v", g.form, typed, got, want, reply)
	}
	return user
}

// Store does what GAM does with a reply.
func (g *GAM) Store(login string, reply Reply) (*User, Error) {
	if reply.WSStatus != 1 {
		return nil, cmp.Or(map[int]Error{2: UnknownUser, 3: WrongPassword, 4: Inactive}[reply.WSStatus], ServiceMessage)
	}
	sent := reply.User
	code, name, email := cut(sent.Code, 100), cut(login, 100), cut(sent.Email, 100)
	user := cmp.Or(
		g.find(code, func(u *User) string { return u.ExternalID }),
		g.find(email, func(u *User) string { return u.Email }),
		g.find(name, func(u *User) string { return u.Name }),
		&User{Attributes: map[string]string{}, Lists: map[string][]Pair{}})
	holder := g.find(email, func(u *User) string { return u.Email })
	roles, repeated := g.matchRoles(sent.Roles)
	blocked := property(sent.Properties, "IsBlocked")
	switch {
	case email != "" && !isEmail(email):
		return nil, BadEmail
	case holder != nil && holder != user:
		return nil, EmailInUse
	case repeated:
		return nil, RepeatedRole
	case blocked == "true", user.Blocked && blocked != "false":
		return nil, Blocked
	case property(sent.Properties, "MustChangePassword") == "true":
		return nil, MustChange
	}
	user.ExternalID, user.Name, user.Roles, user.Blocked = code, name, roles, false
	user.Email, user.FirstName = cmp.Or(email, user.Email), cmp.Or(cut(sent.FirstName, 60), user.FirstName)
	if day, err := time.Parse("2006/01/02", property(sent.Properties, "Birthday")); err == nil {
		user.Birthday = day.Format(time.DateOnly)
	}
	for _, attribute := range sent.Attributes {
		user.store(attribute)
	}
	if !slices.Contains(g.Users, user) {
		g.Users = append(g.Users, user)
	}
	return user, Accepted
}

func (u *User) store(attribute Attribute) {
	u.Attributes[attribute.ID] = attribute.Value
	if !attribute.IsMultiValue {
		return // Old values of a list stay.
	}
	var list []Pair
	for _, value := range attribute.MultiValues {
		value.ID = cut(value.ID, 60)
		if !slices.ContainsFunc(list, func(kept Pair) bool { return strings.EqualFold(kept.ID, value.ID) }) {
			list = append(list, value)
		}
	}
	u.Lists[attribute.ID] = list
}

func (g *GAM) find(value string, field func(*User) string) *User {
	for _, user := range g.Users {
		if value != "" && strings.EqualFold(field(user), value) {
			return user
		}
	}
	return nil
}

func (g *GAM) matchRoles(sent []string) (roles []string, repeated bool) {
	for _, id := range sent {
		if id = cut(strings.TrimSpace(id), 100); slices.Contains(g.knownRoles, id) {
			repeated = repeated || slices.Contains(roles, id)
			roles = append(roles, id)
		}
	}
	return roles, repeated
}

func property(properties []Pair, id string) string {
	if at := slices.IndexFunc(properties, func(p Pair) bool { return p.ID == id }); at >= 0 {
		return properties[at].Value
	}
	return ""
}

var (
	oneAddress = regexp.MustCompile(`^[^@.][^@]*@[^@.]+(\.[^@.]+)+$`)
	refused    = regexp.MustCompile(`--|\.\.|[&=#%’ ]`)
)

func isEmail(text string) bool { return oneAddress.MatchString(text) && !refused.MatchString(text) }

func cut(text string, size int) string {
	units := utf16.Encode([]rune(text))
	return string(utf16.Decode(units[:min(size, len(units))]))
}
