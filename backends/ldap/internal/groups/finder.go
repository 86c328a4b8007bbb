package ldap

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
)

// GroupSource says where a person's direct groups are read.
type GroupSource string

// The sources.
const (
	// GroupsFromSearch searches for the groups that list the person, and adds those of memberOf.
	GroupsFromSearch GroupSource = "search"
	// GroupsFromMemberOf reads memberOf alone. Choose it only if that is complete and readable.
	GroupsFromMemberOf GroupSource = "member_of"
)

// groupFinder finds a user's groups. Who is in a group is read at every login; which group is in which is cached.
type groupFinder struct {
	config *Config
	preset preset
	rootDN atomic.Pointer[string]
	*groupMemory
}

func newGroupFinder(config *Config) (*groupFinder, error) {
	memory, err := newGroupMemory(config.GroupCache)
	return &groupFinder{config: config, preset: presets[config.Preset], groupMemory: memory}, err
}

// walk is the finding of one person's groups.
type walk struct {
	*groupFinder
	search searcher
	base   string
	// asked is the login's start, by which the cache is judged throughout.
	asked time.Time
	// needed lists the look-ups made, as the guess for this person's next login.
	needed []digest
}

// of returns the groups by name, so that the main role is the same at every login.
func (f *groupFinder) of(
	ctx context.Context, search searcher, user *ldap.Entry, asked time.Time,
) ([]backends.Group, error) {
	base, err := f.base(ctx, search)
	if err != nil {
		return nil, err
	}
	w := walk{groupFinder: f, search: search, base: base, asked: asked}
	next, err := w.direct(ctx, user)
	found := make(map[string]group, len(next))
	for err == nil && len(next) > 0 {
		var fresh []group
		for _, g := range next {
			if _, seen := found[g.DN]; !seen {
				found[g.DN], fresh = g, append(fresh, g)
			}
		}
		if len(found) > maxValues {
			return nil, errTooManyValues
		}
		if f.config.DirectGroupsOnly {
			break
		}
		next, err = w.parents(ctx, fresh)
	}
	if err != nil {
		return nil, err
	}
	f.rememberPlan(user.DN, w.needed)
	return forMapping(slices.Collect(maps.Values(found))), nil
}

func (w *walk) direct(ctx context.Context, user *ldap.Entry) (groups []group, err error) {
	if q, searches := w.directQuery(user, w.base); searches {
		entries, err := w.search.one(ctx, q)
		if err != nil {
			return nil, err
		}
		groups = w.groupsOf(entries)
	}
	if w.config.GroupFilter != "" {
		return groups, nil
	}
	listed := w.parse(user.GetEqualFoldAttributeValues(w.config.MemberOfAttribute))
	looked, err := w.lookUp(ctx, w.directLookups(user, listed))
	// Of two with one DN the first counts, so those whose type was read come before memberOf's.
	groups = slices.Concat(append([][]group{groups}, looked...)...)
	for _, g := range listed {
		// A group that cannot be read, as in another domain, may be a list. With member_of, the administrator vouches.
		g.isList = w.preset.hasLists && w.config.GroupsFrom != GroupsFromMemberOf
		groups = append(groups, g)
	}
	return groups, err
}

// directQuery searches for the groups that list the person, and for their primary group.
func (f *groupFinder) directQuery(user *ldap.Entry, base string) (q query, searches bool) {
	if f.config.GroupFilter == "" && f.config.GroupsFrom == GroupsFromMemberOf {
		return query{}, false
	}
	filter := f.membersFilter(user.DN, values(user, f.config.NameAttribute))
	if f.config.GroupFilter == "" {
		filter = "(|" + filter + f.primaryGroupFilter(user) + ")"
	}
	return f.groupQuery(base, filter), true
}

// directLookups adds what memberOf leaves out: the primary group, which groups are lists, and their other names.
func (f *groupFinder) directLookups(user *ldap.Entry, listed []group) (lookups []lookup) {
	if f.config.GroupsFrom != GroupsFromMemberOf || f.config.GroupFilter != "" {
		return nil
	}
	if primary := f.primaryGroupFilter(user); primary != "" {
		lookups = append(lookups, newLookup(byFilter, []string{primary}))
	}
	// Without a mapping, a group whose DN starts with a cn needs no other name.
	needsNames := f.preset.namesGroupsFreely && (f.config.mapsGroups() ||
		slices.ContainsFunc(listed, func(g group) bool { return !strings.HasPrefix(g.DN, "cn=") }))
	if f.preset.hasLists || needsNames {
		lookups = append(lookups, lookupsOf(byDN, listed)...)
	}
	return lookups
}

