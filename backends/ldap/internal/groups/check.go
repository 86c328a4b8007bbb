package groups

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
	"golang.org/x/text/unicode/norm"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/contract"
)

const matchingRuleInChain = "1.2.840.113556.1.4.1941"

// Check looks for each group that the mapping names, and compares memberOf with a search for a sample of users.
func (f *Finder) Check(ctx context.Context, l *directory.Checklist, c *directory.Conn, sample directory.Query) {
	base, err := f.base(ctx, c.SearchAll)
	if err == nil {
		_, err = c.Search(ctx, directory.EntryQuery(base))
	}
	if !l.Add("groups", "searched in "+base, err, "set group_base_dn to a DN that the service account may read") {
		return
	}
	names := []string{f.config.Mapping.RequiredGroup}
	for _, role := range f.config.Mapping.Roles {
		names = append(names, role.Group)
	}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == "" }) {
		f.findGroup(ctx, l, c, base, name)
	}
	if f.config.Schema.isWindows && len(f.config.Mapping.Roles) == 0 {
		warnOfAnyForeignMember(ctx, l, c, base)
	}
	if f.config.GroupFilter == "" {
		f.compareWithMemberOf(ctx, l, c, base, sample)
	} else if strings.Contains(f.config.GroupFilter, matchingRuleInChain) {
		l.Warn("groups",
			"group_filter's matching rule also leads through distribution lists to security groups; leave group_filter out")
	}
}

func (f *Finder) findGroup(ctx context.Context, l *directory.Checklist, c *directory.Conn, base, name string) {
	groups, err := f.groupsCalled(ctx, c, base, name)
	detail := ""
	switch {
	case err != nil:
	case len(groups) == 0:
		err = errors.New("there is no group " + name)
	case len(groups) > 1:
		detail = name + " names several groups, and each gives the role; write a DN to choose one"
	case groups[0].isList:
		detail = groups[0].rawDN + ", a distribution list"
	default:
		detail = groups[0].rawDN
	}
	l.Add("group", detail, err, "correct its name or DN in roles or required_group")
	if f.config.Schema.isWindows {
		for _, g := range groups {
			warnOfForeignMembers(ctx, l, c, base, g.rawDN)
		}
	}
}

// groupsCalled returns the groups that a name or a DN in the mapping would match at a login.
func (f *Finder) groupsCalled(ctx context.Context, c *directory.Conn, base, name string) ([]group, error) {
	queries := []directory.Query{f.groupQuery(base, "(&"+directory.AnySpelling("cn", name)+"(!(objectClass=person)))")}
	if dn, err := ldap.ParseDN(name); err == nil {
		queries = nil
		for _, spelling := range slices.Compact([]string{name, respellDN(dn, norm.NFD.String)}) {
			queries = append(queries, directory.EntryQuery(spelling, f.config.Schema.groupAttributes...))
		}
	}
	answers, err := c.SearchAll(ctx, queries...)
	found := slices.IndexFunc(answers, func(a directory.Answer) bool { return len(a.Entries) > 0 })
	if err != nil || found < 0 {
		return nil, err
	}
	// The directory compares names more loosely than a login does, so the mapping has the last word.
	return slices.DeleteFunc(f.groupsOf(answers[found].Entries), func(g group) bool {
		member := backends.Record{Code: "anyone", Groups: forMapping([]group{g})}
		return backends.Mapping{RequiredGroup: name}.Apply(member, contract.Login{}).Status != contract.StatusOK
	}), nil
}

