package ldap

import (
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
	"golang.org/x/text/unicode/norm"

	"github.com/gambridge/gambridge/backends"
)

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
