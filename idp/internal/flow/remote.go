package idp

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/gambridge/gambridge/gamclient"
)

func (p *Provider) redirectType(name string) (gamclient.AuthenticationType, bool) {
	for _, t := range p.repository.AuthenticationTypes() {
		if t.Name == name && t.Redirects() {
			return t, true
		}
	}
	return gamclient.AuthenticationType{}, false
}

// CallbackURL is the address to register at the remote provider of an authentication type.
//
// Each type has its own, so that one provider cannot have another's code sent to it. A repository's
// only GAMRemote type has the plain /oauth/gam/callback, which GAM expects.
func (p *Provider) CallbackURL(authenticationType string) string {
	var gamRemotes []string
	for _, t := range p.repository.AuthenticationTypes() {
		if t.Kind == gamclient.KindGAMRemote && t.RedirectProvider != nil {
			gamRemotes = append(gamRemotes, t.Name)
		}
	}
	if len(gamRemotes) == 1 && gamRemotes[0] == authenticationType {
		return p.base + "/callback"
	}
	return p.base + "/callback/" + authenticationType
}

// Addresses returns those of ours that the remote provider of an authentication type must be told.
func (p *Provider) Addresses(authenticationType string) gamclient.Visit {
	return gamclient.Visit{
		Callback: p.CallbackURL(authenticationType), SignedOutURL: p.base + "/signedout",
		MetadataURL: p.base + "/saml/" + authenticationType + "/metadata", Memos: p.repository, Logger: p.config.Logger,
	}
}

// visitOf completes the addresses with what a visit's cookie stands for.
func (p *Provider) visitOf(t gamclient.AuthenticationType, cookie string) gamclient.Visit {
	visit := p.Addresses(t.Name)
	visit.State, visit.Verifier = p.remoteState(cookie), p.signer.signText(forVerifier, cookie)
	return visit
}

// startRemoteSignIn keeps the visit in a cookie, which the state signs. So only this browser can finish it, on any
// instance.
func (p *Provider) startRemoteSignIn(
	w http.ResponseWriter, r *http.Request, a authorization, t gamclient.AuthenticationType,
) error {
	if len(a.query.Encode()) > maxCarriedBytes {
		return a.refuse(gamclient.ErrInvalidInput.Because("a request that goes on to %s must fit in a cookie, "+
			"and this one is longer than %d bytes", t.Name, maxCarriedBytes))
	}
	visit := strings.Join([]string{
		encoding.EncodeToString([]byte(t.Name)), strconv.FormatInt(p.config.Now().Add(stepLifetime).Unix(), 10),
		rand.Text(), encoding.EncodeToString([]byte(a.query.Encode())),
	}, ".")
	next := p.visitOf(t, visit)
	next.Fresh = a.wantsFreshLogin()
	address, err := beginVisit(r.Context(), t, next)
	if err != nil {
		p.refuseRemote(w, r, a, t, err)
		return nil
	}
	p.cookies.set(w, p.cookies.remote, visit)
	redirect(w, r, address)
	return nil
}

func beginVisit(ctx context.Context, t gamclient.AuthenticationType, visit gamclient.Visit) (string, error) {
	if t.VisitProvider != nil {
		return t.VisitProvider.Begin(ctx, visit)
	}
	return t.RedirectProvider.AuthorizationURL(visit.Callback, visit.State, visit.Verifier), nil
}

func (p *Provider) refuseRemote(
	w http.ResponseWriter, r *http.Request, a authorization, t gamclient.AuthenticationType, err error,
) {
	p.config.Logger.WarnContext(r.Context(), "request refused",
		"route", "/callback", "authentication_type", t.Name, "cause", err)
	p.retrySignIn(w, r, a, loginForm{}, err)
}

// remoteState is cut to the 40 characters that GAM holds.
func (p *Provider) remoteState(visit string) string { return p.signer.signText(forRemote, visit)[:40] }

func (p *Provider) finishRemoteSignIn(w http.ResponseWriter, r *http.Request) error {
	visit := cookieValue(r, p.cookies.remote)
	parts := strings.Split(visit, ".")
	if len(parts) != 4 || !sameSecret(r.Form.Get("state"), p.remoteState(visit)) {
		return gamclient.ErrStateNotFound.Because("this browser did not start a sign-in with that state")
	}
	p.cookies.set(w, p.cookies.remote, "")
	// The state has shown that these are as startRemoteSignIn wrote them.
	typeName, _ := encoding.DecodeString(parts[0])
	expires, _ := strconv.ParseInt(parts[1], 10, 64)
	request, _ := encoding.DecodeString(parts[3])
	if p.config.Now().Unix() >= expires {
		return gamclient.ErrStateExpired.Because("the visit to %s took longer than %s", typeName, stepLifetime)
	}
	t, known := p.redirectType(string(typeName))
	callback := p.CallbackURL(t.Name)
	if expected, err := url.Parse(callback); err != nil || !known || expected.Path != r.URL.Path {
		return gamclient.ErrCallbackMismatch.Because("the sign-in with %s came back to another type's address", typeName)
	}
	a, err := p.readAuthorization(string(request))
	if err != nil {
		return err
	}
	identity, err := p.identify(r, t, p.visitOf(t, visit))
	if left := time.Unix(expires, 0).Add(-stepLifetime); err == nil && a.isTooOld(identity.Authenticated, left) {
		err = gamclient.ErrServiceFailed.Because("a new login was asked for, and the provider relied on one of %s",
			identity.Authenticated.Format(time.RFC3339))
	}
	if err != nil {
		p.refuseRemote(w, r, a, t, err)
		return nil
	}
	options := gamclient.SessionOptions{Authenticated: identity.Authenticated}
	if t.ForwardSignOut && identity.SignOutHint != "" {
		options.SignOutHint = p.signer.seal(t.Name, identity.SignOutHint)
	}
	session, err := p.repository.LoginVerified(r.Context(), t.Name, identity, options)
	if err != nil {
		p.retrySignIn(w, r, a, loginForm{}, err)
		return nil
	}
	return p.sendCode(w, r, a, session)
}

func (p *Provider) identify(
	r *http.Request, t gamclient.AuthenticationType, visit gamclient.Visit,
) (gamclient.Identity, error) {
	reader, readsItself := t.RedirectProvider.(gamclient.CallbackProvider)
	switch code := r.Form.Get("code"); {
	case t.VisitProvider != nil:
		return p.finishVisit(r, t, visit)
	case readsItself:
		return reader.IdentifyCallback(r.Context(), visit.Callback, r.Form, visit.Verifier)
	case code == "":
		return gamclient.Identity{}, gamclient.ErrCodeNotFound.Because("the provider sent no code, but the error %.60q",
			r.Form.Get("error"))
	default:
		return t.RedirectProvider.IdentifyCode(r.Context(), visit.Callback, code, visit.Verifier)
	}
}

func (p *Provider) finishVisit(
	r *http.Request, t gamclient.AuthenticationType, visit gamclient.Visit,
) (identity gamclient.Identity, err error) {
	if t.Kind == gamclient.KindSAML2 {
		identity, err = p.postedIdentity(r.Context(), t, visit.State, r.Form.Get("code"))
	} else {
		identity, err = t.VisitProvider.Finish(r.Context(), visit, r.Form)
	}
	if err != nil {
		return identity, err
	}
	return identity, p.spend(r.Context(), "answer of the provider", visit.State)
}
