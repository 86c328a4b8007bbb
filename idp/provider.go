// Package idp serves a repository to applications as GAM's OAuth 2.0 identity
// provider does, and as an OpenID provider, with single sign-on and single sign-out.
//
//	provider, err := idp.New(repository, idp.Config{URL: "https://sso.example", Secret: secret, Applications: applications})
//	http.Handle("/oauth/gam/", provider)
//	http.Handle("/.well-known/openid-configuration", provider)
//
// A provider keeps nothing in memory between requests, so instances that share a
// database and a secret can serve any step of any flow. Package client, below
// this one, is the application's side.
package idp

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/web/ui"
)

const (
	defaultTokenLifetime = 30 * time.Minute
	codeLifetime         = 180 * time.Second
	refreshLifetime      = 30 * 24 * time.Hour
	// stepLifetime is the time that a person has at a remote provider, and an application in a chain of sign-outs.
	stepLifetime = 10 * time.Minute
	maxFormBytes = 64 << 10
	// maxAssertionFormBytes holds the largest SAML response, encoded.
	maxAssertionFormBytes = 384 << 10
)

// Provider is an [http.Handler] for the routes below /oauth/gam/.
type Provider struct {
	config     Config
	repository *gamclient.Repository
	// base is Config.URL with /oauth/gam, and basePath its path.
	base, basePath string
	signer         signer
	cookies        cookies
	origins        *http.CrossOriginProtection
	routes         *http.ServeMux
	discoveryPath  string
	translations   map[contract.Language]*texts
	keys           atomic.Pointer[keyRing]
}

// New checks the configuration and returns a provider.
func New(repository *gamclient.Repository, config Config) (*Provider, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config.TokenLifetime = cmp.Or(config.TokenLifetime, defaultTokenLifetime)
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	if config.Now == nil {
		config.Now = time.Now
	}
	public, err := url.Parse(config.URL)
	if err != nil {
		return nil, err
	}
	base := public.JoinPath("/oauth/gam")
	p := &Provider{
		config: config, repository: repository, base: base.String(), basePath: "/" + strings.TrimPrefix(base.Path, "/"),
		signer: signer{[]byte(config.Secret)}, cookies: newCookies(repository.GUID(), public.Scheme == "https"),
		origins: http.NewCrossOriginProtection(), routes: http.NewServeMux(), translations: config.LoginPage.ownTexts(),
	}
	if err := p.origins.AddTrustedOrigin(public.Scheme + "://" + public.Host); err != nil {
		return nil, err
	}
	p.route("GET", "/signin", p.showSignIn, p.sendErrorPage)
	p.route("POST", "/signin", p.submitSignIn, p.sendErrorPage)
	p.route("GET", "/account", p.showAccount, p.sendErrorPage)
	p.route("GET", "/callback", p.finishRemoteSignIn, p.sendErrorPage)
	p.route("GET", "/callback/{type}", p.finishRemoteSignIn, p.sendErrorPage)
	p.route("POST", "/callback/{type}", p.receiveAssertion, p.sendErrorPage)
	p.route("GET", "/saml/{type}/metadata", p.serveSAMLMetadata, p.sendErrorPage)
	p.route("POST", "/access_token", p.serveToken, sendErrorJSON)
	p.route("POST", "/v2.0/access_token", p.serveTokenV2, sendErrorJSON)
	for _, method := range []string{"GET", "POST"} {
		p.route(method, "/userinfo", p.serveUserInfo, sendErrorJSON)
		p.route(method, "/v2.0/userinfo", p.serveUserInfo, sendErrorJSON)
		p.route(method, "/signout", p.serveSignOut, p.sendSignOutError)
		p.route(method, "/signedout", p.serveSignedOut, p.sendErrorPage)
	}
	p.discoveryPath = path.Join("/", public.Path, ".well-known/openid-configuration")
	p.routeOpenID()
	return p, nil
}

// Path is the prefix of all routes but discovery, such as /oauth/gam/.
func (p *Provider) Path() string { return p.basePath + "/" }

// Serves reports whether a clean path is the provider's: below Path, or OpenID Connect's discovery.
func (p *Provider) Serves(path string) bool {
	return strings.HasPrefix(path, p.Path()) || path == p.discoveryPath
}

func (p *Provider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	ui.Protect(w.Header())
	if clean := path.Clean(r.URL.Path); clean != r.URL.Path {
		// ServeMux would redirect, and GAM joins a base URL that may end in a slash.
		r = r.Clone(r.Context())
		r.URL.Path, r.URL.RawPath = clean, ""
	}
	p.routes.ServeHTTP(w, r)
}

