// Package grant starts sessions, tells who is signed in, and signs browsers out. A grant is one application's use of
// a session.
package grant

import (
	"cmp"
	"crypto/rand"
	"time"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Session is a session with its user. Token is the session's secret, which only a new session has.
type Session struct {
	Row   store.Session
	User  store.User
	Token string
}

// StartSession takes the user as this transaction has locked and stored them.
func StartSession(r *identity.Repository, tx store.Tx, user store.User, row store.Session) (Session, error) {
	token, now := rand.Text()+rand.Text(), r.Now()
	row.TokenHash, row.UserGUID = identity.Digest(token), user.GUID
	row.Started, row.Expires = now.UnixMilli(), now.Add(r.SessionLifetime).UnixMilli()
	after := user
	after.LastLogin = now.UTC().Truncate(time.Second)
	if err := tx.UpdateUser(user, after); err != nil {
		return Session{}, err
	}
	return Session{Row: row, User: after, Token: token}, tx.InsertSession(row)
}

// Started returns when a session began. Format 1 did not store that time.
func Started(r *identity.Repository, row store.Session) time.Time {
	return time.UnixMilli(cmp.Or(row.Started, row.Expires-r.SessionLifetime.Milliseconds()))
}