// compareWithMemberOf only advises. Agreement today is no proof for tomorrow, so nothing is switched by it.
func (f *Finder) compareWithMemberOf(
	ctx context.Context, l *directory.Checklist, c *directory.Conn, base string, sample directory.Query,
) {
	users, _, err := c.Request(ctx, sample, nil)
	if err != nil && !directory.IsSizeLimit(err) {
		l.Add("memberOf", "", err, "check that the service account may read users")
		return
	}
	users = slices.DeleteFunc(users, directory.HasRangedAttribute)
	queries := make([]directory.Query, len(users))
	for i, user := range users {
		queries[i] = f.groupQuery(base, "(|"+f.membersFilter(user.DN, user.Values(f.config.NameAttribute))+")")
	}
	answers, err := c.SearchAll(ctx, queries...)
	missing, memberships := "", 0
	for i := 0; err == nil && i < len(users); i++ {
		listed := f.parse(users[i].Raw(f.config.MemberOfAttribute))
		for _, searched := range f.groupsOf(answers[i].Entries) {
			if memberships++; !slices.ContainsFunc(listed, func(g group) bool { return g.DN == searched.DN }) {
				missing = fmt.Sprintf("%s of %s lacks %s", f.config.MemberOfAttribute, users[i].DN, searched.rawDN)
			}
		}
		err = answers[i].Err
	}
	relied := f.config.FromMemberOf
	switch agreement := fmt.Sprintf("agrees with a search for the %d users tried", len(users)); {
	case err != nil && relied:
		l.Warn("memberOf", fmt.Sprintf("cannot be compared with a search: %v", err))
	case err != nil:
		l.Add("memberOf", "", fmt.Errorf("searching for a user's groups: %w", err),
			"index the groups' member attributes, or raise the service account's limits")
	case missing != "" && relied:
		l.Warn("memberOf", missing+", so roles are missing; set groups_from: search")
	case missing != "":
		l.Add("memberOf", missing+", so keep groups_from: search", nil, "")
	case memberships == 0:
		l.Add("memberOf",
			fmt.Sprintf("none of the %d users tried is listed in a group that the service account can see", len(users)), nil, "")
	case relied:
		l.Add("memberOf", agreement, nil, "")
	default:
		l.Add("memberOf",
			agreement+"; if it is always complete, groups_from: member_of saves the directory a search at each login", nil, "")
	}
}

// warnOfForeignMembers looks for members from other domains, in a group and in the groups within it. They log in at
// their own domain's backend, which does not see this group.
func warnOfForeignMembers(ctx context.Context, l *directory.Checklist, c *directory.Conn, base, dn string) {
	escaped := ldap.EscapeFilter(dn)
	filter := "(&(objectClass=group)(|(distinguishedName=" + escaped + ")" +
		"(memberOf:" + matchingRuleInChain + ":=" + escaped + ")))"
	groups, err := c.Search(ctx, directory.TreeQuery(base, filter, 0, "member"))
	if err != nil {
		l.Warn("group", fmt.Sprintf("%s could not be searched for members from other domains: %v", dn, err))
	}
	for _, g := range groups {
		for _, member := range g.Values("member") {
			if foreignPrincipal.MatchString(member) || !strings.EqualFold(directory.DNSDomain(member), directory.DNSDomain(dn)) {
				warnOfForeigner(l, dn, member)
				return
			}
		}
	}
}

// warnOfAnyForeignMember is for a backend without roles, where every group gives one.
func warnOfAnyForeignMember(ctx context.Context, l *directory.Checklist, c *directory.Conn, root string) {
	const filter = "(&(objectClass=foreignSecurityPrincipal)(cn=S-1-5-21-*))"
	foreigners, _ := c.Search(ctx, directory.TreeQuery(root, filter, directory.MaxAtOnce))
	for _, foreigner := range foreigners {
		// The service account may not be allowed to read a foreigner's memberOf.
		listing := directory.TreeQuery(root, "(member="+ldap.EscapeFilter(foreigner.DN)+")", 1)
		if groups, _ := c.Search(ctx, listing); len(groups) > 0 {
			warnOfForeigner(l, groups[0].DN, foreigner.DN)
			return
		}
	}
}

func warnOfForeigner(l *directory.Checklist, group, member string) {
	l.Warn("group", group+" has foreign members, from another domain, such as "+member+". They will not get its role. "+
		"Put them in a group of their own domain, and name that group in the backend of their domain")
}

// foreignPrincipal matches the DN that stands for an account or a group of another forest.
var foreignPrincipal = regexp.MustCompile(`(?i)^CN=S-1-5-21-[\d-]+,CN=ForeignSecurityPrincipals,`)
