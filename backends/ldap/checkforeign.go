package ldap

import (
	"context"
	"fmt"
	"regexp"
	"strings"

	"github.com/go-ldap/ldap/v3"
)

// warnOfForeignMembers looks for members from other domains, in a group and in the groups within it. They log in at
// their own domain's backend, which does not see this group.
func (l *checklist) warnOfForeignMembers(ctx context.Context, c *conn, base, dn string) {
	escaped := ldap.EscapeFilter(dn)
	filter := "(&(objectClass=group)(|(distinguishedName=" + escaped + ")" +
		"(memberOf:" + matchingRuleInChain + ":=" + escaped + ")))"
	groups, err := c.search(ctx, query{base, ldap.ScopeWholeSubtree, filter, []string{"member"}, 0})
	if err != nil {
		l.warn("group", fmt.Sprintf("%s could not be searched for members from other domains: %v", dn, err))
	}
	for _, g := range groups {
		for _, member := range values(g, "member") {
			if foreignPrincipal.MatchString(member) || !strings.EqualFold(dnsDomain(member), dnsDomain(dn)) {
				l.warnOfForeigner(dn, member)
				return
			}
		}
	}
}

// warnOfAnyForeignMember is for a backend without roles, where every group gives one.
func (l *checklist) warnOfAnyForeignMember(ctx context.Context, c *conn, root string) {
	const filter = "(&(objectClass=foreignSecurityPrincipal)(cn=S-1-5-21-*))"
	foreigners, _ := c.search(ctx, query{root, ldap.ScopeWholeSubtree, filter, noAttributes, maxAtOnce})
	for _, foreigner := range foreigners {
		// The service account may not be allowed to read a foreigner's memberOf.
		listing := query{root, ldap.ScopeWholeSubtree, "(member=" + ldap.EscapeFilter(foreigner.DN) + ")", noAttributes, 1}
		if groups, _ := c.search(ctx, listing); len(groups) > 0 {
			l.warnOfForeigner(groups[0].DN, foreigner.DN)
			return
		}
	}
}

func (l *checklist) warnOfForeigner(group, member string) {
	l.warn("group", group+" has foreign members, from another domain, such as "+member+". They will not get its role. "+
		"Put them in a group of their own domain, and name that group in the backend of their domain")
}

// foreignPrincipal matches the DN that stands for an account or a group of another forest.
var foreignPrincipal = regexp.MustCompile(`(?i)^CN=S-1-5-21-[\d-]+,CN=ForeignSecurityPrincipals,`)
