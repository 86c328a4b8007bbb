package config

import (
	"cmp"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/suggest"
)

// readMapping reads the keys that both kinds of backend share. An entry with a mistake is reported and left out.
func readMapping(s *section) backends.Mapping {
	mapping := backends.Mapping{
		RequiredGroup: s.text("required_group"), DateOrder: choice(s, "date_order", backends.DayFirst, backends.MonthFirst),
	}
	for _, pair := range s.pairs("properties") {
		id, isKnown := suggest.Choose(pair.key, contract.PropertyIDs())
		if value, ok := s.value(pair, false); !isKnown {
			s.fail(pair.line, "GAM has no property %.60q; %s", pair.key, suggest.Fix(pair.key, contract.PropertyIDs()))
		} else if ok {
			mapping.Properties = append(mapping.Properties, backends.PropertyMapping{ID: id, Value: value.Value})
		}
	}
	for _, pair := range s.pairs("attributes") {
		attribute := backends.AttributeMapping{ID: pair.key}
		for _, item := range pair.value.items {
			if value, ok := s.value(entry{pair.key, item.line, item}, true); ok {
				attribute.Values = append(attribute.Values, value)
			}
		}
		ok := len(attribute.Values) > 0
		if len(pair.value.items) == 0 {
			var value backends.NamedValue
			value, ok = s.value(pair, false)
			attribute.Value = value.Value
		}
		if ok {
			mapping.Attributes = append(mapping.Attributes, attribute)
		}
	}
	for _, pair := range s.pairs("application_data") {
		if value, ok := s.value(pair, false); ok {
			mapping.ApplicationData = append(mapping.ApplicationData, backends.NamedValue{ID: pair.key, Value: value.Value})
		}
	}
	for _, pair := range s.pairs("roles") {
		roles := pair.value.items
		if len(roles) == 0 {
			roles = []*node{pair.value}
		}
		for _, role := range roles {
			mapping.Roles = append(mapping.Roles, backends.RoleMapping{Group: pair.key, Role: role.text})
		}
	}
	return mapping
}

// value reads a field's name, or one of {field: …}, {constant: …} and {parameter: …}. In a list it may also have an id.
func (r *reader) value(e entry, inList bool) (backends.NamedValue, bool) {
	value := backends.NamedValue{Value: backends.Value{Field: e.value.text}}
	if e.value.kind == kindMap {
		s := r.sectionOf(e.value, e.line, e.key)
		value.Value = backends.Value{Field: s.text("field"), Constant: s.text("constant"), Parameter: s.text("parameter")}
		if inList {
			value.ID = s.text("id")
		}
	}
	if value.Value == (backends.Value{}) {
		r.fail(e.line, "%.60s: it is a field's name, {constant: TEXT} or {parameter: ID}", e.key)
		return value, false
	}
	value.ID = cmp.Or(value.ID, value.Field, value.Parameter, e.key)
	return value, true
}
