package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/invisible"
	"github.com/gambridge/gambridge/internal/identity/admin"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// userView is a user as --json prints it. Scripts rely on its keys.
type userView struct {
	GUID               string               `json:"guid"`
	Name               string               `json:"name"`
	Email              string               `json:"email"`
	ExternalID         string               `json:"external_id"`
	AuthenticationType string               `json:"authentication_type"`
	FirstName          string               `json:"first_name"`
	LastName           string               `json:"last_name"`
	Roles              []string             `json:"roles"`
	Properties         []contract.Property  `json:"properties"`
	Attributes         []contract.Attribute `json:"attributes"`
	Blocked            bool                 `json:"blocked"`
	Active             bool                 `json:"active"`
	Anonymous          bool                 `json:"anonymous"`
	HasPassword        bool                 `json:"has_password"`
	Created            time.Time            `json:"created"`
	LastLogin          time.Time            `json:"last_login,omitzero"`
	SecondFactor       bool                 `json:"second_factor"`
	Links              []linkView           `json:"links"`
}

type linkView struct {
	AuthenticationType string    `json:"authentication_type"`
	ID                 string    `json:"id"`
	Source             string    `json:"source"`
	Blocked            bool      `json:"blocked"`
	Confirmed          time.Time `json:"confirmed,omitzero"`
}

func (v linkView) String() string {
	text := cmp.Or(v.ID, "(no id)")
	if v.Blocked {
		text += ", blocked"
	}
	if !v.Confirmed.IsZero() {
		text += ", confirmed " + localTime(v.Confirmed)
	}
	if v.Source != v.AuthenticationType {
		text += ", from " + v.Source
	}
	return text
}

func viewOf(a admin.Admin, user store.User) userView {
	view := userView{
		GUID: user.GUID, Name: user.Name, Email: user.Email,
		ExternalID: user.ExternalID, AuthenticationType: user.Type,
		FirstName: user.FirstName, LastName: user.LastName, Roles: []string{}, Links: []linkView{},
		Properties: append([]contract.Property{}, user.Properties...),
		Attributes: append([]contract.Attribute{}, user.Attributes...),
		Blocked:    user.Blocked, Active: !user.Inactive, Anonymous: user.DeviceHash != "",
		HasPassword: user.PasswordHash != "", Created: user.Created.Truncate(time.Second),
		SecondFactor: !user.SecondFactor.Since.IsZero(), LastLogin: user.LastLogin,
	}
	for _, role := range a.RolesOf(user) {
		view.Roles = append(view.Roles, role.Name)
	}
	for _, link := range user.Links {
		view.Blocked = view.Blocked || link.Blocked
		from, _ := source.Name(link.Person.Source)
		view.Links = append(view.Links,
			linkView{link.Type, link.ID, from, link.Blocked, link.Confirmed.Truncate(time.Second)})
	}
	return view
}

func (v userView) state() string {
	switch {
	case v.Blocked:
		return "blocked"
	case !v.Active:
		return "inactive"
	}
	return "active"
}

func (v userView) enrolled() string {
	if v.SecondFactor {
		return "enrolled"
	}
	return ""
}

func localTime(at time.Time) string {
	if at.IsZero() {
		return ""
	}
	return at.Local().Format(time.DateTime)
}

func printJSON[View userView | []sessionView | []sourceView](out io.Writer, view View) error {
	encoder := json.NewEncoder(invisible.JSONWriter{Out: out})
	encoder.SetIndent("", "  ")
	return encoder.Encode(view)
}

func printRow(table io.Writer, cells ...string) {
	for i, cell := range cells {
		cells[i] = oneLine(cell)
	}
	fmt.Fprintln(table, strings.Join(cells, "\t"))
}

func newTable(out io.Writer) *tabwriter.Writer { return tabwriter.NewWriter(out, 0, 0, 2, ' ', 0) }

func printUser(out io.Writer, v userView) error {
	table := newTable(out)
	for _, row := range [][]string{
		{"name", v.Name}, {"guid", v.GUID}, {"type", v.AuthenticationType}, {"state", v.state()}, {"email", v.Email},
		{"external id", v.ExternalID}, {"first name", v.FirstName},
		{"last name", v.LastName}, {"roles", strings.Join(v.Roles, ", ")},
		{"second factor", v.enrolled()}, {"last login", cmp.Or(localTime(v.LastLogin), "none recorded")},
	} {
		if row[1] != "" {
			printRow(table, row...)
		}
	}
	for _, link := range v.Links {
		printRow(table, "link "+link.AuthenticationType, link.String())
	}
	for _, property := range v.Properties {
		printRow(table, "property "+string(property.ID), property.Value)
	}
	for _, attribute := range v.Attributes {
		if !attribute.IsMultiValue {
			printRow(table, "attribute "+attribute.ID, attribute.Value)
		}
		for _, value := range attribute.MultiValues {
			printRow(table, "attribute "+attribute.ID, value.ID+": "+value.Value)
		}
	}
	return table.Flush()
}

// userList prints users as they come, so that a million of them need not be in memory as JSON.
type userList struct {
	out *bufio.Writer
	// table is nil for JSON.
	table *tabwriter.Writer
	count int
}

func newUserList(out io.Writer, asJSON bool) *userList {
	list := &userList{out: bufio.NewWriter(out)}
	if asJSON {
		fmt.Fprint(list.out, "[")
		return list
	}
	list.table = newTable(list.out)
	printRow(list.table, "NAME", "TYPE", "STATE", "EMAIL", "EXTERNAL ID", "ROLES", "GUID", "SECOND FACTOR")
	return list
}

func (l *userList) add(v userView) error {
	if l.count++; l.table != nil {
		printRow(l.table, v.Name, v.AuthenticationType, v.state(), v.Email,
			v.ExternalID, strings.Join(v.Roles, ","), v.GUID, v.enrolled())
		if l.count%10_000 == 0 {
			return l.table.Flush()
		}
		return nil
	}
	if l.count > 1 {
		fmt.Fprint(l.out, ",")
	}
	text, err := json.Marshal(v)
	fmt.Fprintf(l.out, "\n%s", invisible.EscapeJSON(text))
	return err
}

func (l *userList) end() error {
	if l.table != nil {
		return cmp.Or(l.table.Flush(), l.out.Flush())
	}
	fmt.Fprint(l.out, "\n]\n")
	return l.out.Flush()
}
