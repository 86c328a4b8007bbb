package idp

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
)

func (p *Provider) serveUserInfo(w http.ResponseWriter, r *http.Request) error {
	token, sender, err := p.presentedToken(r)
	if err != nil {
		return err
	}
	held, err := p.holderOf(r, token, sender)
	if err != nil {
		return err
	}
	app, grant, session := held.app, held.grant, held.session
	if len(grant.InitialProperties) > 0 {
		session.InitialProperties = grant.InitialProperties
	}
	info, err := p.repository.UserInfo(r.Context(), app.gam(), session, grant.Scopes)
	if err != nil {
		return err
	}
	// GAM's body says neither whose token it is nor what it allows, and an API needs both.
	w.Header().Set("X-OAuth-Client-Id", url.QueryEscape(grant.ClientID))
	w.Header().Set("X-OAuth-Scopes", gamclient.Scopes(grant.Scopes).String())
	sendReply(w, r, app, info)
	return nil
}

// holderOf returns what a live access token stands for. sender is the application that it must belong to, or nil.
func (p *Provider) holderOf(r *http.Request, token string, sender *Application) (issued, error) {
	id, step, genuine := p.signer.readToken(forAccess, token)
	if !genuine {
		return issued{}, gamclient.ErrTokenNotFound.Because("the access token is missing, or was not issued here")
	}
	grant, session, err := p.repository.Grant(r.Context(), id)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound):
		return issued{}, gamclient.ErrTokenExpired.Because("the access token is long expired, or its user was deleted")
	case err != nil:
		return issued{}, err
	case sender != nil && sender.ClientID != grant.ClientID:
		return issued{}, gamclient.ErrTokenNotFound.Because("the token belongs to %s, not to %s",
			grant.ClientID, sender.ClientID)
	case grant.Revoked, step != grant.Step:
		return issued{}, gamclient.ErrTokenRevoked.Because("the access token of %s was revoked or renewed", grant.ClientID)
	case !p.config.Now().Before(grant.Expires):
		return issued{}, gamclient.ErrTokenExpired.Because("the access token of %s has expired", grant.ClientID)
	}
	app, err := p.application(grant.ClientID)
	if err != nil {
		return issued{}, gamclient.ErrTokenRevoked.Because("the application %s no longer exists", grant.ClientID)
	}
	// A token runs to its end while the source cannot be asked.
	switch confirmed, err := p.repository.ConfirmUnlessDown(r.Context(), session); {
	case err == nil:
		session = confirmed
	case errors.Is(err, gamclient.ErrSessionNotFound):
		return issued{}, gamclient.ErrTokenRevoked.Because("the source no longer admits %s", session.User.Name)
	case errors.Is(err, gamclient.ErrStorage):
		return issued{}, err
	}
	return issued{app, grant, session}, nil
}

// presentedToken also returns the application that encrypted the token, if one did.
func (p *Provider) presentedToken(r *http.Request) (token string, sender *Application, err error) {
	app, unknown := p.application(r.PostForm.Get("client_id"))
	isGAM, plain := unknown == nil && app.GAMRemote, accessToken(r)
	if !r.PostForm.Has("key") || plain != "" && !isGAM {
		return plain, nil, nil
	}
	if !isGAM {
		return "", nil, unknown
	}
	token, err = app.decrypt(r.PostForm)
	return token, app, err
}

// accessToken never reads the URL, which ends up in logs.
func accessToken(r *http.Request) string {
	switch words := strings.Fields(r.Header.Get("Authorization")); {
	case len(words) == 1:
		return words[0]
	case len(words) == 2 && (strings.EqualFold(words[0], "Bearer") || strings.EqualFold(words[0], "OAuth")):
		return words[1]
	}
	return r.PostForm.Get("access_token")
}
