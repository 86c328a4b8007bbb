package store

import "context"

// SQLite appends each commit to a log, and a checkpoint later copies those pages into the database. Left to itself,
// SQLite makes the writer do that, and every login waits. In a large database the pages lie far apart, so that wait is
// long. Checkpoints in the background leave the writer only the last few pages, after which the log starts again.
const (
	writesPerCheckpoint = 300
	setAutoCheckpoint   = "PRAGMA wal_autocheckpoint = 8000" // That many pages are 32 MB.
)

// checkpointSoon counts a write, and starts a checkpoint once there have been enough. No write counts during a
// checkpoint, so that the writer's own checkpoint always finds a gap.
func (s *Store) checkpointSoon() {
	if s.writesSinceCheckpoint.Add(1) != writesPerCheckpoint {
		return
	}
	go func() {
		defer s.writesSinceCheckpoint.Store(0)
		// The commits are on disk already. If this fails, the writer does it.
		_, _ = s.reader.ExecContext(context.Background(), "PRAGMA wal_checkpoint(PASSIVE)")
	}()
}
