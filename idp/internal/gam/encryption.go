package idp

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

// encrypts reports whether this request came under the application's key. GAM then expects the answer so too.
func (app *Application) encrypts(request url.Values) bool { return app.GAMRemote && request.Has("key") }

func (app *Application) decrypt(request url.Values) (string, error) {
	if app.Key == nil {
		return "", gamclient.ErrNoEncryptionKey.Because("the request is encrypted, but %s has no encryption_key",
			app.ClientID)
	}
	plain, err := gamoauth.Decrypt(app.Key, request)
	if err != nil {
		return "", gamclient.ErrWrongEncryptionKey.Because("key= of %s cannot be read: %w; give GAM its encryption_key",
			app.ClientID, err)
	}
	return plain, nil
}

// unpack returns a request's fields, with those that a GAM has put inside key=.
func (app *Application) unpack(request url.Values, layoutOf func(plain string) gamoauth.Layout) (url.Values, error) {
	if !app.encrypts(request) {
		return request, nil
	}
	plain, err := app.decrypt(request)
	if err != nil {
		return nil, err
	}
	fields, err := layoutOf(plain).Unpack(request, plain)
	if err != nil {
		return nil, gamclient.ErrWrongEncryptionKey.Because("key= of %s cannot be read: %w", app.ClientID, err)
	}
	return fields, nil
}

// tokenUserID is the token reply's user_guid. GAMRemoteREST refuses one that the user info does not repeat.
func (app *Application) tokenUserID(session gamclient.Session, scopes gamclient.Scopes) string {
	id := app.UserID(session.User)
	if !app.GAMRemote {
		return id
	}
	info, _ := app.gam().UserInfo(session, scopes) // Scopes that are no longer allowed release nothing.
	for _, released := range []*string{info.GUID, info.ExternalID} {
		if released != nil && *released == id {
			return id
		}
	}
	return ""
}

// noticeGAM names the missing setting, since all that the application shows is an error number.
func (p *Provider) noticeGAM(r *http.Request, route string) {
	app, err := p.application(r.Form.Get("client_id"))
	if err != nil || app.GAMRemote {
		return
	}
	var mark string
	switch {
	case r.Form.Has("repository_ssorest"):
		mark = "repository_ssorest"
	case r.Form.Has("key") && route != "/signout":
		mark = "key="
	case r.Form.Get("oauth") == "auth":
		mark = "oauth=auth"
	case strings.Contains(r.Form.Get("scope"), "%2B"):
		mark = "a scope that is encoded twice"
	default:
		return
	}
	p.config.Logger.WarnContext(r.Context(), "the application looks like a GAM; if it is one, set gam_remote: true for it",
		"client_id", app.ClientID, "route", route, "mark", mark)
}
