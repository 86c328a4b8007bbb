package store

import (
	"errors"
	"time"

	"github.com/gambridge/gambridge/internal/lockout"
)

// Failures returns the record of failed logins under a key.
func (t Tx) Failures(key string) ([]lockout.Failure, error) {
	failures, err := one(all(t, failureTargets, "SELECT failures FROM gambridge_lockouts WHERE account = $1", key))
	if errors.Is(err, ErrNotFound) {
		return nil, nil
	}
	return failures, err
}

func failureTargets(failures *[]lockout.Failure) []any {
	return []any{details[[]lockout.Failure]{failures}}
}

// SetFailures replaces the record under a key. Without failures, it deletes the record.
func (t Tx) SetFailures(key string, failures []lockout.Failure) (err error) {
	if len(failures) == 0 {
		_, err = t.exec("DELETE FROM gambridge_lockouts WHERE account = $1", key)
		return err
	}
	var expires int64
	for _, failure := range failures {
		expires = max(expires, failure.Expires.UnixMilli())
	}
	_, err = t.exec(`INSERT INTO gambridge_lockouts (account, expires, failures) VALUES ($1, $2, $3)
		ON CONFLICT (account) DO UPDATE SET expires = excluded.expires, failures = excluded.failures`,
		key, expires, detailsOf(failures))
	return err
}

// ClearFailuresUnder deletes each record that has a failure under a name, and returns how many failures they held.
// It reads the whole table, which is small because records expire.
func (t Tx) ClearFailuresUnder(name string) (cleared int, err error) {
	records, err := all(t, failureTargets,
		"DELETE FROM gambridge_lockouts WHERE replace(failures, $1, '') <> failures RETURNING failures",
		lockout.NameDigest(name))
	for _, failures := range records {
		cleared += len(failures)
	}
	return cleared, err
}

// SweepFailures deletes up to limit expired records.
func (t Tx) SweepFailures(now time.Time, limit int) (deleted int64, err error) {
	return t.exec(`DELETE FROM gambridge_lockouts WHERE expires < $1 AND account IN
		(SELECT account FROM gambridge_lockouts WHERE expires < $1 LIMIT $2)`, now.UnixMilli(), limit)
}
