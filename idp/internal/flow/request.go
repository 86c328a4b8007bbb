package flow

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/formpost"
)

const (
	maxRequestBytes = 16 << 10
	// MaxCarriedBytes lets a request fit in a cookie during a visit to a remote provider. Only a request that
	// makes no such visit may pass it, and only by its initial properties.
	MaxCarriedBytes = 2500
)

// OpenIDMark is a parameter that marks a request of OpenID Connect on its way through the login page.
const OpenIDMark = "gambridge_openid"

// newLoginMark is a parameter that we add to a request when we need a new login. It works like prompt=login.
const newLoginMark = "gambridge_new_login"

// Request is an application's request to sign a person in, checked.
type Request struct {
	App                                      *Application
	RedirectURI, State, CodeChallenge, Nonce string
	Scopes                                   gamclient.Scopes
	Properties                               []gamclient.InitialProperty
	// Subject is the user whom the application expects, by the id that it knows. It is empty if anyone will do.
	Subject string
	// IsSilent forbids any page. AsksForForm demands the login form, and AsksForLogin also a new login elsewhere.
	IsSilent, AsksForForm, AsksForLogin bool
	// PostsReply sends the reply to the application as a form, and not in the address.
	PostsReply bool
	// MaxAge is the oldest login that will do. It is nil if any will.
	MaxAge *time.Duration
	// Query is the request as it came, to be carried through the login and checked again.
	Query url.Values

	// dialect is nil for a sign-in to the account page.
	dialect Dialect
}

var s256Challenge = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)

func (f *Flow) readRequest(rawQuery string) (Request, error) {
	query, err := url.ParseQuery(rawQuery)
	if err != nil || len(query.Encode()) > maxRequestBytes {
		return Request{}, gamclient.ErrInvalidInput.Because("the request is not URL-encoded, or is longer than %d KiB",
			maxRequestBytes>>10)
	}
	if err := RefuseRepeats(query); err != nil {
		return Request{}, err
	}
	if query.Encode() == accountRequest {
		return Request{App: &Application{}, Query: query}, nil
	}
	app, err := f.Application(query.Get("client_id"))
	if err != nil {
		return Request{}, err
	}
	dialect := f.GAM
	if query.Has(OpenIDMark) {
		dialect = f.OpenID
	}
	fields, err := dialect.SignInFields(app, query)
	if err != nil {
		return Request{}, err
	}
	a := Request{
		App: app, Query: query, RedirectURI: fields.Get("redirect_uri"), State: fields.Get("state"), dialect: dialect,
	}
	switch {
	case sizeWithoutProperties(fields) > MaxCarriedBytes:
		return a, gamclient.ErrInvalidInput.Because("without its initial properties, the request is longer than %d bytes",
			MaxCarriedBytes)
	case !slices.ContainsFunc(app.RedirectURIs, func(uri string) bool { return app.IsAt(a.RedirectURI, uri) }):
		return a, gamclient.ErrCallbackMismatch.Because("%.200q is not among the redirect_uris of %s",
			a.RedirectURI, app.ClientID)
	}
	err = dialect.ReadSignIn(&a, fields)
	if query.Has(newLoginMark) {
		a.AsksForForm, a.AsksForLogin = true, true
	}
	return a, a.refuse(err)
}

func sizeWithoutProperties(fields url.Values) int {
	fields = maps.Clone(fields)
	fields.Del("initial_properties")
	fields.Del("key")
	return len(fields.Encode())
}

// replyAddress returns where the browser takes a reply. Pass it to [Flow.SendTo].
func (a Request) replyAddress(reply url.Values) string {
	if a.PostsReply {
		return formpost.Address(a.RedirectURI, reply)
	}
	return WithQuery(a.RedirectURI, reply)
}

// ReadPKCE reads the code challenge of RFC 7636.
func (a *Request) ReadPKCE(fields url.Values) error {
	a.CodeChallenge = fields.Get("code_challenge")
	method := fields.Get("code_challenge_method")
	usesPKCE := a.App.RequirePKCE || method != "" || a.CodeChallenge != ""
	if usesPKCE && (method != "S256" || !s256Challenge.MatchString(a.CodeChallenge)) {
		return gamclient.ErrInvalidInput.Because("PKCE needs a code_challenge with code_challenge_method=S256")
	}
	return nil
}

// requestError is the refusal of a request whose redirect address is checked, so the application may be told.
type requestError struct {
	error
	request Request
}

func (e requestError) Unwrap() error { return e.error }

func (a Request) refuse(err error) error {
	if err == nil {
		return nil
	}
	return requestError{err, a}
}

// wantsFreshLogin is for a remote provider, whose own session may be of any age.
func (a Request) wantsFreshLogin() bool { return a.MaxAge != nil || a.AsksForLogin }

// isTooOld judges a remote provider's login by the time at which the browser left for it. Zero means it did not say.
func (a Request) isTooOld(authenticated, left time.Time) bool {
	allowed := 3 * time.Minute // The two clocks may differ.
	if a.MaxAge != nil && !a.AsksForLogin {
		allowed += *a.MaxAge
	}
	return a.wantsFreshLogin() && !authenticated.IsZero() && left.Sub(authenticated) > allowed
}

// isSatisfiedBy reports whether a session spares the login that the request would otherwise need.
func (a Request) isSatisfiedBy(session gamclient.Session, now time.Time) bool {
	isTooOld := a.MaxAge != nil && now.Sub(session.Authenticated()) >= *a.MaxAge
	return !a.AsksForForm && !isTooOld && !a.expectsSomeoneElse(session)
}

func (a Request) expectsSomeoneElse(session gamclient.Session) bool {
	return a.Subject != "" && a.Subject != a.App.UserID(session.User)
}
