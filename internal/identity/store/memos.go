package store

import (
	"errors"
	"time"
)

// Memo is a row of gambridge_memos.
type Memo struct {
	Value   string
	Expires time.Time
}

// Memo returns the zero Memo if there is none, or it has expired.
func (t Tx) Memo(name string, now time.Time) (Memo, error) {
	memo, err := one(all(t, func(m *Memo) []any { return []any{&m.Value, millis{&m.Expires}} },
		"SELECT value, expires FROM gambridge_memos WHERE name = $1 AND expires > $2", name, now.UnixMilli()))
	if errors.Is(err, ErrNotFound) {
		return Memo{}, nil
	}
	return memo, err
}

// PutMemo adds or replaces a memo.
func (t Tx) PutMemo(name string, m Memo) error {
	_, err := t.exec(`INSERT INTO gambridge_memos (name, value, expires) VALUES ($1, $2, $3)
		ON CONFLICT (name) DO UPDATE SET value = excluded.value, expires = excluded.expires`,
		name, m.Value, m.Expires.UnixMilli())
	return err
}

func (t Tx) sweepMemos(now time.Time, limit int) (int64, error) {
	return t.exec(`DELETE FROM gambridge_memos WHERE expires < $1 AND name IN
		(SELECT name FROM gambridge_memos WHERE expires < $1 LIMIT $2)`, now.UnixMilli(), limit)
}
