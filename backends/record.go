package backends

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/base/names"
)

// Record is what a source knows about a person whose password was right.
type Record struct {
	Code string
	// Name is the source's spelling of the user name. It becomes the name property unless that is mapped.
	Name      string
	FirstName string
	LastName  string
	Email     string
	// Field returns the values of a column or attribute, named in any letter case.
	Field func(name string) []string
	// Attributes are added after the mapped ones.
	Attributes []contract.Attribute
	// Groups keep their order when the mapping has no roles.
	Groups []Group
}

// Apply makes the result of a login from its record. A value over GAM's size
// is cut and noted. A code or ApplicationData would change meaning if cut, so
// the login is refused instead. What only GAM cannot store is left to [contract.Answer].
func (m Mapping) Apply(record Record, login contract.Login) contract.Result {
	switch {
	case record.Code == "":
		return contract.Refuse(contract.StatusMisconfigured, "the user has no code")
	case !gamlimit.Fits(record.Code, contract.MaxValueLength):
		return contract.Refuse(contract.StatusMisconfigured, "the user's code is longer than %d characters",
			contract.MaxValueLength)
	case contract.CleanText(record.Code) != record.Code:
		return contract.Refuse(contract.StatusMisconfigured,
			"the user's code %q holds characters that XML forbids; without them it could be someone else's", record.Code)
	}
	member := newMembership(record.Groups)
	if m.RequiredGroup != "" && !member.of(m.RequiredGroup) {
		return contract.Refuse(contract.StatusInactive, "not in the required group %q", m.RequiredGroup)
	}
	b := builder{mapping: m, record: record, login: login}
	result := contract.Result{Status: contract.StatusOK, ApplicationData: b.applicationData(), User: contract.User{
		Code:       record.Code,
		FirstName:  b.fit("FirstName", record.FirstName, contract.MaxValueLength),
		LastName:   b.fit("LastName", record.LastName, contract.MaxValueLength),
		Email:      b.email(),
		Properties: b.properties(),
		Attributes: b.attributes(),
		Roles:      b.roles(member),
	}}
	if b.refusal != "" {
		return contract.Result{Status: contract.StatusMisconfigured, Cause: b.refusal}
	}
	result.Notes = b.notes
	return result
}

type builder struct {
	mapping Mapping
	record  Record
	login   contract.Login
	notes   []string
	refusal string
}

// values leaves out empty ones.
func (b *builder) values(source Value) []string {
	found := []string{source.Constant}
	if source.Parameter != "" {
		found[0], _ = b.login.Parameter(source.Parameter)
	} else if source.Field != "" {
		found = slices.Clone(b.record.Field(source.Field))
	}
	for i, value := range found {
		found[i] = contract.CleanText(value)
	}
	return slices.DeleteFunc(found, func(value string) bool { return value == "" })
}

func (b *builder) properties() []contract.Property {
	var properties []contract.Property
	mapped := b.mapping.Properties
	if !slices.ContainsFunc(mapped, func(p PropertyMapping) bool { return p.ID == contract.PropertyName }) {
		mapped = append([]PropertyMapping{{contract.PropertyName, Value{Constant: b.record.Name}}}, mapped...)
	}
	for _, property := range mapped {
		values := b.values(property.Value)
		if len(values) == 0 {
			continue
		}
		value, err := convert(property.ID, values[0], b.mapping.DateOrder)
		switch {
		case err == nil && value == "":
		case err == nil:
			properties = append(properties,
				contract.Property{ID: property.ID, Value: b.fit(string(property.ID), value, contract.MaxValueLength)})
		case property.ID == contract.PropertyIsBlocked:
			b.refusal = fmt.Sprintf("property %s: %v", property.ID, err)
		default:
			b.notes = append(b.notes, fmt.Sprintf("property %s was left out: %v", property.ID, err))
		}
	}
	return properties
}

func (b *builder) attributes() []contract.Attribute {
	var attributes []contract.Attribute
	for _, mapped := range b.mapping.Attributes {
		attributes = append(attributes, b.attribute(mapped))
	}
	attributes = append(attributes, b.record.Attributes...)
	for i := range attributes {
		attribute := &attributes[i]
		attribute.Value = b.fit(attribute.ID, attribute.Value, contract.MaxValueLength)
		attribute.MultiValues = slices.Clone(attribute.MultiValues)
		ids := make([]string, len(attribute.MultiValues))
		for j, value := range attribute.MultiValues {
			ids[j] = b.fit("an id in "+attribute.ID, value.ID, contract.MaxIDLength)
			attribute.MultiValues[j].Value = b.fit(attribute.ID, value.Value, contract.MaxValueLength)
		}
		for j, id := range gamlimit.DistinctIDs(ids, contract.MaxIDLength) {
			attribute.MultiValues[j].ID = id
		}
	}
	return attributes
}

