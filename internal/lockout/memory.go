package lockout

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
)

// maxRemembered bounds the records in memory, and the passwords that have failed.
const maxRemembered = 50_000

// memory is a [Store] for one process. Its zero value is ready.
type memory struct {
	mu      sync.Mutex
	records map[string][]Failure
}

func (m *memory) Failures(_ context.Context, key string) ([]Failure, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.records[key]), nil
}

func (m *memory) Update(_ context.Context, key string, change func([]Failure) []Failure) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	failures := change(slices.Clone(m.records[key]))
	if delete(m.records, key); len(failures) == 0 {
		return nil
	}
	if m.records == nil {
		m.records = map[string][]Failure{}
	}
	now := failures[len(failures)-1].At
	makeRoom(m.records, func(record []Failure) int { return len(unexpired(record, now)) })
	m.records[key] = failures
	return nil
}

// makeRoom forgets the lightest tenth of a full map. So a flood of invented names frees no account that has more
// failures than those names do.
func makeRoom[Entry any](entries map[string]Entry, weigh func(Entry) int) {
	if len(entries) < maxRemembered {
		return
	}
	weights := make(map[string]int, len(entries))
	for key, entry := range entries {
		weights[key] = weigh(entry)
	}
	keys := slices.SortedFunc(maps.Keys(weights), func(a, b string) int {
		return cmp.Or(weights[a]-weights[b], cmp.Compare(a, b))
	})
	for _, key := range keys[:len(keys)/10] {
		delete(entries, key)
	}
}
