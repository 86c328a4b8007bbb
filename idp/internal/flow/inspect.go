package flow

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity"
)

// Live describes a token that is in force.
type Live struct {
	Issued
	Expires   time.Time
	IsRefresh bool
}

// Inspect says what a token of any kind stands for, and refuses one that is not in force. A refresh token is shown only
// to its own application.
func (f *Flow) Inspect(r *http.Request, caller *Application, token string) (Live, error) {
	ctx := r.Context()
	if id, _, isClients := f.Signer.ReadToken(forClient, token); isClients {
		app, expires, err := f.clientOf(ctx, id)
		return Live{Issued: Issued{App: app, ClientToken: token}, Expires: expires}, err
	}
	id, step, isRefresh := f.Signer.ReadToken(forRefresh, token)
	if !isRefresh {
		held, err := f.HolderOf(r, token, nil)
		return Live{Issued: held, Expires: held.Grant.Expires}, err
	}
	grant, session, err := f.Repository.Grant(ctx, id)
	if err == nil && (grant.Revoked || grant.Step != step || grant.ClientID != caller.ClientID) {
		err = gamclient.ErrTokenRevoked.Because("the refresh token is spent, revoked or another application's")
	}
	if err = cmp.Or(err, f.checkRenewable(grant)); err == nil {
		session, err = f.Repository.Confirm(ctx, session)
	}
	if err != nil {
		return Live{}, err
	}
	held := Issued{App: caller, Grant: grant, Session: session}
	return Live{held, grant.RefreshExpires, true}, f.stillAllowed(ctx, held, gamclient.ErrTokenRevoked)
}

// Revoke ends one of an application's tokens, with the other tokens of its grant. A token that does not work is no
// error (RFC 7009, section 2.2).
func (f *Flow) Revoke(ctx context.Context, caller *Application, token string) error {
	owner, end, err := f.findToRevoke(ctx, token)
	switch {
	case errors.Is(err, gamclient.ErrStorage):
		return err
	case end == nil:
		return nil
	case owner != caller.ClientID:
		return gamclient.ErrInvalidInput.Because("%w: the token belongs to %s, not to %s",
			ErrUnauthorizedClient, owner, caller.ClientID)
	}
	if err = end(); err == nil {
		f.Logger.InfoContext(ctx, "token ended", "client_id", owner)
	}
	return err
}

// findToRevoke returns a token's client id, and the function that ends the token. That is nil if the token does not
// work, so that revoking the token from before a refresh leaves the new one alone.
func (f *Flow) findToRevoke(ctx context.Context, token string) (clientID string, end func() error, err error) {
	if id, _, isClients := f.Signer.ReadToken(forClient, token); isClients {
		app, _, err := f.clientOf(ctx, id)
		if err != nil {
			return "", nil, err
		}
		return app.ClientID, func() error { return f.setClientMemo(ctx, id, "", f.Now()) }, nil
	}
	id, step, isRefresh := f.Signer.ReadToken(forRefresh, token)
	if !isRefresh {
		id, step, _ = f.Signer.ReadToken(ForAccess, token)
	}
	grant, _, err := f.Repository.Grant(ctx, id)
	use := redemption{Flow: f, step: step, arrived: f.Now()}
	if err != nil || use.judge(grant.Revoked, grant.Step, grant.Renewed) != nil || !isRefresh && step != grant.Step {
		return "", nil, err
	}
	return grant.ClientID, func() error { return f.EndGrant(ctx, id, identity.TokenReturned) }, nil
}
