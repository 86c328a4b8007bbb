package idp

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/gamoauth"
)

// serveSignOut starts a sign-out, or continues one when an application comes back with the state that it was given.
func (p *Provider) serveSignOut(w http.ResponseWriter, r *http.Request) error {
	if isExpiry(r) {
		return p.expireToken(w, r)
	}
	parameters, err := p.signOutParameters(r.Form)
	if err != nil {
		return err
	}
	if id, _, genuine := p.signer.readToken(forSignOut, parameters.Get("state")); genuine {
		return p.continueSignOut(w, r, id)
	}
	if parameters.Get("first_call") == "0" || parameters.Get("client_id") == "" && parameters.Has("state") {
		return gamclient.ErrStateNotFound.Because("the application came back with another state than it was given")
	}
	return p.startSignOut(w, r, parameters)
}

// signOutParameters unpacks key=, in which the older form may carry some of them.
func (p *Provider) signOutParameters(form url.Values) (url.Values, error) {
	if !form.Has("key") {
		return form, nil
	}
	app, err := p.application(form.Get("client_id"))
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
	if app.GAMRemote && err == nil && !strings.Contains(strings.ToUpper(literal.Get("redirect_uri")), "%3A%2F") {
		return literal, nil
	}
	packed, err := url.ParseQuery(plain)
	if err != nil || packed.Has("client_id") && packed.Get("client_id") != app.ClientID {
		return nil, gamclient.ErrInvalidInput.Because("key= of %s does not hold a query string for that client", app.ClientID)
	}
	parameters := maps.Clone(form)
	maps.Copy(parameters, packed)
	return parameters, refuseRepeats(packed)
}

func (p *Provider) startSignOut(w http.ResponseWriter, r *http.Request, parameters url.Values) error {
	app, err := p.application(parameters.Get("client_id"))
	if err != nil {
		return err
	}
	if secret := parameters.Get("client_secret"); secret != "" && !sameSecret(secret, app.ClientSecret) {
		return gamclient.ErrWrongClientSecret.Because("wrong secret for the application %s", app.ClientID)
	}
	end, err := signOutEnd(app, parameters)
	if err != nil {
		return err
	}
	ctx := context.WithoutCancel(r.Context()) // Closing the tab must not undo a sign-out.
	from, user, err := p.signingOut(ctx, app, parameters.Get("token"))
	if err != nil {
		return err
	}
	current, err := p.repository.Session(ctx, cookieValue(r, p.cookies.session))
	if errors.Is(err, gamclient.ErrStorage) {
		return err
	}
	// An application's cookie can outlive the provider's, so this browser may be in another session than the token's.
	if isSignedIn := err == nil; isSignedIn {
		here := gamclient.Grant{ClientID: app.ClientID, SessionID: current.ID, Browser: p.browserID(cookieValue(r, p.cookies.browser))}
		switch {
		case len(from) > 0 && current.User.GUID == user.GUID, p.isOwnForm(r):
			from, user = append(from, here), current.User
		case len(from) == 0 && app.SignOutMode != gamclient.SignOutApplication:
			p.askToSignOut(w, r)
			return nil
		}
	}
	visits, err := p.signOut(ctx, app, user, from, end)
	if err != nil {
		return err
	}
	if app.SignOutMode != gamclient.SignOutApplication && current.User.GUID == user.GUID {
		p.cookies.set(w, p.cookies.session, "")
	}
	if len(visits) == 0 {
		p.endSignOut(w, r, end)
		return nil
	}
	return p.visit(w, r, visits[0])
}

// signOut revokes all that a sign-out from these grants reaches, and returns the applications to visit.
func (p *Provider) signOut(ctx context.Context, app *Application, user gamclient.User, from []gamclient.Grant, end string) ([]gamclient.Grant, error) {
	var signedOut []gamclient.Grant
	for _, grant := range from {
		more, err := p.repository.SignOut(ctx, grant, app.SignOutMode)
		if err != nil {
			return nil, err
		}
		signedOut = append(more, signedOut...)
	}
	// Every token is dead by now, so a chain that stalls leaves none alive.
	visits := p.planVisits(signedOut, app, end)
	if err := p.repository.RevokeGrants(ctx, visits...); err != nil {
		return nil, err
	}
	p.config.Logger.InfoContext(ctx, "sign-out", "client_id", app.ClientID, "guid", user.GUID, "user", user.Name,
		"mode", cmp.Or(app.SignOutMode, gamclient.SignOutAll), "tokens", len(signedOut))
	return visits, nil
}

// signOutEnd returns where the browser goes last, or "" for the provider's own page.
func signOutEnd(app *Application, parameters url.Values) (string, error) {
	end, state := parameters.Get("redirect_uri"), parameters.Get("state")
	isOlderForm := parameters.Get("oauth") == "signout" || parameters.Has("server_ip")
	switch {
	case end != "" && !slices.Contains(app.AfterSignOutURIs, end):
		return "", gamclient.ErrBadSignOutURL.Because("%.200q is not among the after_sign_out_uris of %s", end, app.ClientID)
	case len(state) > maxCarriedBytes:
		return "", gamclient.ErrInvalidInput.Because("the state is longer than %d bytes", maxCarriedBytes)
	case end == "" || state == "" || isOlderForm:
		return end, nil
	}
	return withQuery(end, url.Values{"state": {state}}), nil
}

// signingOut returns the token's grant, even if it has expired or been renewed: people sign out of tabs that were
// left open. It returns none for a token that was swept or has been through a sign-out, and so through URLs and logs.
func (p *Provider) signingOut(ctx context.Context, app *Application, token string) ([]gamclient.Grant, gamclient.User, error) {
	id, _, genuine := p.signer.readToken(forAccess, token)
	if !genuine {
		return nil, gamclient.User{}, gamclient.ErrTokenNotFound.Because("the sign-out of %s has no token that was issued here", app.ClientID)
	}
	grant, session, err := p.repository.Grant(ctx, id)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound), err == nil && !grant.SignedOut.IsZero():
		return nil, session.User, nil
	case err == nil && grant.ClientID != app.ClientID:
		err = gamclient.ErrTokenNotFound.Because("the token belongs to %s, not to %s", grant.ClientID, app.ClientID)
	}
	return []gamclient.Grant{grant}, session.User, err
}

// askToSignOut lets the person say what the token no longer can.
func (p *Provider) askToSignOut(w http.ResponseWriter, r *http.Request) {
	fields := maps.Clone(r.Form)
	fields.Del("client_secret")
	fields.Set("csrf_token", p.formToken(w, r))
	t := p.texts(r)
	sendPage(w, http.StatusOK, page{Texts: t, Title: t.SignOut, Message: t.StillSignedIn, Confirm: &confirmation{p.basePath + "/signout", fields}})
}