// parents never leads from a list to a security group: Windows gives a list's members none of that group's rights.
func (w *walk) parents(ctx context.Context, children []group) (parents []group, err error) {
	var secure, lists []group
	for _, child := range children {
		if !child.isList {
			secure = append(secure, child)
		} else if w.config.mapsGroups() {
			lists = append(lists, child)
		}
	}
	ofSecure := lookupsOf(byMember, secure)
	found, err := w.lookUp(ctx, append(ofSecure, lookupsOf(byMember, lists)...))
	for i, groups := range found {
		for _, parent := range groups {
			if i < len(ofSecure) || parent.isList {
				parents = append(parents, parent)
			}
		}
	}
	return parents, err
}

// lookUp answers from the cache where it may, and asks for all the rest in one round trip.
func (w *walk) lookUp(ctx context.Context, lookups []lookup) ([][]group, error) {
	found := make([][]group, len(lookups))
	var queries []query
	var places []int
	for i, l := range lookups {
		w.needed = append(w.needed, l.key)
		var isFresh bool
		if found[i], isFresh = w.recall(l.key, w.asked); !isFresh {
			queries, places = append(queries, w.lookupQuery(l, w.base)), append(places, i)
		}
	}
	if len(queries) == 0 {
		return found, nil
	}
	answers, err := w.search(ctx, queries...)
	if err != nil {
		return nil, err
	}
	for i, place := range places {
		if answers[i].err != nil {
			return nil, answers[i].err
		}
		found[place] = w.groupsOf(answers[i].entries)
		w.remember(lookups[place], found[place], w.asked)
	}
	return found, nil
}

// likelyQueries are those that the entry calls for, and those that this person's last login needed.
func (f *groupFinder) likelyQueries(user *ldap.Entry, root string, asked time.Time) (queries []query) {
	base := cmp.Or(f.config.GroupBaseDN, root)
	if q, searches := f.directQuery(user, base); searches {
		queries = append(queries, q)
	}
	for _, l := range f.staleGuesses(user.DN, asked) {
		queries = append(queries, f.lookupQuery(l, base))
	}
	return queries
}

func (f *groupFinder) base(ctx context.Context, search searcher) (string, error) {
	if f.config.GroupBaseDN != "" {
		return f.config.GroupBaseDN, nil
	}
	return f.root(ctx, search)
}

// root returns the top of the tree that the users are in, since groups often sit beside them rather than below.
func (f *groupFinder) root(ctx context.Context, search searcher) (string, error) {
	if known := f.rootDN.Load(); known != nil {
		return *known, nil
	}
	answers, err := search(ctx, rootQuery("namingContexts"))
	if err != nil {
		return "", err
	}
	root := ""
	for _, entry := range answers[0].entries {
		for _, candidate := range values(entry, "namingContexts") {
			if len(candidate) > len(root) && isWithin(f.config.BaseDN, candidate) {
				root = candidate
			}
		}
	}
	if root == "" {
		if root, err = highestReadable(ctx, search, f.config.BaseDN); err != nil {
			return "", err
		}
	}
	f.rootDN.Store(&root)
	return root, nil
}

// highestReadable is for a server that does not name its trees.
func highestReadable(ctx context.Context, search searcher, base string) (string, error) {
	dn, err := ldap.ParseDN(base)
	if err != nil {
		return "", setupError{err}
	}
	var queries []query
	for above := len(dn.RDNs) - 1; above > 0; above-- {
		ancestor := ldap.DN{RDNs: dn.RDNs[above:]}
		queries = append(queries, query{ancestor.String(), ldap.ScopeBaseObject, "(objectClass=*)", noAttributes, 1})
	}
	answers, err := search(ctx, queries...)
	if at := slices.IndexFunc(answers, func(a answer) bool { return len(a.entries) > 0 }); at >= 0 {
		return queries[at].base, err
	}
	return base, err
}
