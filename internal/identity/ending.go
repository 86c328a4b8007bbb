package identity

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/source"
)

// Reason says why sessions end. It is logged when an application is told.
type Reason string

// The reasons.
const (
	SignedOut       Reason = "sign-out"
	SignedOutThere  Reason = "sign-out at the remote provider"
	ByAdministrator Reason = "ended by an administrator"
	KeptOut         Reason = "blocked or inactive"
	UserDeleted     Reason = "user deleted"
	SourceRefused   Reason = "refused by the source"
	PasswordChanged Reason = "password changed"
	FactorChanged   Reason = "second factor changed"
	LinkChanged     Reason = "link changed"
	RulesChanged    Reason = "no longer allowed by the configuration"
	NotAllowed      Reason = "no longer allowed to use the application"
	TokenReused     Reason = "code or refresh token used twice"
	TokenReturned   Reason = "token ended by its application"
)

// Ending says what [Rules.End] must end.
type Ending struct {
	Reason Reason
	// User selects all sessions of a user but SparedSession. If those end, so do the logins that wait for a code.
	User, SparedSession string
	// Sessions selects sessions by id, if User is empty.
	Sessions []string
	// Change is what becomes of the sessions. Unless they end, only the grants that Grants selects are revoked.
	Change store.SessionChange
	Grants func(store.Grant) bool
}

// Ended says what [Rules.End] has ended.
type Ended struct {
	// Sessions were selected, and had not been ended before.
	Sessions []store.UsersSession
	// Grants have been revoked now. After a sign-out, the list also has grants that were revoked earlier for another
	// reason, because the browser must still visit their applications.
	Grants []store.Grant
}

// End is the one function that ends sessions and grants. In the same transaction it stores a notice for each
// application that can be told. The number of its statements does not depend on how much it ends.
func (r *Rules) End(tx store.Tx, ending Ending) (Ended, error) {
	sessions, err := ending.lockSessions(tx)
	if err != nil || len(sessions) == 0 {
		return Ended{}, err
	}
	var sessionIDs, grantIDs []string
	for _, row := range sessions {
		sessionIDs = append(sessionIDs, row.Session.TokenHash)
	}
	grants, err := tx.Grants(sessionIDs...)
	if err != nil {
		return Ended{}, err
	}
	grants = slices.DeleteFunc(grants, ending.spares)
	now, signedOut := r.Now(), time.Time{}
	if ending.isSignOut() {
		signedOut = now
	}
	notices := store.NoticesOf(grants, sessions, string(ending.Reason), now)
	for i := range grants {
		grantIDs = append(grantIDs, grants[i].ID)
		grants[i].Revoked, grants[i].SignedOut = true, signedOut
	}
	if err := tx.ChangeSessions(sessionIDs, ending.Change, now); err != nil {
		return Ended{}, err
	}
	if err := tx.RevokeGrants(grantIDs, signedOut); err != nil {
		return Ended{}, err
	}
	sessions = slices.DeleteFunc(sessions, func(row store.UsersSession) bool { return row.Session.Ended })
	return Ended{sessions, grants}, tx.AddNotices(notices)
}

func (e Ending) lockSessions(tx store.Tx) ([]store.UsersSession, error) {
	if e.User == "" {
		return tx.Sessions(e.Sessions)
	}
	if e.Change == store.EndSession {
		if err := tx.DropPendingOf(e.User); err != nil {
			return nil, err
		}
	}
	sessions, err := tx.SessionsOfUser(e.User)
	isSpared := func(row store.UsersSession) bool { return row.Session.TokenHash == e.SparedSession }
	return slices.DeleteFunc(sessions, isSpared), err
}

func (e Ending) isSignOut() bool { return e.Reason == SignedOut || e.Reason == SignedOutThere }

// spares reports whether a grant of the selected sessions stays as it is.
func (e Ending) spares(grant store.Grant) bool {
	switch {
	case e.Change != store.EndSession && !e.Grants(grant):
		return true
	case e.isSignOut():
		return !grant.SignedOut.IsZero()
	}
	return grant.Revoked
}

// EndSessions ends all sessions of a user.
func (r *Rules) EndSessions(tx store.Tx, userGUID string, reason Reason) error {
	_, err := r.End(tx, Ending{Reason: reason, User: userGUID})
	return err
}

// EndGrant revokes one grant, and leaves its session and the other applications alone. A swept grant is no error.
func (r *Rules) EndGrant(tx store.Tx, id string, reason Reason) error {
	grant, err := tx.Grant(id)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	_, err = r.End(tx, Ending{
		Reason: reason, Sessions: []string{grant.SessionID},
		Change: store.KeepSession, Grants: func(other store.Grant) bool { return other.ID == id },
	})
	return err
}

// EndSessionsOf ends the sessions of every user who is linked to an account.
func (r *Repository) EndSessionsOf(ctx context.Context, account source.Account, reason Reason) error {
	return r.Write(ctx, func(tx store.Tx) error {
		users, err := UsersOfAccount(tx, account)
		for i := 0; err == nil && i < len(users); i++ {
			err = r.EndSessions(tx, users[i].GUID, reason)
		}
		return err
	})
}
