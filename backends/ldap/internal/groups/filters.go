package ldap

import (
	"encoding/binary"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-ldap/ldap/v3"
)

func (f *groupFinder) groupQuery(base, filter string) query {
	return query{base, ldap.ScopeWholeSubtree, filter, f.preset.groupAttributes, 0}
}

func (f *groupFinder) lookupQuery(l lookup, base string) query {
	var filter strings.Builder
	for _, text := range l.about {
		switch l.kind {
		case byMember:
			filter.WriteString(f.membersFilter(text, nil))
		case byDN:
			filter.WriteString("(" + f.preset.ownDN + "=" + ldap.EscapeFilter(text) + ")")
		case byFilter:
			filter.WriteString(text)
		}
	}
	return f.groupQuery(base, "(|"+filter.String()+")")
}

// membersFilter gives filters, to be joined by an or, for the groups that list a DN or a user name.
// A group has no user names. The administrator's own filter is a single one.
func (f *groupFinder) membersFilter(dn string, names []string) string {
	if f.config.GroupFilter != "" {
		return fillGroupFilter(f.config.GroupFilter, dn, names)
	}
	dn = ldap.EscapeFilter(dn)
	var filter strings.Builder
	for _, style := range f.preset.styles {
		if !style.byName {
			filter.WriteString(style.filter(dn))
			continue
		}
		for _, name := range names {
			filter.WriteString(style.filter(ldap.EscapeFilter(name)))
		}
	}
	return filter.String()
}

// filterItem matches one comparison in a filter, such as (memberUid={name}). A value holds no plain parenthesis.
var filterItem = regexp.MustCompile(`\([^()]*\)`)

// fillGroupFilter fills in group_filter. A comparison with {name} holds if it holds for any of the person's names.
func fillGroupFilter(filter, dn string, names []string) string {
	if len(names) == 0 {
		names = []string{dn} // Not a group's own name: a user could have the same.
	}
	return filterItem.ReplaceAllStringFunc(filter, func(item string) string {
		var filled []string
		for _, name := range names {
			values := strings.NewReplacer("{dn}", ldap.EscapeFilter(dn), "{name}", ldap.EscapeFilter(name))
			filled = append(filled, values.Replace(item))
		}
		if filled = slices.Compact(filled); len(filled) == 1 {
			return filled[0]
		}
		return "(|" + strings.Join(filled, "") + ")"
	})
}

// filter names the class too, whose index spares a scan where the attribute has none.
func (s groupStyle) filter(escapedMember string) string {
	return "(&" + s.class + "(" + s.attribute + "=" + escapedMember + "))"
}

// primaryGroupFilter finds the group that a person is in without being listed, or is empty if there is none.
func (f *groupFinder) primaryGroupFilter(user *ldap.Entry) string {
	if f.config.Preset == OpenLDAP {
		if gid := value(user, "gidNumber"); gid != "" {
			return groupStyle{class: "(objectClass=posixGroup)", attribute: "gidNumber"}.filter(ldap.EscapeFilter(gid))
		}
		return ""
	}
	// In Active Directory, its SID is the user's with another last word.
	sid := slices.Clone(user.GetEqualFoldRawAttributeValue("objectSid"))
	rid, err := strconv.ParseUint(value(user, "primaryGroupID"), 10, 32)
	if err != nil || !isSID(sid) {
		return ""
	}
	binary.LittleEndian.PutUint32(sid[len(sid)-4:], uint32(rid))
	return "(objectSid=" + formatSID(sid) + ")"
}
