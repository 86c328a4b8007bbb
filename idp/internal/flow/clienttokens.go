package flow

import (
	"context"
	"errors"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// An application's own token is signed for a purpose of its own, so it can never pass for a user's. It has no grant and
// no session. A memo says that the token is in force, and holds the client id.

func (f *Flow) clientMemo(id string) string { return f.MemoName("client", id) }

// issueToClient is the grant type client_credentials (RFC 6749, section 4.4).
func (f *Flow) issueToClient(ctx context.Context, app *Application) (Issued, error) {
	if !app.ClientCredentials {
		return Issued{}, gamclient.ErrBadGrantType.Because("%w: set client_credentials for the application %s",
			ErrUnauthorizedClient, app.ClientID)
	}
	id := newGrantID()
	if err := f.setClientMemo(ctx, id, app.ClientID, f.Now().Add(app.TokenLifetime)); err != nil {
		return Issued{}, err
	}
	f.Logger.InfoContext(ctx, "token issued", "client_id", app.ClientID, "grant_type", "client_credentials")
	return Issued{App: app, ClientToken: f.Signer.Token(forClient, id, 0)}, nil
}

// ErrUnauthorizedClient marks a request that is right, but not for this application.
var ErrUnauthorizedClient = errors.New("this application may not do that")

func (f *Flow) setClientMemo(ctx context.Context, id, clientID string, expires time.Time) error {
	return StorageError(f.Inside.Write(ctx, func(tx store.Tx) error {
		return tx.PutMemo(f.clientMemo(id), store.Memo{Value: clientID, Expires: expires})
	}))
}

// clientOf returns the application that one of these tokens stands for.
func (f *Flow) clientOf(ctx context.Context, id string) (app *Application, expires time.Time, err error) {
	memo, err := f.Repository.Memo(ctx, f.clientMemo(id))
	if err != nil {
		return nil, expires, err
	}
	if app, err = f.Application(memo.Value); err != nil || !app.ClientCredentials {
		return nil, expires, gamclient.ErrTokenRevoked.Because("the application's token has expired or was revoked")
	}
	return app, memo.Expires, nil
}
