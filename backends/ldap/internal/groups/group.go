package groups

import (
	"cmp"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
	"golang.org/x/text/unicode/norm"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
)

// group is one group of the directory.
type group struct {
	backends.Group
	// rawDN is the DN as the server spells it, for filters.
	rawDN string
	// otherNames also match in a mapping, but are no roles by themselves.
	otherNames []string
	sortKey    string
	// isList marks one of Active Directory's distribution lists.
	isList bool
}

// withNames gives a group the names in its cn. If its DN holds none of them, the first in the alphabet is its
// main name.
func (g group) withNames(commonNames []string) group {
	isMain := func(name string) bool { return strings.EqualFold(name, g.Name) }
	if len(commonNames) > 0 && !slices.ContainsFunc(commonNames, isMain) {
		g.otherNames = []string{g.Name}
		g.Name = slices.Min(commonNames)
		g.sortKey = strings.ToLower(g.Name) + ","
	}
	for _, name := range commonNames {
		if !isMain(name) {
			g.otherNames = append(g.otherNames, name)
		}
	}
	return g
}

// forMapping sorts groups by name, so that the main role is the same at every login, and lists each under all
// its names.
func forMapping(groups []group) []backends.Group {
	slices.SortFunc(groups, func(a, b group) int {
		return cmp.Or(strings.Compare(a.sortKey, b.sortKey), strings.Compare(a.DN, b.DN))
	})
	listed := make([]backends.Group, 0, len(groups))
	for _, g := range groups {
		listed = append(listed, backends.Group{Name: g.Name, DN: g.DN, OnlyIfNamed: g.isList})
		for _, name := range g.otherNames {
			listed = append(listed, backends.Group{Name: name, DN: g.DN, OnlyIfNamed: true})
		}
	}
	return listed
}

func (f *Finder) groupsOf(entries []*directory.Entry) []group {
	groups := make([]group, 0, len(entries))
	for _, entry := range entries {
		for _, g := range f.parse([]string{entry.DN}) {
			// The top bit of groupType makes a security group, and the number negative.
			g.isList = f.config.Schema.isWindows && !strings.HasPrefix(entry.Value("groupType"), "-")
			groups = append(groups, g.withNames(entry.Raw("cn")))
		}
	}
	return groups
}

// parse leaves out the groups outside group_base_dn.
func (f *Finder) parse(dns []string) []group {
	groups := make([]group, 0, len(dns))
	for _, dn := range dns {
		g, known := f.parsed.Get(dn)
		if !known {
			if parsed, ok := parseGroup(dn); ok && (f.config.GroupBaseDN == "" || directory.IsWithin(dn, f.config.GroupBaseDN)) {
				// A canonical DN starts with the name in lower case.
				g = group{Group: parsed, rawDN: dn, sortKey: parsed.DN[strings.IndexByte(parsed.DN, '=')+1:]}
			}
			f.parsed.Add(dn, g)
		}
		if g.rawDN != "" {
			groups = append(groups, g)
		}
	}
	return groups
}

// parseGroup names a group by the first value of its DN, and spells the DN so that equal DNs are equal strings.
func parseGroup(text string) (backends.Group, bool) {
	dn, err := ldap.ParseDN(text)
	if err != nil || len(dn.RDNs) == 0 || len(dn.RDNs[0].Attributes) == 0 {
		return backends.Group{}, false
	}
	name := dn.RDNs[0].Attributes[0].Value
	canonical := respellDN(dn, func(value string) string { return strings.ToLower(norm.NFC.String(value)) })
	return backends.Group{Name: name, DN: canonical}, true
}

// respellDN changes each value of a DN, and returns the DN as text.
func respellDN(dn *ldap.DN, respell func(string) string) string {
	for _, rdn := range dn.RDNs {
		for _, attribute := range rdn.Attributes {
			attribute.Value = respell(attribute.Value)
		}
	}
	return dn.String()
}

// WithCanonicalNames respells the groups that the mapping names by DN.
func WithCanonicalNames(mapping backends.Mapping) backends.Mapping {
	respell := func(name string) string {
		if group, isDN := parseGroup(name); isDN {
			return group.DN
		}
		return name
	}
	mapping.RequiredGroup = respell(mapping.RequiredGroup)
	mapping.Roles = slices.Clone(mapping.Roles)
	for i, role := range mapping.Roles {
		mapping.Roles[i].Group = respell(role.Group)
	}
	return mapping
}
