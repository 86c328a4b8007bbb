package groups

import (
	"slices"
	"time"

	"github.com/gambridge/gambridge/backends/ldap/internal/ledger"
)

const (
	groupsPerSearch = 100
	// maxRememberedNames bounds the DNs in all look-ups together.
	maxRememberedNames = 200_000
)

// lookup is a search that is about groups and not about a person, so its answer may be kept.
type lookup struct {
	kind  lookupKind
	about []string
	key   ledger.Key
}

type lookupKind byte

const (
	byMember lookupKind = iota // the groups that list these groups
	byDN                       // these groups themselves
	byFilter
)

func newLookup(kind lookupKind, about []string) lookup {
	return lookup{kind, about, ledger.KeyOf(append([]string{string(kind)}, about...)...)}
}

// lookupsOf sorts the groups, so that the same ones always make the same look-ups.
func lookupsOf(kind lookupKind, groups []group) (lookups []lookup) {
	dns := make([]string, len(groups))
	for i, g := range groups {
		dns[i] = g.rawDN
	}
	slices.Sort(dns)
	for batch := range slices.Chunk(dns, groupsPerSearch) {
		lookups = append(lookups, newLookup(kind, batch))
	}
	return lookups
}

type keptAnswer struct {
	lookup
	groups []group
	asked  time.Time
}

func (a keptAnswer) size() int64 { return int64(len(a.about) + len(a.groups)) }

func (f *Finder) isFresh(kept keptAnswer, now time.Time) bool {
	return f.config.GroupCache > 0 && now.Sub(kept.asked) < f.config.GroupCache
}

func (f *Finder) recall(key ledger.Key, now time.Time) (groups []group, isFresh bool) {
	kept, found := f.answers.Get(key)
	return kept.groups, found && f.isFresh(kept, now)
}

func (f *Finder) remember(l lookup, groups []group, asked time.Time) {
	kept := keptAnswer{l, groups, asked}
	f.answers.Remove(l.key)
	if wasThere, _ := f.answers.ContainsOrAdd(l.key, kept); !wasThere {
		f.dns.Add(kept.size())
	}
	for f.dns.Load() > maxRememberedNames && f.answers.Len() > 0 {
		f.answers.RemoveOldest()
	}
}

func (f *Finder) rememberPlan(dn string, needed []ledger.Key) {
	person := ledger.KeyOf(dn)
	if last, _ := f.plans.Get(f.planOf.Get(person)); slices.Equal(last, needed) {
		return
	}
	texts := make([]string, len(needed))
	for i, key := range needed {
		texts[i] = string(key[:])
	}
	plan := ledger.KeyOf(texts...)
	f.plans.Add(plan, needed)
	f.planOf.Put(person, plan)
}

// staleGuesses returns the look-ups of a person's last login that would have to be asked again.
func (f *Finder) staleGuesses(dn string, now time.Time) (stale []lookup) {
	keys, _ := f.plans.Get(f.planOf.Get(ledger.KeyOf(dn)))
	for _, key := range keys {
		if kept, found := f.answers.Get(key); found && !f.isFresh(kept, now) {
			stale = append(stale, kept.lookup)
		}
	}
	return stale
}
