package logout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// providerAs returns the remote provider of a type, if the provider has this ability.
func providerAs[Ability any](t gamclient.AuthenticationType) (Ability, bool) {
	if provider, has := t.VisitProvider.(Ability); has {
		return provider, true
	}
	provider, has := t.RedirectProvider.(Ability)
	return provider, has
}

func (s *Service) typesOfKind(kind gamclient.Kind) []gamclient.AuthenticationType {
	return slices.DeleteFunc(s.Repository.AuthenticationTypes(), func(t gamclient.AuthenticationType) bool {
		return t.Kind != kind || !t.Redirects()
	})
}

// comesByBrowser reports whether the browser brings the sign-outs of a type's provider.
func comesByBrowser(t gamclient.AuthenticationType) bool {
	return t.Kind == gamclient.KindSAML2 || t.Kind == gamclient.KindGAMRemote
}

// IsGAMsVisit reports whether a request has the form in which a remote GAM tells its applications of a sign-out.
func (s *Service) IsGAMsVisit(r *http.Request) bool {
	return r.Form.Get("server_ip") == "0" && len(s.typesOfKind(gamclient.KindGAMRemote)) > 0
}

// ServeGAMsVisit takes a remote GAM's sign-out, which may come to /signout or to a callback.
func (s *Service) ServeGAMsVisit(w http.ResponseWriter, r *http.Request) error {
	types := s.typesOfKind(gamclient.KindGAMRemote)
	if name := r.PathValue("type"); name != "" {
		types = slices.DeleteFunc(types, func(t gamclient.AuthenticationType) bool { return t.Name != name })
	}
	return s.receiveInBrowser(w, r, types)
}

// ServeBackChannel takes an OpenID provider's logout token (OpenID Connect Back-Channel Logout, section 2.5).
func (s *Service) ServeBackChannel(w http.ResponseWriter, r *http.Request) error {
	t, _ := s.RedirectType(r.PathValue("type"))
	if comesByBrowser(t) {
		return gamclient.ErrAuthenticationTypeNotFound.Because("%s is not an OpenID provider", t.Name)
	}
	_, _, err := s.receive(r, t)
	if err == nil {
		w.WriteHeader(http.StatusOK)
	}
	return err
}

// receiveInBrowser takes a sign-out that a browser brings from the provider of one of these types. The browser visits
// our applications, and then returns to that provider.
func (s *Service) receiveInBrowser(w http.ResponseWriter, r *http.Request, types []gamclient.AuthenticationType) error {
	var refusals []error
	var signedOut []store.Grant
	end := ""
	// Several types may accept the message. The browser returns to the one whose sessions have ended.
	for _, t := range types {
		returnURL, ended, err := s.receive(r, t)
		switch {
		case errors.Is(err, gamclient.ErrStorage):
			return err
		case err != nil:
			refusals = append(refusals, err)
		case end == "" || len(ended.Sessions) > 0:
			end, signedOut = cmp.Or(returnURL, s.questionURL()), append(signedOut, ended.Grants...)
		}
	}
	if end == "" {
		cause := cmp.Or(errors.Join(refusals...), errors.New("there is no such authentication type"))
		return gamclient.ErrInvalidInput.Because("a remote provider's sign-out is refused: %v", cause)
	}
	return s.startChain(context.WithoutCancel(r.Context()), w, r, s.planVisits(signedOut, "", end), end)
}

// receive verifies a message of one type's provider, and ends the sessions that came from the logins which it names.
func (s *Service) receive(
	r *http.Request, t gamclient.AuthenticationType,
) (returnURL string, ended identity.Ended, err error) {
	receiver, receives := providerAs[gamclient.SignOutReceiver](t)
	if !receives {
		return "", ended, gamclient.ErrAuthenticationTypeNotFound.Because("there is no such type that sends sign-outs")
	}
	ctx := context.WithoutCancel(r.Context())
	message, err := receiver.ReadSignOut(ctx, s.Addresses(t.Name), r)
	if err != nil {
		return "", ended, fmt.Errorf("%s: %w", t.Name, err)
	}
	ended, isKnown, err := grant.SignOutRemote(ctx, s.Inside, grant.RemoteSignOut{
		Type: t.Name, Subject: message.Subject, Sessions: message.Sessions,
		MessageID: message.MessageID, Expires: message.Expires,
		ReachesBrowser: comesByBrowser(t),
	})
	if err != nil {
		return "", ended, flow.StorageError(err)
	}
	s.Notifier.Wake()
	var user store.User
	if len(ended.Sessions) > 0 {
		user = ended.Sessions[0].User
	}
	s.Logger.InfoContext(ctx, "remote sign-out", "authentication_type", t.Name,
		"guid", user.GUID, "user", user.Name, "sessions", len(ended.Sessions), "tokens", len(ended.Grants))
	if !isKnown {
		return cmp.Or(message.ReturnURLIfUnknown, message.ReturnURL), ended, nil
	}
	return message.ReturnURL, ended, nil
}
