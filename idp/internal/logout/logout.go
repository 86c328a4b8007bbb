// Package logout signs a browser out: here, then at each application, and last at the remote provider.
package logout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// Service signs browsers out, in whichever protocol that was asked for.
type Service struct {
	*flow.Flow
	// Notify tells the applications that a chain of redirects cannot visit.
	Notify func(ctx context.Context, signedOut []gamclient.Grant)
}

// SignOut ends what a grant reaches. from has no ID if nothing proves whose sign-out it is.
func (s *Service) SignOut(
	w http.ResponseWriter, r *http.Request, app *flow.Application, from gamclient.Grant, parameters url.Values,
) error {
	ctx := context.WithoutCancel(r.Context()) // Closing the tab must not undo a sign-out.
	request := gamclient.SignOutRequest{
		From: from, Mode: app.SignOutMode, SessionToken: flow.CookieValue(r, s.Cookies.Session), Agreed: s.IsOwnForm(r),
	}
	if browser := flow.CookieValue(r, s.Cookies.Browser); browser != "" {
		request.Browser = s.BrowserID(browser)
	}
	result, err := s.Repository.SignOutBrowser(ctx, request)
	if err != nil {
		return err
	}
	isUnproved := from.ID == "" && !request.Agreed
	if isUnproved && result.IsSignedIn && app.SignOutMode != gamclient.SignOutApplication {
		s.askToSignOut(w, r)
		return nil
	}
	if !result.IsSignedIn {
		s.Cookies.Set(w, s.Cookies.Session, "")
	}
	s.Logger.InfoContext(ctx, "sign-out",
		"client_id", app.ClientID, "guid", result.User.GUID, "user", result.User.Name,
		"mode", cmp.Or(app.SignOutMode, gamclient.SignOutAll), "tokens", len(result.Grants))
	// Every token is dead by now, so neither a refused address nor a chain that stalls leaves one alive.
	s.Notify(ctx, result.Grants)
	end := s.viaRemote(ctx, w, result.Sessions, s.signOutEnd(ctx, app, parameters))
	visits := s.planVisits(result.Grants, app, end)
	if len(visits) == 0 {
		s.endSignOut(w, r, end)
		return nil
	}
	if err := s.Repository.RevokeGrants(ctx, visits...); err != nil {
		return err
	}
	return s.visit(w, r, visits[0])
}

// refusedEnd stands for an address that the browser is not sent to. No registered address has a #.
const refusedEnd = "#refused"

// signOutEnd returns where the browser goes last, or "" for the provider's own page.
func (s *Service) signOutEnd(ctx context.Context, app *flow.Application, parameters url.Values) string {
	end, state := parameters.Get("redirect_uri"), parameters.Get("state")
	isOlderForm := parameters.Get("oauth") == "signout" || parameters.Has("server_ip")
	var cause string
	switch {
	case end != "" && !slices.Contains(app.AfterSignOutURIs, end):
		cause = fmt.Sprintf("%.200q is not among the after_sign_out_uris of %s", end, app.ClientID)
	case end == "" || state == "" || isOlderForm:
		return end
	case len(state) > flow.MaxCarriedBytes:
		cause = fmt.Sprintf("the state is longer than %d bytes", flow.MaxCarriedBytes)
	default:
		return flow.WithQuery(end, url.Values{"state": {state}})
	}
	s.Logger.WarnContext(ctx, "request refused",
		"route", "/signout", "code", int(gamclient.ErrBadSignOutURL), "cause", cause)
	return refusedEnd
}

// GrantToSignOut returns a grant of this application. It has no ID if it was swept, or is signed out already.
func (s *Service) GrantToSignOut(ctx context.Context, app *flow.Application, id string) (gamclient.Grant, error) {
	grant, _, err := s.Repository.Grant(ctx, id)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound), err == nil && !grant.SignedOut.IsZero():
		return gamclient.Grant{ClientID: app.ClientID}, nil
	case err == nil && grant.ClientID != app.ClientID:
		err = gamclient.ErrTokenNotFound.Because("the token belongs to %s, not to %s", grant.ClientID, app.ClientID)
	}
	return grant, err
}

// askToSignOut lets the person say what the token no longer can.
func (s *Service) askToSignOut(w http.ResponseWriter, r *http.Request) {
	fields := maps.Clone(r.Form)
	fields.Del("client_secret")
	fields.Set("csrf_token", s.FormToken(w, r))
	t := s.Texts.For(r)
	ui.Page{
		Texts: t, Title: t.SignOut, Message: t.StillSignedIn, Confirm: &ui.ConfirmForm{Action: r.URL.Path, Fields: fields},
	}.Send(w, http.StatusOK)
}