// attribute keeps an empty list multi-valued, or GAM would leave its old values in place.
func (b *builder) attribute(mapped AttributeMapping) contract.Attribute {
	attribute := contract.Attribute{ID: mapped.ID}
	addAll := func(id string, values []string) {
		attribute.IsMultiValue = true
		for _, value := range values {
			attribute.MultiValues = append(attribute.MultiValues, contract.MultiValue{ID: id, Value: value})
		}
	}
	if len(mapped.Values) > 0 {
		for _, source := range mapped.Values {
			addAll(source.ID, b.values(source.Value))
		}
		if len(attribute.MultiValues) > 0 {
			attribute.Value = mapped.ID
		}
		return attribute
	}
	values := b.values(mapped.Value)
	if len(values) > 0 {
		attribute.Value = values[0] // It stays readable for an application that expects one value.
	}
	if len(values) > 1 {
		addAll(mapped.ID, values)
	}
	return attribute
}

// email does not drop the characters that XML forbids, since what is left could be someone else's address.
func (b *builder) email() string {
	if contract.CleanText(b.record.Email) != b.record.Email {
		b.notes = append(b.notes, "the email was left out: it holds characters that XML forbids")
		return ""
	}
	return b.fit("Email", b.record.Email, contract.MaxValueLength)
}

// applicationData is written by hand because a Go map would lose the order of the keys.
func (b *builder) applicationData() string {
	if len(b.mapping.ApplicationData) == 0 {
		return ""
	}
	members := make([][]byte, len(b.mapping.ApplicationData))
	for i, entry := range b.mapping.ApplicationData {
		value := quote("")
		if values := b.values(entry.Value); len(values) == 1 {
			value = quote(values[0])
		} else if len(values) > 1 {
			value = quote(values)
		}
		members[i] = slices.Concat(quote(entry.ID), []byte(":"), value)
	}
	data := "{" + string(bytes.Join(members, []byte(","))) + "}"
	if len(data) > contract.MaxApplicationDataBytes {
		b.refusal = fmt.Sprintf("ApplicationData has %d bytes, and GAM holds %d", len(data), contract.MaxApplicationDataBytes)
	}
	return data
}

func quote[Text string | []string](value Text) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // Strings always encode.
	return bytes.TrimSpace(text.Bytes())
}

func (b *builder) fit(what, value string, limit int) string {
	value = contract.CleanText(value)
	short := gamlimit.Cut(value, limit)
	if short != value {
		if note := fmt.Sprintf("%s was cut to %d characters", what, limit); !slices.Contains(b.notes, note) {
			b.notes = append(b.notes, note)
		}
	}
	return short
}

// Group is a group that a person is in. A group that has several names is listed once for each.
type Group struct {
	Name string
	// DN is set by directories, in the same spelling that they give the DNs of a [Mapping].
	DN string
	// OnlyIfNamed keeps a group from being a role by itself: it counts only where the mapping names it.
	OnlyIfNamed bool
}

// membership holds the [groupKey] of names and DNs.
type membership map[string]bool

func newMembership(groups []Group) membership {
	member := make(membership, 2*len(groups))
	for _, group := range groups {
		if group.DN != "" {
			member[groupKey(group.DN)] = true
		}
		// Otherwise anyone who may create a group could name it like the DN of a privileged one.
		if group.DN == "" || !strings.Contains(group.Name, "=") {
			member[groupKey(group.Name)] = true
		}
	}
	return member
}

func (m membership) of(group string) bool { return m[groupKey(group)] }

// groupKey ignores letter case, and whether accents are composed.
func groupKey(group string) string { return strings.ToLower(names.Composed(group)) }

func (b *builder) roles(member membership) []string {
	var roles []string
	given := map[string]bool{"": true}
	give := func(role string) {
		role = contract.CleanText(role)
		if !given[role] {
			given[role] = true
			roles = append(roles, role)
		}
	}
	if len(b.mapping.Roles) == 0 {
		for _, group := range b.record.Groups {
			if !group.OnlyIfNamed {
				give(group.Name)
			}
		}
	}
	for _, mapped := range b.mapping.Roles {
		if member.of(mapped.Group) {
			give(mapped.Role)
		}
	}
	return roles
}
