package grant

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/access"
	"github.com/gambridge/gambridge/internal/identity/store"
)

const sessionsPerPage = 200

// SignIn is gamclient.SignIn, which explains the fields.
type SignIn struct {
	User                        store.User
	AuthenticationType, Address string
	Since, Until                time.Time
	Applications                []string
}

// SignedIn yields the sessions that still let someone in: one user's, or everybody's if guid is empty.
// They come in no useful order. An error ends the sequence.
func SignedIn(ctx context.Context, r *identity.Repository, guid string) iter.Seq2[SignIn, error] {
	return func(yield func(SignIn, error) bool) {
		for last, more := "", true; more; {
			var page []SignIn
			err := r.Read(ctx, func(tx store.Tx) error {
				rows, err := tx.SessionsAfter(last, guid, sessionsPerPage)
				more = len(rows) == sessionsPerPage
				for _, row := range rows {
					grants, err := tx.Grants(row.Session.TokenHash)
					if err != nil {
						return err
					}
					grants = slices.DeleteFunc(grants, func(g store.Grant) bool { return g.Step == 0 })
					if signIn, isLive := signInOf(r, row, grants); isLive {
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

func signInOf(r *identity.Repository, row store.UsersSession, grants []store.Grant) (signIn SignIn, isLive bool) {
	now := r.Now()
	signIn = SignIn{
		User: row.User, AuthenticationType: row.Session.Type, Since: Started(r, row.Session), Address: row.Session.Address,
	}
	// The session of a password grant was given to no browser, so it lives by its tokens alone.
	if len(grants) == 0 || grants[0].Browser != "" {
		signIn.Until = time.UnixMilli(row.Session.Expires)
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
	return signIn, signIn.Until.After(now) && !access.IsOver(r, row.Session, row.User)
}
