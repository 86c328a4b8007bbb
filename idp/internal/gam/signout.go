package gam

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"regexp"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/idp/internal/logout"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// ServeSignOut starts a sign-out, or continues one when an application comes back with the state that it was given.
func (d Dialect) ServeSignOut(w http.ResponseWriter, r *http.Request) error {
	if isExpiry(r) {
		return d.expireToken(w, r)
	}
	parameters, err := d.signOutParameters(r.Form)
	if err != nil {
		return err
	}
	if id, _, genuine := d.Signer.ReadToken(flow.ForSignOut, parameters.Get("state")); genuine {
		return d.Logout.ContinueSignOut(w, r, id)
	}
	if _, _, isOurs := d.Signer.ReadToken(flow.ForAccess, parameters.Get("token")); !isOurs && d.Logout.IsGAMsVisit(r) {
		return d.Logout.ServeGAMsVisit(w, r)
	}
	if parameters.Get("first_call") == "0" || parameters.Get("client_id") == "" && parameters.Has("state") {
		return gamclient.ErrStateNotFound.Because("the application came back with another state than it was given")
	}
	return d.startSignOut(w, r, parameters)
}

var escapedScheme = regexp.MustCompile(`^[^:]*%3[Aa]`)

// signOutParameters unpacks key=, in which the older form may carry some of them.
func (d Dialect) signOutParameters(form url.Values) (url.Values, error) {
	if !form.Has("key") {
		return form, nil
	}
	app, err := d.Application(form.Get("client_id"))
	if err != nil {
		return nil, err
	}
	if app.Key == nil {
		return nil, gamclient.ErrInvalidInput.Because("the sign-out is encrypted, but %s has no encryption_key", app.ClientID)
	}
	plain, err := gamoauth.Decrypt(app.Key, form)
	if err != nil {
		return nil, gamclient.ErrInvalidInput.Because("key= of %s cannot be read: %w", app.ClientID, err)
	}
	// A GAM escapes nothing and keeps its order. GeneXus's sample for other applications escapes the address.
	literal, err := gamoauth.SignOut.Unpack(form, plain)
	if app.GAMRemote && err == nil && !escapedScheme.MatchString(literal.Get("redirect_uri")) {
		return literal, nil
	}
	packed, err := url.ParseQuery(plain)
	if err != nil || packed.Has("client_id") && packed.Get("client_id") != app.ClientID {
		return nil, gamclient.ErrInvalidInput.Because("key= of %s does not hold a query string for that client", app.ClientID)
	}
	parameters := maps.Clone(form)
	maps.Copy(parameters, packed)
	return parameters, flow.RefuseRepeats(packed)
}

func (d Dialect) startSignOut(w http.ResponseWriter, r *http.Request, parameters url.Values) error {
	app, err := d.Application(parameters.Get("client_id"))
	if err != nil {
		return err
	}
	if secret := parameters.Get("client_secret"); secret != "" {
		if err := d.CheckSecret(r.Context(), app, secret); err != nil {
			return err
		}
	}
	from, err := d.signingOut(context.WithoutCancel(r.Context()), app, parameters.Get("token"))
	if err != nil {
		return err
	}
	request := logout.Request{App: app, From: from, ReturnURL: parameters.Get("redirect_uri")}
	// In the older form, GAM's own provider ends without the state.
	if isOlderForm := parameters.Get("oauth") == "signout" || parameters.Has("server_ip"); !isOlderForm {
		request.State = parameters.Get("state")
	}
	return d.Logout.SignOut(w, r, request)
}

// signingOut returns the token's grant, even if it has expired or been renewed: people sign out of tabs that were
// left open. A token that was swept or has been through a sign-out, and so through URLs and logs, proves nothing.
func (d Dialect) signingOut(ctx context.Context, app *flow.Application, token string) (store.Grant, error) {
	id, _, genuine := d.Signer.ReadToken(flow.ForAccess, token)
	if !genuine {
		return store.Grant{}, gamclient.ErrTokenNotFound.Because("the sign-out of %s has no token that was issued here",
			app.ClientID)
	}
	return d.Logout.GrantToSignOut(ctx, app, id)
}

// isExpiry tells an application's own call to /signout, which says that it is done with a token, from a browser's.
func isExpiry(r *http.Request) bool { return r.Form.Get("oauth") == "expire" }

// expireToken ends one token and nothing else. As in GAM, an unknown one gets the same empty answer.
func (d Dialect) expireToken(w http.ResponseWriter, r *http.Request) error {
	if id, step, genuine := d.Signer.ReadToken(flow.ForAccess, flow.AccessToken(r)); genuine {
		err := d.endGrant(context.WithoutCancel(r.Context()), id, step)
		if err != nil && !errors.Is(err, gamclient.ErrTokenNotFound) {
			return err
		}
	}
	w.WriteHeader(http.StatusOK)
	return nil
}

func (d Dialect) endGrant(ctx context.Context, id string, step int) error {
	grant, session, err := d.Repository.Grant(ctx, id)
	if err != nil || step != grant.Step { // A token from before a refresh has ended already.
		return err
	}
	if err := d.EndGrant(ctx, id, identity.TokenReturned); err != nil {
		return err
	}
	d.Logger.InfoContext(ctx, "token ended",
		"client_id", grant.ClientID, "guid", session.User.GUID, "user", session.User.Name)
	return d.Repository.AbandonGrant(ctx, id)
}

// SendSignOutError answers an application with JSON, and a browser with a page.
func (d Dialect) SendSignOutError(w http.ResponseWriter, r *http.Request, failure *gamclient.Error) {
	if isExpiry(r) {
		SendError(w, r, failure)
		return
	}
	d.SendErrorPage(w, r, failure)
}
