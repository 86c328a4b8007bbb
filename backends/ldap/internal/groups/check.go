package ldap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"
	"golang.org/x/text/unicode/norm"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

// comparedUsers is as many as OpenLDAP returns by default.
const comparedUsers = 500

const matchingRuleInChain = "1.2.840.113556.1.4.1941"

func (l *checklist) findGroups(ctx context.Context, b *Backend, c *conn) {
	base, err := b.groups.base(ctx, c.searchAll)
	if err == nil {
		_, err = c.search(ctx, query{base, ldap.ScopeBaseObject, "(objectClass=*)", noAttributes, 1})
	}
	if !l.add("groups", "searched in "+base, err, "set group_base_dn to a DN that the service account may read") {
		return
	}
	names := []string{b.config.Mapping.RequiredGroup}
	for _, role := range b.config.Mapping.Roles {
		names = append(names, role.Group)
	}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return name == "" }) {
		l.findGroup(ctx, b, c, base, name)
	}
	if b.config.Preset == ActiveDirectory && len(b.config.Mapping.Roles) == 0 {
		l.warnOfAnyForeignMember(ctx, c, base)
	}
	if b.config.GroupFilter == "" {
		l.compareWithMemberOf(ctx, b, c, base)
	} else if strings.Contains(b.config.GroupFilter, matchingRuleInChain) {
		l.warn("groups",
			"group_filter's matching rule also leads through distribution lists to security groups; leave group_filter out")
	}
}

func (l *checklist) findGroup(ctx context.Context, b *Backend, c *conn, base, name string) {
	groups, err := groupsCalled(ctx, b, c, base, name)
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
	l.add("group", detail, err, "correct its name or DN in roles or required_group")
	if b.config.Preset == ActiveDirectory {
		for _, g := range groups {
			l.warnOfForeignMembers(ctx, c, base, g.rawDN)
		}
	}
}

// groupsCalled returns the groups that a name or a DN in the mapping would match at a login.
func groupsCalled(ctx context.Context, b *Backend, c *conn, base, name string) ([]group, error) {
	queries := []query{b.groups.groupQuery(base, "(&"+anySpelling("cn", name)+"(!(objectClass=person)))")}
	if dn, err := ldap.ParseDN(name); err == nil {
		queries = nil
		for _, spelling := range slices.Compact([]string{name, respellDN(dn, norm.NFD.String)}) {
			queries = append(queries, query{spelling, ldap.ScopeBaseObject, "(objectClass=*)", b.preset.groupAttributes, 1})
		}
	}
	answers, err := c.searchAll(ctx, queries...)
	found := slices.IndexFunc(answers, func(a answer) bool { return len(a.entries) > 0 })
	if err != nil || found < 0 {
		return nil, err
	}
	// The directory compares names more loosely than a login does, so the mapping has the last word.
	return slices.DeleteFunc(b.groups.groupsOf(answers[found].entries), func(g group) bool {
		member := backends.Record{Code: "anyone", Groups: forMapping([]group{g})}
		return backends.Mapping{RequiredGroup: name}.Apply(member, contract.Login{}).Status != contract.StatusOK
	}), nil
}

// compareWithMemberOf only advises. Agreement today is no proof for tomorrow, so nothing is switched by it.
func (l *checklist) compareWithMemberOf(ctx context.Context, b *Backend, c *conn, base string) {
	sample := b.anyUser("", b.attributes)
	sample.limit = comparedUsers
	users, _, err := c.request(ctx, sample, nil)
	if err != nil && !isSizeLimit(err) {
		l.add("memberOf", "", err, "check that the service account may read users")
		return
	}
	users = slices.DeleteFunc(users, hasRangedAttribute)
	queries := make([]query, len(users))
	for i, user := range users {
		queries[i] = b.groups.groupQuery(base, "(|"+b.groups.membersFilter(user.DN, values(user, b.config.NameAttribute))+")")
	}
	answers, err := c.searchAll(ctx, queries...)
	missing, memberships := "", 0
	for i := 0; err == nil && i < len(users); i++ {
		listed := b.groups.parse(users[i].GetEqualFoldAttributeValues(b.config.MemberOfAttribute))
		for _, searched := range b.groups.groupsOf(answers[i].entries) {
			if memberships++; !slices.ContainsFunc(listed, func(g group) bool { return g.DN == searched.DN }) {
				missing = fmt.Sprintf("%s of %s lacks %s", b.config.MemberOfAttribute, users[i].DN, searched.rawDN)
			}
		}
		err = answers[i].err
	}
	relied := b.config.GroupsFrom == GroupsFromMemberOf
	switch agreement := fmt.Sprintf("agrees with a search for the %d users tried", len(users)); {
	case err != nil && relied:
		l.warn("memberOf", fmt.Sprintf("cannot be compared with a search: %v", err))
	case err != nil:
		l.add("memberOf", "", fmt.Errorf("searching for a user's groups: %w", err),
			"index the groups' member attributes, or raise the service account's limits")
	case missing != "" && relied:
		l.warn("memberOf", missing+", so roles are missing; set groups_from: search")
	case missing != "":
		l.add("memberOf", missing+", so keep groups_from: search", nil, "")
	case memberships == 0:
		l.add("memberOf",
			fmt.Sprintf("none of the %d users tried is listed in a group that the service account can see", len(users)), nil, "")
	case relied:
		l.add("memberOf", agreement, nil, "")
	default:
		l.add("memberOf",
			agreement+"; if it is always complete, groups_from: member_of saves the directory a search at each login", nil, "")
	}
}

func hasRangedAttribute(entry *ldap.Entry) bool {
	return slices.ContainsFunc(entry.Attributes, func(attribute *ldap.EntryAttribute) bool {
		_, _, _, ranged := parseRange(attribute.Name)
		return ranged
	})
}
