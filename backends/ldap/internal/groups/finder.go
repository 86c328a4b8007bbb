// Package groups finds the groups that a person is in, directly or through other groups.
package groups

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/backends/ldap/internal/ledger"
)

// Config says where groups are found. Most fields are those of the backend's own Config.
type Config struct {
	Schema                           Schema
	Tree                             *directory.Tree
	Mapping                          backends.Mapping
	GroupBaseDN, GroupFilter         string
	NameAttribute, MemberOfAttribute string
	// FromMemberOf reads a person's direct groups from their entry alone. It excludes GroupFilter.
	FromMemberOf     bool
	DirectGroupsOnly bool
	GroupCache       time.Duration
}

// Finder finds a user's groups. Who is in a group is read at every login; which group is in which is cached.
type Finder struct {
	config Config
	// answers counts for the time of the group cache. It keeps the questions for longer.
	answers *lru.Cache[ledger.Key, keptAnswer]
	dns     atomic.Int64
	// planOf leads from a person's DN to the look-ups that their last login needed. Many people share such a plan.
	planOf ledger.Ledger[ledger.Key]
	plans  *lru.Cache[ledger.Key, []ledger.Key]
	parsed *lru.Cache[string, group]
}

// NewFinder returns a finder with an empty memory.
func NewFinder(config Config) *Finder {
	f := &Finder{config: config}
	// The only error of these is for a size below 1.
	f.answers, _ = lru.NewWithEvict(ledger.Size, func(_ ledger.Key, old keptAnswer) { f.dns.Add(-old.size()) })
	f.plans, _ = lru.New[ledger.Key, []ledger.Key](ledger.Size)
	f.parsed, _ = lru.New[string, group](ledger.Size)
	return f
}

// mapsGroups reports whether the mapping names any group.
func mapsGroups(m backends.Mapping) bool { return len(m.Roles) > 0 || m.RequiredGroup != "" }

// walk is the finding of one person's groups.
type walk struct {
	*Finder
	search directory.Searcher
	base   string
	// asked is the login's start, by which the cache is judged throughout.
	asked time.Time
	// needed lists the look-ups made, as the guess for this person's next login.
	needed []ledger.Key
}

// Of returns the groups by name, so that the main role is the same at every login.
func (f *Finder) Of(
	ctx context.Context, search directory.Searcher, user *directory.Entry, asked time.Time,
) ([]backends.Group, error) {
	base, err := f.base(ctx, search)
	if err != nil {
		return nil, err
	}
	w := walk{Finder: f, search: search, base: base, asked: asked}
	next, err := w.direct(ctx, user)
	found := make(map[string]group, len(next))
	for err == nil && len(next) > 0 {
		var fresh []group
		for _, g := range next {
			if _, seen := found[g.DN]; !seen {
				found[g.DN], fresh = g, append(fresh, g)
			}
		}
		if len(found) > directory.MaxValues {
			return nil, directory.ErrTooManyValues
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

func (w *walk) direct(ctx context.Context, user *directory.Entry) (groups []group, err error) {
	if q, searches := w.directQuery(user, w.base); searches {
		entries, err := w.search.One(ctx, q)
		if err != nil {
			return nil, err
		}
		groups = w.groupsOf(entries)
	}
	if w.config.GroupFilter != "" {
		return groups, nil
	}
	listed := w.parse(user.Raw(w.config.MemberOfAttribute))
	looked, err := w.lookUp(ctx, w.directLookups(user, listed))
	// Of two with one DN the first counts, so those whose type was read come before memberOf's.
	groups = slices.Concat(append([][]group{groups}, looked...)...)
	for _, g := range listed {
		// A group that cannot be read, as in another domain, may be a list. With member_of, the administrator vouches.
		g.isList = w.config.Schema.isWindows && !w.config.FromMemberOf
		groups = append(groups, g)
	}
	return groups, err
}

// directQuery searches for the groups that list the person, and for their primary group.
func (f *Finder) directQuery(user *directory.Entry, base string) (q directory.Query, searches bool) {
	if f.config.FromMemberOf {
		return directory.Query{}, false
	}
	filter := f.membersFilter(user.DN, user.Values(f.config.NameAttribute))
	if f.config.GroupFilter == "" {
		filter = "(|" + filter + f.primaryGroupFilter(user) + ")"
	}
	return f.groupQuery(base, filter), true
}

// directLookups adds what memberOf leaves out: the primary group, which groups are lists, and their other names.
func (f *Finder) directLookups(user *directory.Entry, listed []group) (lookups []lookup) {
	if !f.config.FromMemberOf {
		return nil
	}
	if primary := f.primaryGroupFilter(user); primary != "" {
		lookups = append(lookups, newLookup(byFilter, []string{primary}))
	}
	// Without a mapping, a group whose DN starts with a cn needs no other name.
	needsNames := f.config.Schema.namesGroupsFreely && (mapsGroups(f.config.Mapping) ||
		slices.ContainsFunc(listed, func(g group) bool { return !strings.HasPrefix(g.DN, "cn=") }))
	if f.config.Schema.isWindows || needsNames {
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
		} else if mapsGroups(w.config.Mapping) {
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
	var queries []directory.Query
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
		if answers[i].Err != nil {
			return nil, answers[i].Err
		}
		found[place] = w.groupsOf(answers[i].Entries)
		w.remember(lookups[place], found[place], w.asked)
	}
	return found, nil
}

// LikelyQueries are those that the entry calls for, and those that this person's last login needed.
func (f *Finder) LikelyQueries(user *directory.Entry, root string, asked time.Time) (queries []directory.Query) {
	base := cmp.Or(f.config.GroupBaseDN, root)
	if q, searches := f.directQuery(user, base); searches {
		queries = append(queries, q)
	}
	for _, l := range f.staleGuesses(user.DN, asked) {
		queries = append(queries, f.lookupQuery(l, base))
	}
	return queries
}

func (f *Finder) base(ctx context.Context, search directory.Searcher) (string, error) {
	if f.config.GroupBaseDN != "" {
		return f.config.GroupBaseDN, nil
	}
	return f.config.Tree.Root(ctx, search)
}
