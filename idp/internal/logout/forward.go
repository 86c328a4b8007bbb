package logout

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// viaRemote returns where a sign-out goes after the applications: to the remote provider, if its type asks for that,
// and from there to end. Providers hand a state back in different ways or not at all, so a cookie remembers end.
func (s *Service) viaRemote(
	ctx context.Context, w http.ResponseWriter, sessions []store.UsersSession, end string,
) string {
	for _, row := range sessions {
		session := row.Session
		address, err := s.remoteSignOutURL(ctx, session)
		// The address holds a token, so the chain of sign-outs stores only a handle of it.
		handle := rand.Text()
		if err == nil && address != "" {
			err = s.Keep(ctx, "sign-out", handle, address)
		}
		if err == nil && address != "" {
			err = s.Keep(ctx, "end", handle, end)
		}
		if err != nil {
			s.Logger.WarnContext(ctx, "sign-out not passed on",
				"authentication_type", session.Type, "cause", err)
		} else if address != "" {
			s.Cookies.Set(w, s.Cookies.Leaving, handle)
			return flow.WithQuery(s.Base+"/signedout", url.Values{"onward": {handle}})
		}
	}
	return end
}

func (s *Service) remoteSignOutURL(ctx context.Context, session store.Session) (string, error) {
	t, _ := s.RedirectType(session.Type)
	forwarder, forwards := providerAs[gamclient.SignOutForwarder](t)
	hint, hasHint := s.Signer.Open(t.Name, session.SignOutHint)
	if !forwards || !t.ForwardSignOut || !hasHint {
		return "", nil
	}
	visit := s.Addresses(t.Name)
	visit.State = rand.Text()
	return forwarder.SignOutURL(ctx, visit, hint)
}

// ServeSignedOut sends the browser to the remote provider, and takes it back. What that provider answers is not read,
// since everything here has ended already. A SAML provider also sends its own logout requests to this address.
func (s *Service) ServeSignedOut(w http.ResponseWriter, r *http.Request) error {
	handle := flow.CookieValue(r, s.Cookies.Leaving)
	switch {
	case r.Form.Has("SAMLRequest"):
		return s.receiveInBrowser(w, r, s.typesOfKind(gamclient.KindSAML2))
	case r.Method == http.MethodPost:
		flow.Redirect(w, r, s.Base+"/signedout") // The cookie comes only with a GET.
	case r.Form.Has("onward"):
		if !flow.SameSecret(r.Form.Get("onward"), handle) {
			return gamclient.ErrStateNotFound.Because("this browser did not start that sign-out")
		}
		address, err := s.Kept(r.Context(), "sign-out", handle)
		if err != nil {
			return err
		}
		s.SendTo(w, r, address)
	default:
		end, err := s.Kept(r.Context(), "end", handle)
		if err != nil {
			return err
		}
		s.Cookies.Set(w, s.Cookies.Leaving, "")
		s.endSignOut(w, r, end)
	}
	return nil
}
