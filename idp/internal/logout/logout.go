package idp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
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

var escapedScheme = regexp.MustCompile(`^[^:]*%3[Aa]`)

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
	if app.GAMRemote && err == nil && !escapedScheme.MatchString(literal.Get("redirect_uri")) {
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
	if secret := parameters.Get("client_secret"); secret != "" {
		if err := p.checkSecret(r.Context(), app, secret); err != nil {
			return err
		}
	}
	from, err := p.signingOut(context.WithoutCancel(r.Context()), app, parameters.Get("token"))
	if err != nil {
		return err
	}
	return p.signOut(w, r, app, from, parameters)
}

// signOut ends what a grant reaches. from has no ID if nothing proves whose sign-out it is.
func (p *Provider) signOut(
	w http.ResponseWriter, r *http.Request, app *Application, from gamclient.Grant, parameters url.Values,
) error {
	ctx := context.WithoutCancel(r.Context()) // Closing the tab must not undo a sign-out.
	request := gamclient.SignOutRequest{
		From: from, Mode: app.SignOutMode, SessionToken: cookieValue(r, p.cookies.session), Agreed: p.isOwnForm(r),
	}
	if browser := cookieValue(r, p.cookies.browser); browser != "" {
		request.Browser = p.browserID(browser)
	}
	result, err := p.repository.SignOutBrowser(ctx, request)
	if err != nil {
		return err
	}
	isUnproved := from.ID == "" && !request.Agreed
	if isUnproved && result.IsSignedIn && app.SignOutMode != gamclient.SignOutApplication {
		p.askToSignOut(w, r)
		return nil
	}
	if !result.IsSignedIn {
		p.cookies.set(w, p.cookies.session, "")
	}
	p.config.Logger.InfoContext(ctx, "sign-out",
		"client_id", app.ClientID, "guid", result.User.GUID, "user", result.User.Name,
		"mode", cmp.Or(app.SignOutMode, gamclient.SignOutAll), "tokens", len(result.Grants))
	// Every token is dead by now, so neither a refused address nor a chain that stalls leaves one alive.
	p.notifySignOut(ctx, result.Grants)
	end := p.viaRemote(ctx, w, result.Sessions, p.signOutEnd(ctx, app, parameters))
	visits := p.planVisits(result.Grants, app, end)
	if len(visits) == 0 {
		p.endSignOut(w, r, end)
		return nil
	}
	if err := p.repository.RevokeGrants(ctx, visits...); err != nil {
		return err
	}
	return p.visit(w, r, visits[0])
}

// refusedEnd stands for an address that the browser is not sent to. No registered address has a #.
const refusedEnd = "#refused"

// signOutEnd returns where the browser goes last, or "" for the provider's own page.
func (p *Provider) signOutEnd(ctx context.Context, app *Application, parameters url.Values) string {
	end, state := parameters.Get("redirect_uri"), parameters.Get("state")
	isOlderForm := parameters.Get("oauth") == "signout" || parameters.Has("server_ip")
	var cause string
	switch {
	case end != "" && !slices.Contains(app.AfterSignOutURIs, end):
		cause = fmt.Sprintf("%.200q is not among the after_sign_out_uris of %s", end, app.ClientID)
	case end == "" || state == "" || isOlderForm:
		return end
	case len(state) > maxCarriedBytes:
		cause = fmt.Sprintf("the state is longer than %d bytes", maxCarriedBytes)
	default:
		return withQuery(end, url.Values{"state": {state}})
	}
	p.config.Logger.WarnContext(ctx, "request refused",
		"route", "/signout", "code", int(gamclient.ErrBadSignOutURL), "cause", cause)
	return refusedEnd
}

// signingOut returns the token's grant, even if it has expired or been renewed: people sign out of tabs that were
// left open. A token that was swept or has been through a sign-out, and so through URLs and logs, proves nothing.
func (p *Provider) signingOut(ctx context.Context, app *Application, token string) (gamclient.Grant, error) {
	id, _, genuine := p.signer.readToken(forAccess, token)
	if !genuine {
		return gamclient.Grant{}, gamclient.ErrTokenNotFound.Because("the sign-out of %s has no token that was issued here",
			app.ClientID)
	}
	return p.grantToSignOut(ctx, app, id)
}

func (p *Provider) grantToSignOut(ctx context.Context, app *Application, id string) (gamclient.Grant, error) {
	grant, _, err := p.repository.Grant(ctx, id)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound), err == nil && !grant.SignedOut.IsZero():
		return gamclient.Grant{ClientID: app.ClientID}, nil
	case err == nil && grant.ClientID != app.ClientID:
		err = gamclient.ErrTokenNotFound.Because("the token belongs to %s, not to %s", grant.ClientID, app.ClientID)
	}
	return grant, err
}

// askToSignOut lets the person say what the token no longer can.
func (p *Provider) askToSignOut(w http.ResponseWriter, r *http.Request) {
	fields := maps.Clone(r.Form)
	fields.Del("client_secret")
	fields.Set("csrf_token", p.formToken(w, r))
	t := p.texts(r)
	sendPage(w, http.StatusOK, page{
		Texts: t, Title: t.SignOut, Message: t.StillSignedIn, Confirm: &confirmation{r.URL.Path, fields},
	})
}
