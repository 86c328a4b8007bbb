package groups

import (
	"regexp"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
)

// Schema says how one kind of directory keeps its groups.
type Schema struct {
	// styles are the kinds of group that the directory may hold.
	styles []groupStyle
	// groupAttributes lists what is read of a group, and ownDN is the attribute by which a filter finds a DN.
	groupAttributes []string
	ownDN           string
	// namesGroupsFreely says that a group may have several values of cn, and a DN that holds none of them.
	namesGroupsFreely bool
	// hasGIDNumbers says that gidNumber names a person's primary group.
	hasGIDNumbers bool
	// isWindows says that some groups are lists, which give no rights, and that members may come from other domains.
	isWindows bool
}

// groupStyle is a kind of group.
type groupStyle struct {
	// class is a filter for the groups' object classes, and attribute lists their members.
	class, attribute string
	// byName says that members are user names, not DNs.
	byName bool
}

// The schemas of the presets.
var (
	ActiveDirectory = Schema{
		styles:          []groupStyle{{class: "(objectClass=group)", attribute: "member"}},
		groupAttributes: []string{"groupType"}, ownDN: "distinguishedName", isWindows: true,
	}
	OpenLDAP = Schema{
		styles: []groupStyle{
			{class: "(|(objectClass=groupOfNames)(objectClass=groupOfMembers))", attribute: "member"},
			{class: "(objectClass=groupOfUniqueNames)", attribute: "uniqueMember"},
			{class: "(objectClass=posixGroup)", attribute: "memberUid", byName: true},
		},
		groupAttributes: []string{"cn"}, ownDN: "entryDN", namesGroupsFreely: true, hasGIDNumbers: true,
	}
	FreeIPA = Schema{styles: []groupStyle{{class: "(objectClass=groupOfNames)", attribute: "member"}}}
)

func (f *Finder) groupQuery(base, filter string) directory.Query {
	return directory.TreeQuery(base, filter, 0, f.config.Schema.groupAttributes...)
}

func (f *Finder) lookupQuery(l lookup, base string) directory.Query {
	var filter strings.Builder
	for _, text := range l.about {
		switch l.kind {
		case byMember:
			filter.WriteString(f.membersFilter(text, nil))
		case byDN:
			filter.WriteString("(" + f.config.Schema.ownDN + "=" + ldap.EscapeFilter(text) + ")")
		case byFilter:
			filter.WriteString(text)
		}
	}
	return f.groupQuery(base, "(|"+filter.String()+")")
}

// membersFilter gives filters, to be joined by an or, for the groups that list a DN or a user name.
// A group has no user names. The administrator's own filter is a single one.
func (f *Finder) membersFilter(dn string, names []string) string {
	if f.config.GroupFilter != "" {
		return fillGroupFilter(f.config.GroupFilter, dn, names)
	}
	dn = ldap.EscapeFilter(dn)
	var filter strings.Builder
	for _, style := range f.config.Schema.styles {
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
func (f *Finder) primaryGroupFilter(user *directory.Entry) string {
	if f.config.Schema.hasGIDNumbers {
		if gid := user.Value("gidNumber"); gid != "" {
			return groupStyle{class: "(objectClass=posixGroup)", attribute: "gidNumber"}.filter(ldap.EscapeFilter(gid))
		}
		return ""
	}
	if sid := user.PrimaryGroupSID(); sid != "" {
		return "(objectSid=" + sid + ")"
	}
	return ""
}
