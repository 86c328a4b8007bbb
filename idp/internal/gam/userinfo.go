package gam

import (
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
)

// ServeUserInfo tells an application who holds a token.
func (d Dialect) ServeUserInfo(w http.ResponseWriter, r *http.Request) error {
	token, sender, err := d.presentedToken(r)
	if err != nil {
		return err
	}
	held, err := d.HolderOf(r, token, sender)
	if err != nil {
		return err
	}
	app, grant, session := held.App, held.Grant, held.Session
	if len(grant.InitialProperties) > 0 {
		session.InitialProperties = grant.InitialProperties
	}
	info, err := d.Repository.UserInfo(r.Context(), app.ForGAM(), session, grant.Scopes)
	if err != nil {
		return err
	}
	// GAM's body says neither whose token it is nor what it allows, and an API needs both.
	w.Header().Set("X-OAuth-Client-Id", url.QueryEscape(grant.ClientID))
	w.Header().Set("X-OAuth-Scopes", gamclient.Scopes(grant.Scopes).String())
	sendReply(w, r, app, info)
	return nil
}

// presentedToken also returns the application that encrypted the token, if one did.
func (d Dialect) presentedToken(r *http.Request) (token string, sender *flow.Application, err error) {
	app, unknown := d.Application(r.PostForm.Get("client_id"))
	isGAM, plain := unknown == nil && app.GAMRemote, flow.AccessToken(r)
	if !r.PostForm.Has("key") || plain != "" && !isGAM {
		return plain, nil, nil
	}
	if !isGAM {
		return "", nil, unknown
	}
	token, err = decrypt(app, r.PostForm)
	return token, app, err
}
