package flow

import (
	"context"
	"errors"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// longestRequest is how long a request can wait between its arrival and its transaction.
const longestRequest = time.Minute

var errReused = errors.New("used twice")

// redemption is one use of a code or of a refresh token.
type redemption struct {
	*Flow
	app *Application
	// step is the grant's step that the token was made for.
	step    int
	arrived time.Time
	refusal gamclient.Code
}

// redeem spends a code or a refresh token, if the source still admits the person. It returns the grant with its new
// tokens, and the session as the source has just confirmed it. check has the rules for a token's first use.
//
// A token that was used before has leaked, so redeem revokes its grant (RFC 9700, section 4.14.2).
func (f *Flow) redeem(
	ctx context.Context, app *Application, use purpose, token string, refusal gamclient.Code,
	check func(gamclient.Grant) error,
) (grant gamclient.Grant, session gamclient.Session, err error) {
	id, step, genuine := f.Signer.ReadToken(use, token)
	if !genuine {
		return grant, session, refusal.Because("the token was not issued here, or under another secret")
	}
	r := redemption{Flow: f, app: app, step: step, arrived: f.Now(), refusal: refusal}
	// A spent code stays in browsers' histories. So a second use counts as a theft only if it comes with the proof of the
	// right application: its secret or, for a public one, its PKCE verifier.
	grant, session, err = f.Repository.Grant(ctx, id)
	if err == nil && grant.ClientID != app.ClientID {
		err = refusal.Because("the token belongs to %s, not to %s", grant.ClientID, app.ClientID)
	}
	if err == nil && app.Public && step == 0 {
		err = check(grant)
	}
	if err == nil {
		err = r.judge(grant.Revoked, grant.Step, grant.Renewed)
	}
	if err == nil && grant.Step == step {
		err = check(grant)
	}
	if err == nil {
		session, err = f.Repository.Confirm(ctx, session)
	}
	if err == nil {
		err = f.stillAllowed(ctx, Issued{App: app, Grant: grant, Session: session}, refusal)
	}
	if err == nil {
		err = r.advance(ctx, &grant)
	}
	return grant, session, r.conclude(ctx, grant, err)
}

// judge says whether the token may be used while its grant is in this state.
func (r redemption) judge(isRevoked bool, grantStep int, renewed time.Time) error {
	sinceRenewal := r.arrived.Sub(renewed)
	isInGrace := r.RefreshGrace > 0 && -longestRequest < sinceRenewal && sinceRenewal < r.RefreshGrace
	switch {
	case isRevoked:
		return r.refusal.Because("the token has been revoked")
	case grantStep == r.step:
		return nil
	case grantStep == r.step+1 && r.step > 0 && isInGrace: // Step 0 is the code, which has no grace.
		return nil
	}
	return errReused
}

// advance gives the grant its next tokens. Within the grace, a second use gets the same tokens as the first.
// The token is judged again under the grant's lock, since another instance may have been quicker.
func (r redemption) advance(ctx context.Context, grant *gamclient.Grant) error {
	var stored store.Grant
	var isRepeated bool
	err := r.Inside.Write(ctx, func(tx store.Tx) (err error) {
		stored, err = tx.ChangeGrant(grant.ID, func(row *store.Grant) error {
			if err := r.judge(row.Revoked, row.Step, row.Renewed); err != nil {
				return err
			}
			if isRepeated = row.Step != r.step; !isRepeated {
				row.Step++
				row.Renewed, row.RefreshExpires = r.Now(), r.refreshExpiry(*grant, row.Step)
			}
			row.Expires, row.Abandoned = r.Now().Add(r.app.TokenLifetime), false
			return nil
		})
		return err
	})
	if err != nil {
		return err
	}
	if isRepeated {
		r.Logger.InfoContext(ctx, "refresh repeated within refresh_grace", "client_id", grant.ClientID)
	}
	grant.Step, grant.Expires, grant.RefreshExpires = stored.Step, stored.Expires, stored.RefreshExpires
	return nil
}

// conclude turns a failure into the protocol's refusal, and revokes the grant of a token that has leaked.
func (r redemption) conclude(ctx context.Context, grant gamclient.Grant, err error) error {
	switch {
	case errors.Is(err, errReused):
		if err := r.EndGrant(ctx, grant.ID, identity.TokenReused); err != nil {
			return err
		}
		return r.refusal.Because("the token was used twice, so the tokens of %s that came from it are revoked",
			grant.ClientID)
	case errors.Is(err, gamclient.ErrTokenNotFound), errors.Is(err, store.ErrNotFound):
		return r.refusal.Because("the token has expired, or its user was deleted")
	case errors.Is(err, gamclient.ErrSessionNotFound), errors.Is(err, gamclient.ErrSessionExpired):
		return r.refusal.Because("%v", err)
	}
	return StorageError(err)
}

// EndGrant revokes one grant. It goes on if the caller hangs up.
func (f *Flow) EndGrant(ctx context.Context, id string, reason identity.Reason) error {
	return StorageError(f.Inside.Write(context.WithoutCancel(ctx), func(tx store.Tx) error {
		return f.Inside.EndGrant(tx, id, reason)
	}))
}
