package postgres

import "sync"

// selectTimeline returns a primary's cluster, and its timeline as eight hexadecimal digits. Each promotion begins a
// higher timeline.
const selectTimeline = `SELECT system_identifier, left(pg_walfile_name(pg_current_wal_lsn()), 8) FROM pg_control_system()
	WHERE NOT pg_is_in_recovery()`

// timelines remembers the highest timeline of each cluster.
type timelines struct {
	mu        sync.Mutex
	byCluster map[string]string
}

// isNewest notes a row of selectTimeline, and reports whether no higher timeline has been seen.
func (t *timelines) isNewest(row [][]byte) bool {
	cluster, timeline := string(row[0]), string(row[1])
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byCluster == nil {
		t.byCluster = map[string]string{}
	}
	t.byCluster[cluster] = max(t.byCluster[cluster], timeline)
	return t.byCluster[cluster] == timeline
}
