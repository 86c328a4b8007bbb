package flow

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
)

// ReceiveAssertion takes a POST from another site, which brings no cookie. So it keeps the person under a code, and
// sends the browser to fetch them with a GET, which does. Only a browser that both asked and posted has the two.
func (f *Flow) ReceiveAssertion(w http.ResponseWriter, r *http.Request) error {
	t, known := f.RedirectType(r.PathValue("type"))
	if !known || t.Kind != gamclient.KindSAML2 || t.VisitProvider == nil {
		return gamclient.ErrAuthenticationTypeNotFound.Because("there is no SAML type %.60q", r.PathValue("type"))
	}
	visit := f.Addresses(t.Name)
	visit.State = r.PostForm.Get("RelayState")
	identity, err := t.VisitProvider.Finish(r.Context(), visit, r.PostForm)
	if errors.Is(err, gamclient.ErrStateNotFound) {
		// A tile in the provider's portal sends a response that nobody asked for. It could be anybody's, so it counts for
		// nothing, and the person signs in the ordinary way.
		f.Logger.InfoContext(r.Context(), "response ignored", "authentication_type", t.Name, "cause", err)
		Redirect(w, r, f.Base+"/account")
		return nil
	}
	if err != nil {
		return err
	}
	text, err := json.Marshal(identity)
	if err != nil {
		return err
	}
	// Derived, so that posting a response again and again fills no table.
	code := f.Signer.signText(forAssertion, t.Name+" "+visit.State+" "+string(text))
	if err := f.Keep(r.Context(), "assertion", t.Name+" "+visit.State+" "+code, string(text)); err != nil {
		return err
	}
	Redirect(w, r, WithQuery(visit.Callback, url.Values{"state": {visit.State}, "code": {code}}))
	return nil
}

func (f *Flow) postedIdentity(
	ctx context.Context, t gamclient.AuthenticationType, state, code string,
) (identity gamclient.Identity, err error) {
	text, err := f.Kept(ctx, "assertion", t.Name+" "+state+" "+code)
	if err == nil {
		err = json.Unmarshal([]byte(text), &identity)
	}
	return identity, err
}

// ServeSAMLMetadata describes us to a SAML provider.
func (f *Flow) ServeSAMLMetadata(w http.ResponseWriter, r *http.Request) error {
	t, _ := f.RedirectType(r.PathValue("type"))
	publisher, publishes := t.VisitProvider.(interface {
		OwnMetadata(visit gamclient.Visit, withSignOut bool) ([]byte, error)
	})
	if !publishes {
		http.NotFound(w, r)
		return nil
	}
	text, err := publisher.OwnMetadata(f.Addresses(t.Name), t.ForwardSignOut)
	if err == nil {
		w.Header().Set("Content-Type", "application/samlmetadata+xml")
		_, _ = w.Write(text) // A caller that hung up cannot be told.
	}
	return err
}