// route is the one place where a refusal is logged and turned into a response.
func (p *Provider) route(
	method, name string, serve func(http.ResponseWriter, *http.Request) error,
	refuse func(http.ResponseWriter, *http.Request, *gamclient.Error),
) {
	p.routes.HandleFunc(method+" "+p.basePath+name, func(w http.ResponseWriter, r *http.Request) {
		err := parseForm(w, r)
		if err == nil {
			p.noticeGAM(r, name)
			err = serve(w, r)
		}
		if err == nil {
			return
		}
		failure := asFailure(err)
		if _, logged := errors.AsType[loggedError](err); !logged {
			p.config.Logger.WarnContext(r.Context(), "request refused",
				"route", name, "code", int(failure.Code), "cause", failure.Cause)
		}
		if back, goesBack := errors.AsType[callbackError](err); goesBack {
			p.sendErrorToCallback(w, r, back, failure)
			return
		}
		refuse(w, r, failure)
	})
}

// loggedError is a failed login, which has its line from the repository.
type loggedError struct{ error }

func (e loggedError) Unwrap() error { return e.error }

// asFailure also hides from the caller that a user is unknown.
func asFailure(err error) *gamclient.Error {
	failure, coded := errors.AsType[*gamclient.Error](err)
	switch {
	case !coded:
		return gamclient.ErrServiceFailed.Because("%w", err)
	case failure.Code == gamclient.ErrUserUnknown:
		return &gamclient.Error{Code: gamclient.ErrWrongCredentials, Cause: failure.Cause}
	}
	return failure
}

func parseForm(w http.ResponseWriter, r *http.Request) error {
	limit := int64(maxFormBytes)
	if r.PathValue("type") != "" {
		limit = maxAssertionFormBytes
	}
	r.Body = http.MaxBytesReader(w, r.Body, limit)
	if r.ParseForm() != nil { // The error may quote part of a password.
		return gamclient.ErrInvalidInput.Because("the parameters are not URL-encoded, or are larger than %d KiB", limit>>10)
	}
	return errors.Join(refuseRepeats(r.URL.Query()), refuseRepeats(r.PostForm))
}

func refuseRepeats(values url.Values) error {
	for name, given := range values {
		if len(given) > 1 {
			return gamclient.ErrInvalidInput.Because("the parameter %.40q is given twice", name)
		}
	}
	return nil
}

func httpStatus(code gamclient.Code) int {
	switch code {
	case gamclient.ErrStorage, gamclient.ErrServiceNotResponding:
		return http.StatusServiceUnavailable
	case gamclient.ErrServiceFailed:
		return http.StatusBadGateway
	case gamclient.ErrTokenExpired, gamclient.ErrTokenRevoked, gamclient.ErrTokenNotFound,
		gamclient.ErrWrongClientSecret, gamclient.ErrWrongCredentials,
		gamclient.ErrUserInactive, gamclient.ErrUserBlocked, gamclient.ErrPasswordMustChange, gamclient.ErrPasswordExpired,
		gamclient.ErrSecondFactorNeeded, gamclient.ErrNoFirstFactor,
		gamclient.ErrCodesLocked, gamclient.ErrWrongCode, gamclient.ErrMustEnrol:
		return http.StatusUnauthorized
	}
	return http.StatusBadRequest
}

func (p *Provider) application(clientID string) (*Application, error) {
	at := slices.IndexFunc(p.config.Applications, func(app Application) bool { return app.ClientID == clientID })
	if at < 0 {
		return nil, gamclient.ErrClientNotFound.Because("no application has the client_id %.60q", clientID)
	}
	return &p.config.Applications[at], nil
}

// withQuery adds to an address that may have a query of its own, and leaves that as it is.
func withQuery(address string, values url.Values) string {
	if strings.Contains(address, "?") {
		return address + "&" + values.Encode()
	}
	return address + "?" + values.Encode()
}

// redirect answers a POST with 303, so that the browser does not post the password on. It sends no body, which would
// repeat the address.
func redirect(w http.ResponseWriter, r *http.Request, address string) {
	w.Header().Set("Location", address)
	if r.Method == http.MethodPost {
		w.WriteHeader(http.StatusSeeOther)
		return
	}
	w.WriteHeader(http.StatusFound)
}
