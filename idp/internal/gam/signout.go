package idp

import (
	"context"
	"errors"
	"net/http"

	"github.com/gambridge/gambridge/gamclient"
)

// isExpiry tells an application's own call to /signout, which says that it is done with a token, from a browser's.
func isExpiry(r *http.Request) bool { return r.Form.Get("oauth") == "expire" }

// expireToken ends one token and nothing else. As in GAM, an unknown one gets the same empty answer.
func (p *Provider) expireToken(w http.ResponseWriter, r *http.Request) error {
	if id, step, genuine := p.signer.readToken(forAccess, accessToken(r)); genuine {
		err := p.endGrant(context.WithoutCancel(r.Context()), id, step)
		if err != nil && !errors.Is(err, gamclient.ErrTokenNotFound) {
			return err
		}
	}
	w.WriteHeader(http.StatusOK)
	return nil
}

func (p *Provider) endGrant(ctx context.Context, id string, step int) error {
	grant, session, err := p.repository.Grant(ctx, id)
	if err != nil || step != grant.Step { // A token from before a refresh has ended already.
		return err
	}
	if err := p.repository.RevokeGrants(ctx, gamclient.Grant{ID: id}); err != nil {
		return err
	}
	p.config.Logger.InfoContext(ctx, "token ended",
		"client_id", grant.ClientID, "guid", session.User.GUID, "user", session.User.Name)
	return p.repository.AbandonGrant(ctx, id)
}

func (p *Provider) sendSignOutError(w http.ResponseWriter, r *http.Request, failure *gamclient.Error) {
	if isExpiry(r) {
		sendErrorJSON(w, r, failure)
		return
	}
	p.sendErrorPage(w, r, failure)
}
