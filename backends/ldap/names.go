package ldap

import (
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/names"
)

// typedName is a login name without a configured domain. address keeps the @domain, if there was one.
type typedName struct {
	login, address string
}

func parseName(typed string, domains []string) typedName {
	login, address := names.WithoutDomain(typed, domains)
	return typedName{login, address}
}

// userFilter takes values that are already escaped. It asks for an email only when
// the name could be one, because that attribute often has no index.
func (b *Backend) userFilter(login, address string) string {
	if b.config.UserFilter != "" {
		// One pass, so that a typed {address} stays text.
		return strings.NewReplacer("{login}", login, "{address}", address).Replace(b.config.UserFilter)
	}
	match := "(" + b.config.NameAttribute + "=" + login + ")"
	if strings.Contains(address, "@") {
		match += "(" + b.config.EmailAttribute + "=" + address + ")"
		if b.preset.principal != "" {
			match += "(" + b.preset.principal + "=" + address + ")"
		}
		match = "(|" + match + ")"
	}
	return "(&" + match + b.preset.person + ")"
}

// parseGroup names a group by the first value of its DN, and spells the DN so that equal DNs are equal strings.
func parseGroup(text string) (backends.Group, bool) {
	dn, err := ldap.ParseDN(text)
	if err != nil || len(dn.RDNs) == 0 || len(dn.RDNs[0].Attributes) == 0 {
		return backends.Group{}, false
	}
	name := dn.RDNs[0].Attributes[0].Value
	for _, rdn := range dn.RDNs {
		for _, attribute := range rdn.Attributes {
			attribute.Value = strings.ToLower(attribute.Value)
		}
	}
	return backends.Group{Name: name, DN: dn.String()}, true
}

// withCanonicalGroups respells the groups that the mapping names by DN.
func withCanonicalGroups(mapping backends.Mapping) backends.Mapping {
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

func isWithin(dn, base string) bool {
	child, childErr := ldap.ParseDN(dn)
	parent, parentErr := ldap.ParseDN(base)
	return childErr == nil && parentErr == nil && (parent.EqualFold(child) || parent.AncestorOfFold(child))
}

// dnsDomain turns OU=Staff,DC=corp,DC=example into corp.example.
func dnsDomain(base string) string {
	dn, err := ldap.ParseDN(base)
	if err != nil {
		return ""
	}
	var labels []string
	for _, rdn := range dn.RDNs {
		if len(rdn.Attributes) == 1 && strings.EqualFold(rdn.Attributes[0].Type, "dc") {
			labels = append(labels, rdn.Attributes[0].Value)
		}
	}
	return strings.Join(labels, ".")
}
