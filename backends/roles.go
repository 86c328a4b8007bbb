package backends

import (
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

// Group is a group that a person is in. A group that has several names is listed once for each.
type Group struct {
	Name string
	// DN is set by directories, in the same spelling that they give the DNs of a [Mapping].
	DN string
	// OnlyIfNamed keeps a group from being a role by itself: it counts only where the mapping names it.
	OnlyIfNamed bool
}

// membership holds the [groupKey] of names and DNs.
type membership map[string]bool

func newMembership(groups []Group) membership {
	member := make(membership, 2*len(groups))
	for _, group := range groups {
		if group.DN != "" {
			member[groupKey(group.DN)] = true
		}
		// Otherwise anyone who may create a group could name it like the DN of a privileged one.
		if group.DN == "" || !strings.Contains(group.Name, "=") {
			member[groupKey(group.Name)] = true
		}
	}
	return member
}

func (m membership) of(group string) bool { return m[groupKey(group)] }

// groupKey ignores letter case, and whether accents are composed.
func groupKey(group string) string { return strings.ToLower(names.Composed(group)) }

func (b *builder) roles(member membership) []string {
	var roles []string
	given := map[string]bool{"": true}
	give := func(role string) {
		role = contract.CleanText(role)
		if !given[role] {
			given[role] = true
			roles = append(roles, role)
		}
	}
	if len(b.mapping.Roles) == 0 {
		for _, group := range b.record.Groups {
			if !group.OnlyIfNamed {
				give(group.Name)
			}
		}
	}
	for _, mapped := range b.mapping.Roles {
		if member.of(mapped.Group) {
			give(mapped.Role)
		}
	}
	return roles
}
