// Package backends holds what every source of users shares: [Mapping] turns a
// record into GAM's user, [Chain] asks several sources in turn, [Throttle]
// limits guesses, and [HideUnknownUsers] keeps account names private.
//
// The sources themselves are the packages ldap and sql below this one.
package backends

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
)

// Mapping says what a source returns beyond code, names and email.
type Mapping struct {
	Properties []PropertyMapping
	Attributes []AttributeMapping
	// ApplicationData becomes a JSON object with these keys, in this order.
	ApplicationData []NamedValue
	// Roles is in order of rank. If it is empty every group's name is a role.
	Roles []RoleMapping
	// RequiredGroup, if set, gives [contract.StatusInactive] to anyone outside that group.
	RequiredGroup string
	// DateOrder settles dates such as 01/02/1990, which are otherwise left out.
	DateOrder DateOrder
}

// Value is where a value comes from. Set exactly one field.
type Value struct {
	// Field is a column or an LDAP attribute, in any letter case.
	Field    string
	Constant string
	// Parameter is the id of a custom parameter. The caller chooses its value.
	Parameter string
}

// NamedValue is a value with the id that it is sent under.
type NamedValue struct {
	ID string
	Value
}

// PropertyMapping fills one of GAM's properties.
type PropertyMapping struct {
	ID contract.PropertyID
	Value
}

// AttributeMapping fills one attribute from Value, or a multi-valued one from Values.
// It is sent even when empty, since GAM keeps the old value of an attribute that is left out.
type AttributeMapping struct {
	ID string
	Value
	Values []NamedValue
}

// RoleMapping gives a role to the members of a group, which is a name or a DN.
type RoleMapping struct {
	Group string
	Role  string
}

// Validate reports everything that GAM would silently ignore.
func (m Mapping) Validate() error {
	var problems []error
	check := func(kind, id string, value Value) {
		sources := []string{value.Field, value.Constant, value.Parameter}
		if len(slices.DeleteFunc(sources, func(source string) bool { return source == "" })) != 1 {
			problems = append(problems,
				fmt.Errorf("%s: %s: it needs exactly one of a field, a constant and a parameter", kind, id))
		}
	}
	checkID := func(id string) {
		if id == "" || !gamlimit.Fits(id, contract.MaxIDLength) {
			problems = append(problems,
				fmt.Errorf("attributes: the id %q must have 1 to %d characters", id, contract.MaxIDLength))
		}
	}
	for _, property := range m.Properties {
		check("properties", string(property.ID), property.Value)
		if !slices.Contains(contract.PropertyIDs(), property.ID) {
			problems = append(problems, fmt.Errorf("properties: GAM has no property %q", property.ID))
		} else if _, err := convert(property.ID, property.Constant, m.DateOrder); property.Constant != "" && err != nil {
			problems = append(problems, fmt.Errorf("properties: %s: %w", property.ID, err))
		}
		if property.ID == contract.PropertyName && property.Parameter != "" {
			problems = append(problems,
				errors.New("properties: name: it cannot come from a parameter: the caller could name any user"))
		}
	}
	for _, attribute := range m.Attributes {
		checkID(attribute.ID)
		if len(attribute.Values) == 0 {
			check("attributes", attribute.ID, attribute.Value)
		}
		for _, value := range attribute.Values {
			checkID(value.ID)
			check("attributes", attribute.ID, value.Value)
		}
	}
	for _, entry := range m.ApplicationData {
		check("application_data", entry.ID, entry.Value)
	}
	for _, role := range m.Roles {
		if role.Group == "" || role.Role == "" {
			problems = append(problems, fmt.Errorf("roles: %s: it needs a group and a role, as in Sales: sales", role.Group))
		}
	}
	if !slices.Contains([]DateOrder{"", DayFirst, MonthFirst}, m.DateOrder) {
		problems = append(problems, fmt.Errorf("date_order: it is %q or %q, not %q", DayFirst, MonthFirst, m.DateOrder))
	}
	return errors.Join(problems...)
}

// Fields lists the columns or attributes that the mapping reads, each once.
func (m Mapping) Fields() []string {
	var fields []string
	add := func(value Value) {
		if value.Field != "" &&
			!slices.ContainsFunc(fields, func(field string) bool { return strings.EqualFold(field, value.Field) }) {
			fields = append(fields, value.Field)
		}
	}
	for _, property := range m.Properties {
		add(property.Value)
	}
	for _, attribute := range m.Attributes {
		add(attribute.Value)
		for _, value := range attribute.Values {
			add(value.Value)
		}
	}
	for _, entry := range m.ApplicationData {
		add(entry.Value)
	}
	return fields
}
