// Package oidc reads requests and writes replies as OpenID Connect defines them.
package oidc

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/idp/internal/logout"
	"github.com/gambridge/gambridge/internal/identity/access"
)

// Dialect is the [flow.Dialect] of OpenID Connect, and serves its routes.
type Dialect struct {
	*flow.Flow
	Logout *logout.Service
	keys   atomic.Pointer[keyRing]
}

// SignInFields implements [flow.Dialect].
func (*Dialect) SignInFields(_ *flow.Application, query url.Values) (url.Values, error) {
	return query, nil
}

// TokenFields implements [flow.Dialect].
func (*Dialect) TokenFields(_ *flow.Application, form url.Values) (url.Values, error) {
	return form, nil
}

// ServeAuthorize starts a sign-in (OpenID Connect Core, section 3.1.2).
func (d *Dialect) ServeAuthorize(w http.ResponseWriter, r *http.Request) error {
	if r.Method == http.MethodPost { // It comes from another site, so without the session's cookie.
		flow.Redirect(w, r, flow.WithQuery(d.Base+"/oidc/authorize", r.PostForm))
		return nil
	}
	query := r.URL.Query()
	query.Set(flow.OpenIDMark, "1")
	// An ID token would not fit the cookie of a visit to a remote provider, and only its subject matters.
	if hint := query.Get("id_token_hint"); hint != "" {
		claims, err := d.readIDToken(r.Context(), hint)
		if query.Set("id_token_hint", claims.Subject); err != nil {
			query.Set("max_age", "0") // Its key may have been withdrawn. A new login settles who is there.
		}
	}
	return d.Authorize(w, r, query.Encode())
}

// ReadSignIn implements [flow.Dialect].
func (*Dialect) ReadSignIn(a *flow.Request, fields url.Values) (err error) {
	prompt := strings.Fields(fields.Get("prompt"))
	a.Nonce, a.Subject = fields.Get("nonce"), fields.Get("id_token_hint")
	a.IsSilent, a.AsksForLogin = slices.Contains(prompt, "none"), slices.Contains(prompt, "login")
	a.AsksForForm = a.AsksForLogin || slices.Contains(prompt, "select_account")
	a.PostsReply = fields.Get("response_mode") == "form_post"
	refuse := func(name, cause string) error {
		return gamclient.ErrInvalidInput.Because("%w", namedError{name, cause})
	}
	switch mode := fields.Get("response_mode"); {
	case !a.App.UsesOpenID():
		return refuse("unauthorized_client", "add openid to the scopes of "+a.App.ClientID)
	case fields.Get("request") != "":
		return refuse("request_not_supported", "request objects are not supported")
	case fields.Get("request_uri") != "":
		return refuse("request_uri_not_supported", "request objects are not supported")
	case !fields.Has("response_type"):
		return refuse("invalid_request", "response_type is missing")
	case fields.Get("response_type") != "code":
		return refuse("unsupported_response_type", "only response_type=code is supported")
	case mode != "" && mode != "query" && !a.PostsReply:
		return refuse("invalid_request", "response_mode is query or form_post")
	case a.IsSilent && len(prompt) > 1:
		return refuse("invalid_request", "prompt=none goes with no other value")
	}
	if text := fields.Get("max_age"); text != "" {
		seconds, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return refuse("invalid_request", "max_age is not a number of seconds")
		}
		a.MaxAge = new(time.Duration(seconds) * time.Second)
	}
	if a.Scopes, err = grantScopes(a.App, gamclient.ParseScopes(fields.Get("scope"))); err != nil {
		return err
	}
	return a.ReadPKCE(fields)
}

// grantScopes passes over scopes that it does not know, as the standard asks.
func grantScopes(app *flow.Application, requested gamclient.Scopes) (granted gamclient.Scopes, err error) {
	if !slices.Contains(requested, flow.ScopeOpenID) {
		return nil, gamclient.ErrScopeInvalid.Because("the scope openid is missing")
	}
	for _, release := range access.Releases {
		switch scope := release.Scope; {
		case !slices.Contains(requested, scope):
		case slices.Contains(app.Scopes, scope):
			granted = append(granted, scope)
		case !release.IsOptional:
			return nil, gamclient.ErrScopeInvalid.Because("%s is not among the scopes of %s", scope, app.ClientID)
		}
	}
	return granted, nil
}

// CodeReply implements [flow.Dialect].
func (d *Dialect) CodeReply(a flow.Request, code string) (url.Values, error) {
	return d.reply(a, url.Values{"code": {code}}), nil
}

// ErrorReply implements [flow.Dialect].
func (d *Dialect) ErrorReply(a flow.Request, failure *gamclient.Error) url.Values {
	return d.reply(a, url.Values{"error": {standardError(failure)}, "error_description": {failure.Code.Error()}})
}

// reply adds the state, and the issuer of RFC 9207.
func (d *Dialect) reply(a flow.Request, fields url.Values) url.Values {
	if a.State != "" {
		fields.Set("state", a.State)
	}
	fields.Set("iss", d.URL)
	return fields
}
