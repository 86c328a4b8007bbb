package idp

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
)

// viaRemote returns where a sign-out goes after the applications: to the remote provider, if its type asks for that,
// and from there to end. Providers hand a state back in different ways or not at all, so a cookie remembers end.
func (p *Provider) viaRemote(
	ctx context.Context, w http.ResponseWriter, sessions []gamclient.Session, end string,
) string {
	for _, session := range sessions {
		address, err := p.remoteSignOutURL(ctx, session)
		// The address holds a token, so the chain of sign-outs stores only a handle of it.
		handle := rand.Text()
		if err == nil && address != "" {
			err = p.keep(ctx, "sign-out", handle, address)
		}
		if err == nil && address != "" {
			err = p.keep(ctx, "end", handle, end)
		}
		if err != nil {
			p.config.Logger.WarnContext(ctx, "sign-out not passed on",
				"authentication_type", session.AuthenticationType, "cause", err)
		} else if address != "" {
			p.cookies.set(w, p.cookies.leaving, handle)
			return withQuery(p.base+"/signedout", url.Values{"onward": {handle}})
		}
	}
	return end
}

func (p *Provider) remoteSignOutURL(ctx context.Context, session gamclient.Session) (string, error) {
	t, _ := p.redirectType(session.AuthenticationType)
	forwarder, forwards := t.VisitProvider.(gamclient.SignOutForwarder)
	if !forwards {
		forwarder, forwards = t.RedirectProvider.(gamclient.SignOutForwarder)
	}
	hint, hasHint := p.signer.unseal(t.Name, session.SignOutHint)
	if !forwards || !t.ForwardSignOut || !hasHint {
		return "", nil
	}
	visit := p.Addresses(t.Name)
	visit.State = rand.Text()
	return forwarder.SignOutURL(ctx, visit, hint)
}

// serveSignedOut sends the browser to the remote provider, and takes it back. What that provider answers is not read,
// since everything here has ended already.
func (p *Provider) serveSignedOut(w http.ResponseWriter, r *http.Request) error {
	handle := cookieValue(r, p.cookies.leaving)
	switch {
	case r.Form.Has("SAMLRequest"):
		return gamclient.ErrInvalidInput.Because("a sign-out that starts at the SAML provider is not supported")
	case r.Method == http.MethodPost:
		redirect(w, r, p.base+"/signedout") // The cookie comes only with a GET.
	case r.Form.Has("onward"):
		if !sameSecret(r.Form.Get("onward"), handle) {
			return gamclient.ErrStateNotFound.Because("this browser did not start that sign-out")
		}
		address, err := p.kept(r.Context(), "sign-out", handle)
		if err != nil {
			return err
		}
		redirect(w, r, address)
	default:
		end, err := p.kept(r.Context(), "end", handle)
		if err != nil {
			return err
		}
		p.cookies.set(w, p.cookies.leaving, "")
		p.endSignOut(w, r, end)
	}
	return nil
}
