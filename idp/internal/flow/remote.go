package flow

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// RedirectType returns the authentication type with this name, if it sends the browser to a remote provider.
func (f *Flow) RedirectType(name string) (gamclient.AuthenticationType, bool) {
	for _, t := range f.Repository.AuthenticationTypes() {
		if t.Name == name && t.Redirects() {
			return t, true
		}
	}
	return gamclient.AuthenticationType{}, false
}

// callbackURL gives each type its own address. A repository's only GAMRemote type has the one that GAM expects.
func (f *Flow) callbackURL(authenticationType string) string {
	var gamRemotes []string
	for _, t := range f.Repository.AuthenticationTypes() {
		if t.Kind == gamclient.KindGAMRemote && t.RedirectProvider != nil {
			gamRemotes = append(gamRemotes, t.Name)
		}
	}
	if len(gamRemotes) == 1 && gamRemotes[0] == authenticationType {
		return f.Base + "/callback"
	}
	return f.Base + "/callback/" + authenticationType
}

// Addresses returns those of ours that the remote provider of an authentication type must be told.
func (f *Flow) Addresses(authenticationType string) gamclient.Visit {
	return gamclient.Visit{
		Callback: f.callbackURL(authenticationType), SignedOutURL: f.Base + "/signedout",
		MetadataURL:    f.Base + "/saml/" + authenticationType + "/metadata",
		BackChannelURL: f.Base + "/backchannel/" + authenticationType, Memos: f.Repository, Logger: f.Logger,
	}
}

// visitOf completes the addresses with what a visit's cookie stands for.
func (f *Flow) visitOf(t gamclient.AuthenticationType, cookie string) gamclient.Visit {
	visit := f.Addresses(t.Name)
	visit.State, visit.Verifier = f.remoteState(cookie), f.Signer.signText(forVerifier, cookie)
	return visit
}

// startRemoteSignIn keeps the visit in a cookie, which the state signs. So only this browser can finish it, on any
// instance.
func (f *Flow) startRemoteSignIn(
	w http.ResponseWriter, r *http.Request, a Request, t gamclient.AuthenticationType,
) error {
	if len(a.Query.Encode()) > MaxCarriedBytes {
		return a.refuse(gamclient.ErrInvalidInput.Because("a request that goes on to %s must fit in a cookie, "+
			"and this one is longer than %d bytes", t.Name, MaxCarriedBytes))
	}
	visit := strings.Join([]string{
		encoding.EncodeToString([]byte(t.Name)), strconv.FormatInt(f.Now().Add(StepLifetime).Unix(), 10),
		rand.Text(), encoding.EncodeToString([]byte(a.Query.Encode())),
	}, ".")
	next := f.visitOf(t, visit)
	next.Fresh = a.wantsFreshLogin()
	address, err := beginVisit(r.Context(), t, next)
	if err != nil {
		f.refuseRemote(w, r, a, t, err)
		return nil
	}
	f.Cookies.addVisit(w, r, next.State, visit)
	f.SendTo(w, r, address)
	return nil
}

func beginVisit(ctx context.Context, t gamclient.AuthenticationType, visit gamclient.Visit) (string, error) {
	if t.VisitProvider != nil {
		return t.VisitProvider.Begin(ctx, visit)
	}
	return t.RedirectProvider.AuthorizationURL(visit.Callback, visit.State, visit.Verifier), nil
}

func (f *Flow) refuseRemote(
	w http.ResponseWriter, r *http.Request, a Request, t gamclient.AuthenticationType, err error,
) {
	f.Logger.WarnContext(r.Context(), "request refused",
		"route", "/callback", "authentication_type", t.Name, "cause", err)
	f.retrySignIn(w, r, a, ui.LoginForm{}, err)
}

// remoteState is cut to the 40 characters that GAM holds.
func (f *Flow) remoteState(visit string) string { return f.Signer.signText(forRemote, visit)[:40] }

// FinishRemoteSignIn takes the browser back from a remote provider.
func (f *Flow) FinishRemoteSignIn(w http.ResponseWriter, r *http.Request) error {
	cookie, found := generic.Find(f.Cookies.visits(r), func(cookie *http.Cookie) bool {
		return SameSecret(r.Form.Get("state"), f.remoteState(cookie.Value))
	})
	if !found {
		return gamclient.ErrStateNotFound.Because("this browser did not start a sign-in with that state")
	}
	f.Cookies.Set(w, cookie.Name, "")
	visit := cookie.Value
	parts := strings.Split(visit, ".")
	// The state has shown that these are as startRemoteSignIn wrote them.
	typeName, _ := encoding.DecodeString(parts[0])
	expires, _ := strconv.ParseInt(parts[1], 10, 64)
	request, _ := encoding.DecodeString(parts[3])
	if f.Now().Unix() >= expires {
		return gamclient.ErrStateExpired.Because("the visit to %s took longer than %s", typeName, StepLifetime)
	}
	t, known := f.RedirectType(string(typeName))
	callback := f.callbackURL(t.Name)
	if expected, err := url.Parse(callback); err != nil || !known || expected.Path != r.URL.Path {
		return gamclient.ErrCallbackMismatch.Because("the sign-in with %s came back to another type's address", typeName)
	}
	a, err := f.readRequest(string(request))
	if err != nil {
		return err
	}
	identity, err := f.identify(r, t, f.visitOf(t, visit))
	if left := time.Unix(expires, 0).Add(-StepLifetime); err == nil && a.isTooOld(identity.Authenticated, left) {
		err = gamclient.ErrServiceFailed.Because("a new login was asked for, and the provider relied on one of %s",
			identity.Authenticated.Format(time.RFC3339))
	}
	if err != nil {
		f.refuseRemote(w, r, a, t, err)
		return nil
	}
	options := gamclient.SessionOptions{Authenticated: identity.Authenticated}
	if t.ForwardSignOut && identity.SignOutHint != "" {
		options.SignOutHint = f.Signer.Seal(t.Name, identity.SignOutHint)
	}
	session, err := f.Repository.LoginVerified(r.Context(), t.Name, identity, options)
	if err != nil {
		f.retrySignIn(w, r, a, ui.LoginForm{}, err)
		return nil
	}
	return f.sendCode(w, r, a, session)
}

func (f *Flow) identify(
	r *http.Request, t gamclient.AuthenticationType, visit gamclient.Visit,
) (gamclient.Identity, error) {
	reader, readsItself := t.RedirectProvider.(gamclient.CallbackProvider)
	switch code := r.Form.Get("code"); {
	case t.VisitProvider != nil:
		return f.finishVisit(r, t, visit)
	case readsItself:
		return reader.IdentifyCallback(r.Context(), visit.Callback, r.Form, visit.Verifier)
	case code == "":
		return gamclient.Identity{}, gamclient.ErrCodeNotFound.Because("the provider sent no code, but the error %.60q",
			r.Form.Get("error"))
	default:
		return t.RedirectProvider.IdentifyCode(r.Context(), visit.Callback, code, visit.Verifier)
	}
}

func (f *Flow) finishVisit(
	r *http.Request, t gamclient.AuthenticationType, visit gamclient.Visit,
) (identity gamclient.Identity, err error) {
	if t.Kind == gamclient.KindSAML2 {
		identity, err = f.postedIdentity(r.Context(), t, visit.State, r.Form.Get("code"))
	} else {
		identity, err = t.VisitProvider.Finish(r.Context(), visit, r.Form)
	}
	if err != nil {
		return identity, err
	}
	return identity, f.spend(r.Context(), "answer of the provider", visit.State)
}
