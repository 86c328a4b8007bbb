package idp

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gambridge/gambridge/gamclient"
)

// openIDMark goes with a request through the login page, which both protocols share.
const openIDMark = "gambridge_openid"

type openIDRequest struct {
	nonce string
	// subject is that of id_token_hint.
	subject string
	prompt  []string
	// maxAge is negative if any age will do.
	maxAge time.Duration
}

func (p *Provider) serveAuthorize(w http.ResponseWriter, r *http.Request) error {
	if r.Method == http.MethodPost { // It comes from another site, so without the session's cookie.
		redirect(w, r, withQuery(p.base+"/oidc/authorize", r.PostForm))
		return nil
	}
	query := r.URL.Query()
	query.Set(openIDMark, "1")
	// An ID token would not fit the cookie of a visit to a remote provider, and only its subject matters.
	if hint := query.Get("id_token_hint"); hint != "" {
		claims, err := p.readIDToken(r.Context(), hint)
		if query.Set("id_token_hint", claims.Subject); err != nil {
			query.Set("max_age", "0") // Its key may have been withdrawn. A new login settles who is there.
		}
	}
	return p.authorize(w, r, query.Encode())
}

func (a *authorization) readOpenIDWishes(fields url.Values) (err error) {
	a.openID = &openIDRequest{
		nonce: fields.Get("nonce"), subject: fields.Get("id_token_hint"),
		prompt: strings.Fields(fields.Get("prompt")), maxAge: -1,
	}
	refuse := func(name, cause string) error {
		return gamclient.ErrInvalidInput.Because("%w", namedError{name, cause})
	}
	switch mode := fields.Get("response_mode"); {
	case !a.app.usesOpenID():
		return refuse("unauthorized_client", "add openid to the scopes of "+a.app.ClientID)
	case fields.Get("request") != "":
		return refuse("request_not_supported", "request objects are not supported")
	case fields.Get("request_uri") != "":
		return refuse("request_uri_not_supported", "request objects are not supported")
	case !fields.Has("response_type"):
		return refuse("invalid_request", "response_type is missing")
	case fields.Get("response_type") != "code":
		return refuse("unsupported_response_type", "only response_type=code is supported")
	case mode != "" && mode != "query":
		return refuse("invalid_request", "only response_mode=query is supported")
	case a.isSilent() && len(a.openID.prompt) > 1:
		return refuse("invalid_request", "prompt=none goes with no other value")
	}
	if text := fields.Get("max_age"); text != "" {
		seconds, err := strconv.ParseUint(text, 10, 32)
		if err != nil {
			return refuse("invalid_request", "max_age is not a number of seconds")
		}
		a.openID.maxAge = time.Duration(seconds) * time.Second
	}
	if a.scopes, err = a.app.grantOpenIDScopes(gamclient.ParseScopes(fields.Get("scope"))); err != nil {
		return err
	}
	return a.readPKCE(fields)
}

// grantOpenIDScopes passes over scopes that it does not know, as the standard asks.
func (app *Application) grantOpenIDScopes(requested gamclient.Scopes) (granted gamclient.Scopes, err error) {
	if !slices.Contains(requested, scopeOpenID) {
		return nil, gamclient.ErrScopeInvalid.Because("the scope openid is missing")
	}
	for _, scope := range openIDScopes {
		switch {
		case !slices.Contains(requested, scope), scope == "offline_access":
		case !slices.Contains(app.Scopes, scope):
			return nil, gamclient.ErrScopeInvalid.Because("%s is not among the scopes of %s", scope, app.ClientID)
		default:
			granted = append(granted, scope)
		}
	}
	return granted, nil
}

func (a authorization) isSilent() bool {
	return a.openID != nil && slices.Contains(a.openID.prompt, "none")
}

// wantsFreshLogin is for a remote provider, whose own session may be of any age.
func (a authorization) wantsFreshLogin() bool {
	return a.openID != nil && (a.openID.maxAge >= 0 || slices.Contains(a.openID.prompt, "login"))
}

// isTooOld judges a remote provider's login by the time at which the browser left for it. Zero means it did not say.
func (a authorization) isTooOld(authenticated, left time.Time) bool {
	const clockSkew = 3 * time.Minute
	if authenticated.IsZero() || !a.wantsFreshLogin() {
		return false
	}
	allowed := a.openID.maxAge
	if slices.Contains(a.openID.prompt, "login") {
		allowed = 0
	}
	return left.Sub(authenticated) > allowed+clockSkew
}

// satisfies reports whether a session spares the login that a request would otherwise need.
func (p *Provider) satisfies(session gamclient.Session, a authorization) bool {
	wish := a.openID
	if wish == nil {
		return true
	}
	asksForForm := slices.Contains(wish.prompt, "login") || slices.Contains(wish.prompt, "select_account")
	isTooOld := wish.maxAge >= 0 && p.config.Now().Sub(session.Authenticated()) >= wish.maxAge
	return !asksForForm && !isTooOld && !a.expectsSomeoneElse(session)
}

func (a authorization) expectsSomeoneElse(session gamclient.Session) bool {
	return a.openID != nil && a.openID.subject != "" && a.openID.subject != a.app.UserID(session.User)
}
