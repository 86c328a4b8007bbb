// Package flow is one sign-in, whatever the protocol: the login page, the second factor, remote providers, the code
// and the tokens. A [Dialect] reads the application's request and writes the reply.
package flow

import (
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/seal"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/web/ui"
)

const (
	codeLifetime = 180 * time.Second
	// RefreshLifetime is how long a refresh token can be used, and how long a grant lasts that no count limits.
	RefreshLifetime = 30 * 24 * time.Hour
	// StepLifetime is the time that a person has at a remote provider, and an application in a chain of sign-outs.
	StepLifetime = 10 * time.Minute
)

// Settings are those of idp.Config, which explains them.
type Settings struct {
	URL, Secret       string
	MaxRenewals       int
	RenewOpenIDByTime bool
	// RefreshGrace is negative if there is none.
	RefreshGrace                    time.Duration
	Applications                    []Application
	Texts                           ui.Catalog
	HideLocal                       bool
	PasswordURL                     string
	PasswordTypes, PasswordBackends []string
	HTTPClient                      *http.Client
	Logger                          *slog.Logger
	Now                             func() time.Time
}

// Flow is what all routes of a provider share.
type Flow struct {
	Settings
	Repository *gamclient.Repository
	// Inside is the inside of Repository. Pass its errors through [StorageError].
	Inside *identity.Repository
	// GAM and OpenID are the two protocols. Set them before the first request.
	GAM, OpenID Dialect
	// Public is Settings.URL. Base is that address with /oauth/gam, and BasePath is the path of Base.
	Public         *url.URL
	Base, BasePath string
	Signer         Signer
	Cookies        Cookies
	origins        *http.CrossOriginProtection
}

// Dialect is a protocol in which an application asks for a sign-in.
type Dialect interface {
	// SignInFields and TokenFields return the fields of a request, decrypted if the protocol encrypts them.
	SignInFields(app *Application, query url.Values) (url.Values, error)
	TokenFields(app *Application, form url.Values) (url.Values, error)
	// ReadSignIn fills in what is asked for. The application and its redirect address are already checked.
	ReadSignIn(request *Request, fields url.Values) error
	// CodeReply returns the query with which the browser takes a code to the application.
	CodeReply(request Request, code string) (url.Values, error)
	// ErrorReply is CodeReply for a refusal. It returns nil if our own page must show the refusal.
	ErrorReply(request Request, failure *gamclient.Error) url.Values
}

// New returns the flow of a provider.
func New(repository *gamclient.Repository, settings Settings) (*Flow, error) {
	public, err := url.Parse(settings.URL)
	if err != nil {
		return nil, err
	}
	base := public.JoinPath("/oauth/gam")
	f := &Flow{
		Settings: settings, Repository: repository, Inside: identity.Of(repository), Public: public,
		Base: base.String(), BasePath: "/" + strings.TrimPrefix(base.Path, "/"),
		Signer: Signer{seal.Secret(settings.Secret)}, Cookies: newCookies(repository.GUID(), public.Scheme == "https"),
		origins: http.NewCrossOriginProtection(),
	}
	for _, app := range f.Applications {
		f.Inside.Policies.Set(app.ClientID, app.Policy)
	}
	return f, f.origins.AddTrustedOrigin(public.Scheme + "://" + public.Host)
}
