package idp

import (
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

const (
	maxRequestBytes = 16 << 10
	// maxCarriedBytes lets a request fit in a cookie during a visit to a remote provider. Only a request that
	// makes no such visit may pass it, and only by its initial properties.
	maxCarriedBytes = 2500
)

// authorization is an application's request to sign a person in, checked.
type authorization struct {
	app                               *Application
	redirectURI, state, codeChallenge string
	scopes                            gamclient.Scopes
	properties                        []gamclient.InitialProperty
	// openID is nil for a request in GAM's protocol.
	openID *openIDRequest
	// query is the request as it came, to be carried through the login and checked again.
	query url.Values
}

var s256Challenge = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)

func (p *Provider) readAuthorization(rawQuery string) (authorization, error) {
	query, err := url.ParseQuery(rawQuery)
	if err != nil || len(query.Encode()) > maxRequestBytes {
		return authorization{}, gamclient.ErrInvalidInput.Because("the request is not URL-encoded, or is longer than %d KiB",
			maxRequestBytes>>10)
	}
	if err := refuseRepeats(query); err != nil {
		return authorization{}, err
	}
	if query.Encode() == accountRequest {
		return authorization{app: &Application{}, query: query}, nil
	}
	app, err := p.application(query.Get("client_id"))
	if err != nil {
		return authorization{}, err
	}
	fields, err := app.unpack(query, func(string) gamoauth.Layout { return gamoauth.SignIn })
	if err != nil {
		return authorization{}, err
	}
	a := authorization{app: app, query: query, redirectURI: fields.Get("redirect_uri"), state: fields.Get("state")}
	switch {
	case sizeWithoutProperties(fields) > maxCarriedBytes:
		return a, gamclient.ErrInvalidInput.Because("without its initial properties, the request is longer than %d bytes",
			maxCarriedBytes)
	case !slices.Contains(app.RedirectURIs, a.redirectURI):
		return a, gamclient.ErrCallbackMismatch.Because("%.200q is not among the redirect_uris of %s",
			a.redirectURI, app.ClientID)
	case query.Has(openIDMark):
		err = a.readOpenIDWishes(fields)
		return a, a.refuse(err)
	case a.state == "":
		return a, gamclient.ErrStateNotFound.Because("the request has no state")
	}
	err = a.readWishes(fields)
	return a, a.refuse(err)
}

func sizeWithoutProperties(fields url.Values) int {
	fields = maps.Clone(fields)
	fields.Del("initial_properties")
	fields.Del("key")
	return len(fields.Encode())
}

// readWishes reads what is asked for, once it is known who asks.
func (a *authorization) readWishes(fields url.Values) (err error) {
	fromGAM, responseType := fields.Get("oauth") == "auth", fields.Get("response_type")
	if responseType != "code" && (responseType != "" || !fromGAM) {
		return gamclient.ErrBadGrantType.Because("the request needs response_type=code or oauth=auth")
	}
	if err := a.readPKCE(fields); err != nil {
		return err
	}
	if len(a.app.gam().Scopes) == 0 {
		return gamclient.ErrScopeInvalid.Because(
			"%s has only OpenID Connect's scopes, so it must use the routes that discovery names", a.app.ClientID)
	}
	if a.properties, err = readInitialProperties(fields); err != nil {
		return err
	}
	rules := a.app.gam()
	rules.GAMRemote = rules.GAMRemote || fromGAM
	a.scopes, err = rules.GrantScopes(gamclient.ParseScopes(fields.Get("scope")))
	return err
}

func (a *authorization) readPKCE(fields url.Values) error {
	a.codeChallenge = fields.Get("code_challenge")
	method := fields.Get("code_challenge_method")
	usesPKCE := a.app.RequirePKCE || method != "" || a.codeChallenge != ""
	if usesPKCE && (method != "S256" || !s256Challenge.MatchString(a.codeChallenge)) {
		return gamclient.ErrInvalidInput.Because("PKCE needs a code_challenge with code_challenge_method=S256")
	}
	return nil
}

// callbackError is a refusal that the application shows itself.
type callbackError struct {
	error
	request authorization
}

func (e callbackError) Unwrap() error { return e.error }

// refuse sends an error back to a GAM, and where OpenID Connect demands it. Any other application's stays on our page,
// as RFC 9700 advises.
func (a authorization) refuse(err error) error {
	if err == nil || !a.app.GAMRemote && a.openID == nil {
		return err
	}
	return callbackError{err, a}
}

func (p *Provider) withState(a authorization, answer url.Values) url.Values {
	if a.state != "" {
		answer.Set("state", a.state)
	}
	if a.openID != nil {
		answer.Set("iss", p.config.URL)
	}
	return answer
}

// browserID is what is stored of a browser's cookie.
func (p *Provider) browserID(cookie string) string { return p.signer.signText(forBrowser, cookie) }

// sendCode ends a sign-in.
func (p *Provider) sendCode(w http.ResponseWriter, r *http.Request, a authorization, session gamclient.Session) error {
	if a.isForAccount() {
		p.rememberSession(w, session)
		redirect(w, r, p.base+"/account")
		return nil
	}
	if a.expectsSomeoneElse(session) {
		p.rememberSession(w, session)
		return a.refuse(gamclient.ErrSessionNotFound.Because("another person has signed in than id_token_hint names"))
	}
	now := p.config.Now()
	grant := gamclient.Grant{
		ID: newGrantID(), SessionID: session.ID, Browser: p.browserID(p.cookies.knowBrowser(w, r)),
		ClientID: a.app.ClientID, Scopes: a.scopes, RedirectURI: a.redirectURI, CodeChallenge: a.codeChallenge,
		InitialProperties: a.properties, Created: now, Expires: now.Add(codeLifetime),
	}
	if a.openID != nil {
		grant.Nonce = a.openID.nonce
	}
	answer := p.withState(a, url.Values{"code": {p.signer.token(forCode, grant.ID, 0)}})
	var err error
	if a.app.encrypts(a.query) {
		answer, err = gamoauth.Callback.Pack(a.app.Key, answer)
	}
	if err == nil {
		err = p.repository.AddGrant(r.Context(), grant)
	}
	if err != nil {
		return a.refuse(err)
	}
	p.rememberSession(w, session)
	p.config.Logger.InfoContext(r.Context(), "sign-in",
		"client_id", grant.ClientID, "guid", session.User.GUID, "user", session.User.Name, "scope", a.scopes.String())
	redirect(w, r, withQuery(a.redirectURI, answer))
	return nil
}

// rememberSession does nothing for a session that the browser has already.
func (p *Provider) rememberSession(w http.ResponseWriter, session gamclient.Session) {
	if session.Token != "" {
		p.cookies.set(w, p.cookies.session, session.Token)
	}
}
