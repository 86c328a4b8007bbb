package store

import (
	"encoding/json"
	"time"
)

// Pending is a login whose password was right, and that waits for a code. It is kept as a memo.
type Pending struct {
	// User comes first, where DropPendingOf looks for it.
	User string `json:"user"`
	// Session is the one to start. If SessionID is set, that session goes on instead.
	Session   Session `json:"session"`
	SessionID string  `json:"session_id,omitempty"`
	// SealedSecret is set if the user is to enrol.
	SealedSecret string `json:"secret,omitempty"`
	// SealedOutcome is set in place of the other fields once the login has finished, if its last step may be repeated.
	SealedOutcome string `json:"outcome,omitempty"`
}

// PutPending adds or replaces one.
func (t Tx) PutPending(handleHash string, pending Pending, expires time.Time) error {
	text, err := json.Marshal(pending)
	if err != nil {
		return err
	}
	return t.PutMemo("pending:"+handleHash, Memo{string(text), expires})
}

// Pending returns [ErrNotFound] for one that has expired.
func (t Tx) Pending(handleHash string, now time.Time) (pending Pending, err error) {
	memo, err := t.Memo("pending:"+handleHash, now)
	if err != nil {
		return pending, err
	}
	if memo.Value == "" {
		return pending, ErrNotFound
	}
	err = json.Unmarshal([]byte(memo.Value), &pending)
	return pending, err
}

// TakePending deletes one, and reports whether it was there.
func (t Tx) TakePending(handleHash string) (bool, error) {
	deleted, err := t.exec("DELETE FROM gambridge_memos WHERE name = $1", "pending:"+handleHash)
	return deleted > 0, err
}

// DropPendingOf deletes those of a user. It bounds the name by letters, so that the index serves under any collation.
func (t Tx) DropPendingOf(userGUID string) error {
	_, err := t.exec("DELETE FROM gambridge_memos WHERE name > 'p' AND name < 'q' AND name LIKE 'pending:%' "+
		"AND value LIKE $1", `{"user":"`+userGUID+`"%`)
	return err
}
