package lockout

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

// maxRemembered bounds accounts with failures, and passwords that have failed.
const maxRemembered = 50_000

// memory is a [Store] for one process. Its zero value is ready.
type memory struct {
	mu        sync.Mutex
	byAccount map[string][]Failure
	// byName holds the accounts that have failed under each name.
	byName map[string][]string
}

func (m *memory) Failures(_ context.Context, who Who) ([]Failure, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.find(who), nil
}

func (m *memory) Update(_ context.Context, who Who, decide func([]Failure) Change) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	change := decide(m.find(who))
	for _, account := range change.Clear {
		m.put(account, nil)
	}
	for _, failure := range change.Add {
		m.add(failure)
	}
	return nil
}

// apply makes a change that was decided elsewhere.
func (m *memory) apply(change Change) {
	_ = m.Update(context.Background(), Who{}, func([]Failure) Change { return change }) // Memory cannot fail.
}

// repeat replaces the failures of who's account and name with those that another store has.
func (m *memory) repeat(who Who, failures []Failure) {
	_ = m.Update(context.Background(), who, func(old []Failure) Change {
		change := Change{Add: failures}
		for _, failure := range slices.Concat(old, failures) {
			change.Clear = append(change.Clear, failure.Account)
		}
		return change
	})
}

func (m *memory) find(who Who) []Failure {
	failures := slices.Clone(m.byAccount[who.Account])
	for _, account := range m.byName[who.Name] {
		if account != who.Account {
			failures = append(failures, m.byAccount[account]...)
		}
	}
	return failures
}

func (m *memory) add(failure Failure) {
	if m.byAccount == nil {
		m.byAccount, m.byName = map[string][]Failure{}, map[string][]string{}
	}
	if len(m.byAccount) >= maxRemembered {
		weigh := func(failures []Failure) int { return len(unexpired(failures, failure.At)) }
		for _, account := range lightest(m.byAccount, weigh) {
			m.put(account, nil)
		}
	}
	for _, account := range append(slices.Clone(m.byName[failure.Name]), failure.Account) {
		m.put(account, unexpired(m.byAccount[account], failure.At))
	}
	m.put(failure.Account, append(m.byAccount[failure.Account], failure))
}

// put replaces an account's failures, and keeps byName true.
func (m *memory) put(account string, failures []Failure) {
	for _, old := range m.byAccount[account] {
		m.byName[old.Name] = slices.DeleteFunc(m.byName[old.Name], func(other string) bool { return other == account })
		if len(m.byName[old.Name]) == 0 {
			delete(m.byName, old.Name)
		}
	}
	delete(m.byAccount, account)
	for _, failure := range failures {
		m.byAccount[account] = failures
		if !slices.Contains(m.byName[failure.Name], account) {
			m.byName[failure.Name] = append(m.byName[failure.Name], account)
		}
	}
}

func unexpired(failures []Failure, now time.Time) []Failure {
	return slices.DeleteFunc(slices.Clone(failures), func(failure Failure) bool { return !failure.Expires.After(now) })
}

// lightest chooses the tenth of a full map to forget, so that a flood of invented names frees no account that has
// more failures than they do.
func lightest[Entry any](entries map[string]Entry, weigh func(Entry) int) []string {
	weights := make(map[string]int, len(entries))
	for key, entry := range entries {
		weights[key] = weigh(entry)
	}
	keys := slices.SortedFunc(maps.Keys(weights), func(a, b string) int {
		return cmp.Or(weights[a]-weights[b], cmp.Compare(a, b))
	})
	return keys[:len(keys)/10]
}
