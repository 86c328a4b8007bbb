package ldap

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	groupsPerSearch = 100
	// These bound the memory: people, look-ups and parsed DNs, and the DNs in all look-ups together.
	maxRemembered      = 50_000
	maxRememberedNames = 200_000
)

// lookup is a search that is about groups and not about a person, so its answer may be kept.
type lookup struct {
	kind  lookupKind
	about []string
	key   digest
}

type lookupKind byte

const (
	byMember lookupKind = iota // the groups that list these groups
	byDN                       // these groups themselves
	byFilter
)

func newLookup(kind lookupKind, about []string) lookup {
	return lookup{kind, about, digestOf(append([]string{string(kind)}, about...)...)}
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

// groupMemory keeps answers for the time of the group cache, and the questions for longer.
type groupMemory struct {
	keepFor time.Duration
	answers *lru.Cache[digest, keptAnswer]
	dns     atomic.Int64
	// planOf leads from a person's DN to the look-ups that their last login needed. Many people share such a plan.
	planOf ledger[digest]
	plans  *lru.Cache[digest, []digest]
	parsed *lru.Cache[string, group]
}

type keptAnswer struct {
	lookup
	groups []group
	asked  time.Time
}

func (a keptAnswer) size() int64 { return int64(len(a.about) + len(a.groups)) }

func newGroupMemory(keepFor time.Duration) (*groupMemory, error) {
	m := &groupMemory{keepFor: keepFor}
	var answersErr, plansErr, parsedErr error
	m.answers, answersErr = lru.NewWithEvict(maxRemembered, func(_ digest, old keptAnswer) { m.dns.Add(-old.size()) })
	m.plans, plansErr = lru.New[digest, []digest](maxRemembered)
	m.parsed, parsedErr = lru.New[string, group](maxRemembered)
	return m, errors.Join(answersErr, plansErr, parsedErr)
}

func (m *groupMemory) isFresh(kept keptAnswer, now time.Time) bool {
	return m.keepFor > 0 && now.Sub(kept.asked) < m.keepFor
}

func (m *groupMemory) recall(key digest, now time.Time) (groups []group, isFresh bool) {
	kept, found := m.answers.Get(key)
	return kept.groups, found && m.isFresh(kept, now)
}

func (m *groupMemory) remember(l lookup, groups []group, asked time.Time) {
	kept := keptAnswer{l, groups, asked}
	m.answers.Remove(l.key)
	if wasThere, _ := m.answers.ContainsOrAdd(l.key, kept); !wasThere {
		m.dns.Add(kept.size())
	}
	for m.dns.Load() > maxRememberedNames && m.answers.Len() > 0 {
		m.answers.RemoveOldest()
	}
}

func (m *groupMemory) rememberPlan(dn string, needed []digest) {
	person := digestOf(dn)
	if last, _ := m.plans.Get(m.planOf.get(person)); slices.Equal(last, needed) {
		return
	}
	texts := make([]string, len(needed))
	for i, key := range needed {
		texts[i] = string(key[:])
	}
	plan := digestOf(texts...)
	m.plans.Add(plan, needed)
	m.planOf.put(person, plan)
}

// staleGuesses returns the look-ups of a person's last login that would have to be asked again.
func (m *groupMemory) staleGuesses(dn string, now time.Time) (stale []lookup) {
	keys, _ := m.plans.Get(m.planOf.get(digestOf(dn)))
	for _, key := range keys {
		if kept, found := m.answers.Get(key); found && !m.isFresh(kept, now) {
			stale = append(stale, kept.lookup)
		}
	}
	return stale
}
