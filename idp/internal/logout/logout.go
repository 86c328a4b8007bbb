// Package logout signs a browser out: here, then at each application, and last at the remote provider. It also takes a
// remote provider's sign-out, and tells applications in the background of every session that has ended.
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
	"github.com/gambridge/gambridge/internal/identity/grant"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// Service signs browsers out, in whichever protocol that was asked for.
type Service struct {
	*flow.Flow
	Notifier *Notifier
}

// Request is an application's request to sign a browser out.
type Request struct {
	App *flow.Application
	// From is the grant of the application's token. It has no ID if there is no such token.
	From store.Grant
	// DoubtedHint is set to an ID token that does not prove enough by itself. From then ends only if the person agrees.
	DoubtedHint string
	// HasUnreadableHint says that an ID token came which is not ours, or whose key has been withdrawn.
	HasUnreadableHint bool
	// AsksOthers is that of [grant.SignOutRequest].
	AsksOthers bool
	// ReturnURL is where the browser goes last, with State. Both may be empty.
	ReturnURL, State string
}

// The ends of a sign-out that are pages of ours. No registered address has a #.
const (
	endSignedOut   = ""
	endApplication = "#application"
	endRefused     = "#refused"
)

// SignOut ends what the request's token proves. If the browser would still be signed in after that, the person is
// asked, and is not told that they are signed out.
func (s *Service) SignOut(w http.ResponseWriter, r *http.Request, request Request) error {
	ctx := context.WithoutCancel(r.Context()) // Closing the tab must not undo a sign-out.
	app, agreed := request.App, s.IsOwnForm(r)
	if request.DoubtedHint != "" && !agreed {
		s.askToSignOut(w, r, request)
		return nil
	}
	result, err := grant.SignOut(ctx, s.Inside, grant.SignOutRequest{
		From: request.From, Change: grant.ChangeUnder(string(app.SignOutMode)), Agreed: agreed,
		AsksOthers: request.AsksOthers, Browser: s.BrowserOf(r), SessionToken: flow.CookieValue(r, s.Cookies.Session),
	})
	if err != nil {
		return flow.StorageError(err)
	}
	if !result.IsSignedIn {
		s.Cookies.Set(w, s.Cookies.Session, "")
	}
	if request.HasUnreadableHint && !agreed && !result.IsUnfinished {
		t := s.Texts.For(r)
		ui.Page{Texts: t, Title: t.SignOut, Message: t.NothingFound}.Send(w, http.StatusOK)
		return nil
	}
	if request.From.ID != "" || agreed {
		s.Notifier.Wake()
		s.Logger.InfoContext(ctx, "sign-out",
			"client_id", app.ClientID, "guid", result.User.GUID, "user", result.User.Name,
			"mode", cmp.Or(app.SignOutMode, gamclient.SignOutAll), "tokens", len(result.Grants))
	}
	// The tokens are revoked by now, so neither a refused address nor a chain that stalls leaves one alive.
	question := flow.WithQuery(s.questionURL(), request.fields())
	end := question
	if agreed || !result.IsUnfinished {
		end = s.endOf(ctx, request, result.IsSignedIn || result.HasGrants)
	}
	end = s.viaRemote(ctx, w, result.Sessions, end)
	visits := s.planVisits(result.Grants, app.ClientID, end)
	if len(visits) == 0 && end == question {
		s.askToSignOut(w, r, request)
		return nil
	}
	return s.startChain(ctx, w, r, visits, end)
}

// BrowserOf returns what is stored of the browser of a request, or "" if the browser is not known.
func (s *Service) BrowserOf(r *http.Request) string {
	if cookie := flow.CookieValue(r, s.Cookies.Browser); cookie != "" {
		return s.BrowserID(cookie)
	}
	return ""
}

// endOf returns where the browser goes last. othersRemain says that it is still signed in to something else.
func (s *Service) endOf(ctx context.Context, request Request, othersRemain bool) string {
	var cause string
	switch address := request.ReturnURL; {
	case address == "" && othersRemain:
		return endApplication
	case address == "":
		return endSignedOut
	case !slices.Contains(request.App.AfterSignOutURIs, address):
		cause = fmt.Sprintf("%.200q is not among the after_sign_out_uris of %s", address, request.App.ClientID)
	case len(request.State) > flow.MaxCarriedBytes:
		cause = fmt.Sprintf("the state is longer than %d bytes", flow.MaxCarriedBytes)
	case request.State == "":
		return address
	default:
		return flow.WithQuery(address, url.Values{"state": {request.State}})
	}
	s.Logger.WarnContext(ctx, "request refused",
		"route", "/signout", "code", int(gamclient.ErrBadSignOutURL), "cause", cause)
	return endRefused
}

// GrantToSignOut returns a grant of this application. It has no ID if it was swept, or is signed out already.
func (s *Service) GrantToSignOut(ctx context.Context, app *flow.Application, id string) (store.Grant, error) {
	found, err := s.grant(ctx, id)
	switch {
	case errors.Is(err, store.ErrNotFound), err == nil && !found.SignedOut.IsZero():
		return store.Grant{ClientID: app.ClientID}, nil
	case err == nil && found.ClientID != app.ClientID:
		err = gamclient.ErrTokenNotFound.Because("the token belongs to %s, not to %s", found.ClientID, app.ClientID)
	}
	return found, err
}

func (s *Service) grant(ctx context.Context, id string) (found store.Grant, err error) {
	err = s.Inside.Read(ctx, func(tx store.Tx) error {
		found, err = tx.Grant(id)
		return err
	})
	return found, flow.StorageError(err)
}

// questionURL is the sign-out that needs no token. It asks the person, if their browser is signed in.
func (s *Service) questionURL() string { return s.Base + "/oidc/logout" }

// fields returns the request as the route of questionURL reads it.
func (request Request) fields() url.Values {
	fields := url.Values{
		"client_id": {request.App.ClientID}, "id_token_hint": {request.DoubtedHint},
		"post_logout_redirect_uri": {request.ReturnURL}, "state": {request.State},
	}
	maps.DeleteFunc(fields, func(_ string, values []string) bool { return values[0] == "" })
	return fields
}

// askToSignOut lets the person say what no token has proved.
func (s *Service) askToSignOut(w http.ResponseWriter, r *http.Request, request Request) {
	t, fields := s.Texts.For(r), request.fields()
	fields.Set("csrf_token", s.FormToken(w, r))
	message := t.StillSignedIn
	if request.DoubtedHint != "" {
		message = t.NothingEndedYet
	}
	ui.Page{
		Texts: t, Title: t.SignOut, Message: message,
		Confirm: &ui.ConfirmForm{Action: s.BasePath + "/oidc/logout", Fields: fields},
	}.Send(w, http.StatusOK)
}
