package idp

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
)

func (p *Provider) redirectType(name string) (gamclient.AuthenticationType, bool) {
	for _, t := range p.repository.AuthenticationTypes() {
		if t.Name == name && t.RedirectProvider != nil {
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

// startRemoteSignIn keeps the visit in a cookie, which the state signs. So only this browser can finish it, on any instance.
func (p *Provider) startRemoteSignIn(w http.ResponseWriter, r *http.Request, a authorization, t gamclient.AuthenticationType) error {
	if len(a.query.Encode()) > maxCarriedBytes {
		return a.refuse(gamclient.ErrInvalidInput.Because("a request that goes on to %s must fit in a cookie, and this one is longer than %d bytes", t.Name, maxCarriedBytes))
	}
	visit := strings.Join([]string{
		encoding.EncodeToString([]byte(t.Name)), strconv.FormatInt(p.config.Now().Add(stepLifetime).Unix(), 10),
		rand.Text(), encoding.EncodeToString([]byte(a.query.Encode())),
	}, ".")
	p.cookies.set(w, p.cookies.remote, visit)
	redirect(w, r, t.RedirectProvider.AuthorizationURL(p.CallbackURL(t.Name), p.remoteState(visit), p.signer.signText(forVerifier, visit)))
	return nil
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
	identity, err := identifyCallback(r, t.RedirectProvider, callback, p.signer.signText(forVerifier, visit))
	var session gamclient.Session
	if err != nil {
		p.config.Logger.WarnContext(r.Context(), "request refused", "route", "/callback", "authentication_type", t.Name, "cause", err)
	} else if session, err = p.repository.LoginVerified(r.Context(), t.Name, identity, gamclient.SessionOptions{}); err == nil {
		return p.sendCode(w, r, a, session)
	}
	p.retrySignIn(w, r, a, loginForm{}, err)
	return nil
}

func identifyCallback(r *http.Request, provider gamclient.RedirectProvider, callback, verifier string) (gamclient.Identity, error) {
	if reader, readsItself := provider.(gamclient.CallbackProvider); readsItself {
		return reader.IdentifyCallback(r.Context(), callback, r.Form, verifier)
	}
	if r.Form.Get("code") == "" {
		return gamclient.Identity{}, gamclient.ErrCodeNotFound.Because("the provider sent no code, but the error %.60q", r.Form.Get("error"))
	}
	return provider.IdentifyCode(r.Context(), callback, r.Form.Get("code"), verifier)
}
