package gamclient

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/gambridge/gambridge/internal/identity/store"
)

const sessionsPerPage = 200

// SignIn is a session as an administrator sees it.
type SignIn struct {
	User               User
	AuthenticationType string
	Since              time.Time
	// Until is when it ends unless a token is refreshed.
	Until time.Time
	// Address is the one that the login came from, if that is known.
	Address string
	// Applications holds the client ids of those that have a token that works, or can be refreshed.
	Applications []string
}

// SignedIn yields the sessions that still let someone in: one user's, or everybody's if guid is empty.
// They come in no useful order. An error ends the sequence.
func (r *Repository) SignedIn(ctx context.Context, guid string) iter.Seq2[SignIn, error] {
	return func(yield func(SignIn, error) bool) {
		for last, more := "", true; more; {
			var page []SignIn
			err := r.read(ctx, func(tx store.Tx) error {
				rows, err := tx.SessionsAfter(last, guid, sessionsPerPage)
				more = len(rows) == sessionsPerPage
				for _, row := range rows {
					grants, err := tx.Grants(row.Session.TokenHash, false)
					if err != nil {
						return err
					}
					if signIn, isLive := r.signInOf(row, grants); isLive {
						page = append(page, signIn)
					}
					last = row.Session.TokenHash
				}
				return err
			})
			if err != nil {
				yield(SignIn{}, err)
				return
			}
			for _, signIn := range page {
				if !yield(signIn, nil) {
					return
				}
			}
		}
	}
}

func (r *Repository) signInOf(row store.UsersSession, grants []store.Grant) (signIn SignIn, isLive bool) {
	session, now := r.sessionOf(row.Session, row.User), r.config.Now()
	signIn = SignIn{
		User: session.User, AuthenticationType: session.AuthenticationType,
		Since: session.started, Address: row.Session.Address,
	}
	// The session of a password grant was given to no browser, so it lives by its tokens alone.
	if len(grants) == 0 || grants[0].Browser != "" {
		signIn.Until = session.Expires
	}
	for _, grant := range grants {
		ends := slices.MaxFunc([]time.Time{grant.Expires, grant.RefreshExpires}, time.Time.Compare)
		if grant.Revoked || !ends.After(now) {
			continue
		}
		signIn.Applications = append(signIn.Applications, grant.ClientID)
		if ends.After(signIn.Until) {
			signIn.Until = ends
		}
	}
	slices.Sort(signIn.Applications)
	signIn.Applications = slices.Compact(signIn.Applications)
	return signIn, signIn.Until.After(now) && !r.isOver(row.Session, row.User)
}
