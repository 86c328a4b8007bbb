package inspect

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/suggest"
)

// readJSON leaves a reply that is not JSON to the client, which says why.
func (r *Report) readJSON(text []byte, version contract.Version) {
	if json.Valid(text) {
		r.compare("the reply", text, replyShape(version, ""), version)
	}
}

// compare ignores the letter case of keys.
func (r *Report) compare(name string, value json.RawMessage, expected shape, version contract.Version) {
	var object map[string]json.RawMessage
	var list []json.RawMessage
	isObject, isList := json.Unmarshal(value, &object) == nil, json.Unmarshal(value, &list) == nil
	switch {
	case isObject && isList: // null
	case expected.item != nil && isList:
		for _, item := range list {
			r.compare("an item of "+name, item, *expected.item, version)
		}
	case expected.item != nil:
		r.drop("%s must be a list", name)
	case expected.fields == nil && (isObject || isList):
		r.drop("%s must be a string in version %s", name, version)
	case expected.fields != nil && !isObject:
		r.drop("%s must be an object in version %s, with %s", name, version, strings.Join(expected.names(), ", "))
	}
	if expected.fields == nil {
		return
	}
	names := expected.names()
	for _, key := range slices.Sorted(maps.Keys(object)) {
		if at := slices.IndexFunc(names, func(known string) bool { return strings.EqualFold(known, key) }); at >= 0 {
			r.compare(names[at], object[key], expected.fields[names[at]], version)
		} else {
			r.drop("%s: version %s has no %s; %s", name, version, key, suggest.Fix(key, names))
		}
	}
}
