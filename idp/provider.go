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
	"context"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/idp/internal/gam"
	"github.com/gambridge/gambridge/idp/internal/logout"
	"github.com/gambridge/gambridge/idp/internal/oidc"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/web/ui"
)

const defaultTokenLifetime = 30 * time.Minute

// Provider is an [http.Handler] for the routes below /oauth/gam/.
type Provider struct {
	flow          *flow.Flow
	gam           gam.Dialect
	oidc          *oidc.Dialect
	routes        *http.ServeMux
	discoveryPath string
}

// New checks the configuration and returns a provider.
//
// If an application has a BackChannelLogoutURI, the provider works in the background: it tells that application of
// sessions that have ended, and asks the sources about the sessions that go on. That work ends when the repository is
// closed, or when a newer provider with the same URL takes it over.
func New(repository *gamclient.Repository, config Config) (*Provider, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	for _, app := range config.Applications {
		if err := app.checkAgainst(&identity.Of(repository).Rules); err != nil {
			return nil, err
		}
	}
	f, err := flow.New(repository, config.settings())
	if err != nil {
		return nil, err
	}
	signOut := &logout.Service{Flow: f}
	p := &Provider{
		flow: f, gam: gam.Dialect{Flow: f, Logout: signOut}, oidc: &oidc.Dialect{Flow: f, Logout: signOut},
		routes: http.NewServeMux(), discoveryPath: path.Join("/", f.Public.Path, ".well-known/openid-configuration"),
	}
	f.GAM, f.OpenID, signOut.Notifier = p.gam, p.oidc, logout.NewNotifier(f, p.oidc.PostLogoutToken)
	p.addRoutes(signOut)
	f.Inside.ProviderJobs.Replace("notices of "+config.URL, signOut.Notifier.Run)
	f.Inside.ProviderJobs.Replace("leavers of "+config.URL, logout.Leavers{Flow: f, Configured: f.Inside.Now()}.Run)
	return p, nil
}

func (p *Provider) addRoutes(signOut *logout.Service) {
	f := p.flow
	p.route("GET", "/signin", f.ShowSignIn, f.SendErrorPage)
	p.route("POST", "/signin", f.SubmitSignIn, f.SendErrorPage)
	p.route("GET", "/account", f.ShowAccount, f.SendErrorPage)
	callback := func(w http.ResponseWriter, r *http.Request) error {
		if signOut.IsGAMsVisit(r) {
			return signOut.ServeGAMsVisit(w, r)
		}
		return f.FinishRemoteSignIn(w, r)
	}
	p.route("GET", "/callback", callback, f.SendErrorPage)
	p.route("GET", "/callback/{type}", callback, f.SendErrorPage)
	p.route("POST", "/callback/{type}", f.ReceiveAssertion, f.SendErrorPage)
	p.route("GET", "/saml/{type}/metadata", f.ServeSAMLMetadata, f.SendErrorPage)
	p.route("GET POST", "/signedout", signOut.ServeSignedOut, f.SendErrorPage)
	p.route("POST", "/backchannel/{type}", signOut.ServeBackChannel, oidc.SendError)

	p.route("POST", "/access_token", p.gam.ServeToken, gam.SendError)
	p.route("POST", "/v2.0/access_token", p.gam.ServeTokenV2, gam.SendError)
	p.route("GET POST", "/userinfo", p.gam.ServeUserInfo, gam.SendError)
	p.route("GET POST", "/v2.0/userinfo", p.gam.ServeUserInfo, gam.SendError)
	p.route("GET POST", "/signout", p.gam.ServeSignOut, p.gam.SendSignOutError)

	p.routes.HandleFunc("GET "+p.discoveryPath, p.oidc.ServeDiscovery)
	p.route("GET POST", "/oidc/authorize", p.oidc.ServeAuthorize, f.SendErrorPage)
	p.route("POST", "/oidc/token", p.oidc.ServeToken, oidc.SendError)
	p.route("GET POST", "/oidc/userinfo", p.oidc.ServeUserInfo, oidc.SendError)
	p.route("POST", "/oidc/introspect", p.oidc.ServeIntrospection, oidc.SendError)
	p.route("POST", "/oidc/revoke", p.oidc.ServeRevocation, oidc.SendError)
	p.route("GET", "/oidc/keys", p.oidc.ServeKeys, oidc.SendError)
	p.route("GET POST", "/oidc/logout", p.oidc.ServeEndSession, f.SendErrorPage)
}

// route adds one route. refuse writes the reply to an error of serve.
func (p *Provider) route(
	methods, name string, serve func(http.ResponseWriter, *http.Request) error, refuse flow.ErrorWriter,
) {
	for method := range strings.FieldsSeq(methods) {
		p.routes.HandleFunc(method+" "+p.flow.BasePath+name, func(w http.ResponseWriter, r *http.Request) {
			err := flow.ParseForm(w, r)
			if err == nil {
				p.gam.WarnOfUndeclaredGAM(r, name)
				err = serve(w, r)
			}
			if err != nil {
				p.flow.Fail(w, r, name, err, refuse)
			}
		})
	}
}

// Path is the prefix of all routes but discovery, such as /oauth/gam/.
func (p *Provider) Path() string { return p.flow.BasePath + "/" }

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
	if p.isForScripts(r.URL.Path) && p.oidc.AllowOrigin(w, r) {
		return
	}
	p.routes.ServeHTTP(w, r)
}

// isForScripts reports whether a public application's page may call a route by itself.
func (p *Provider) isForScripts(path string) bool {
	name, _ := strings.CutPrefix(path, p.flow.BasePath+"/oidc/")
	return path == p.discoveryPath || slices.Contains([]string{"token", "userinfo", "keys", "revoke"}, name)
}

// CallbackURL is the address to register at the remote provider of an authentication type.
//
// Each type has its own, so that one provider cannot have another's code sent to it. A repository's
// only GAMRemote type has the plain /oauth/gam/callback, which GAM expects.
func (p *Provider) CallbackURL(authenticationType string) string {
	return p.Addresses(authenticationType).Callback
}

// Addresses returns those of ours that the remote provider of an authentication type must be told.
func (p *Provider) Addresses(authenticationType string) gamclient.Visit {
	return p.flow.Addresses(authenticationType)
}

// RotateKey publishes a new key for ID tokens, and returns when it starts to sign: a day later, so that no
// application is surprised. atOnce is for a key that has leaked: it withdraws every other key now.
func (p *Provider) RotateKey(ctx context.Context, atOnce bool) (signsFrom time.Time, err error) {
	return p.oidc.RotateKey(ctx, atOnce)
}
