// Package gam reads requests and writes replies as GAM's OAuth 2.0 provider does.
package gam

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/idp/internal/logout"
	"github.com/gambridge/gambridge/internal/base/nesting"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

// Dialect is GAM's [flow.Dialect], and serves GAM's routes.
type Dialect struct {
	*flow.Flow
	Logout *logout.Service
}

// SignInFields implements [flow.Dialect].
func (Dialect) SignInFields(app *flow.Application, query url.Values) (url.Values, error) {
	return unpack(app, query, func(string) gamoauth.Layout { return gamoauth.SignIn })
}

// TokenFields implements [flow.Dialect].
func (Dialect) TokenFields(app *flow.Application, form url.Values) (url.Values, error) {
	return unpack(app, form, gamoauth.TokenLayout)
}

// ReadSignIn implements [flow.Dialect].
func (Dialect) ReadSignIn(a *flow.Request, fields url.Values) (err error) {
	if a.State == "" {
		return gamclient.ErrStateNotFound.Because("the request has no state")
	}
	fromGAM, responseType := fields.Get("oauth") == "auth", fields.Get("response_type")
	if responseType != "code" && (responseType != "" || !fromGAM) {
		return gamclient.ErrBadGrantType.Because("the request needs response_type=code or oauth=auth")
	}
	if err := a.ReadPKCE(fields); err != nil {
		return err
	}
	if len(a.App.ForGAM().Scopes) == 0 {
		return gamclient.ErrScopeInvalid.Because(
			"%s has only OpenID Connect's scopes, so it must use the routes that discovery names", a.App.ClientID)
	}
	if a.Properties, err = readInitialProperties(fields); err != nil {
		return err
	}
	rules := a.App.ForGAM()
	rules.GAMRemote = rules.GAMRemote || fromGAM
	a.Scopes, err = rules.GrantScopes(gamclient.ParseScopes(fields.Get("scope")))
	return err
}

func readInitialProperties(fields url.Values) ([]gamclient.InitialProperty, error) {
	var options gamclient.SessionOptions
	text := []byte(cmp.Or(fields.Get("initial_properties"), "[]"))
	if nesting.JSONExceeds(text, contract.MaxDepth) || json.Unmarshal(text, &options.InitialProperties) != nil {
		return nil, gamclient.ErrInvalidInput.Because(`initial_properties is not JSON like [{"Id":"a","Value":"b"}]`)
	}
	return options.InitialProperties, options.Validate()
}

// WarnOfUndeclaredGAM names the missing setting, since all that the application shows is an error number.
func (d Dialect) WarnOfUndeclaredGAM(r *http.Request, route string) {
	app, err := d.Application(r.Form.Get("client_id"))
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
	d.Logger.WarnContext(r.Context(), "the application looks like a GAM; if it is one, set gam_remote: true for it",
		"client_id", app.ClientID, "route", route, "mark", mark)
}
