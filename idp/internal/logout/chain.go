package logout

import (
	"errors"
	"maps"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// pauseAfter puts a page into a long chain, since each application takes two redirects and browsers follow twenty.
const pauseAfter = 8

// planVisits links the newest grant of each other application that got a token and has a sign-out URL.
func (s *Service) planVisits(signedOut []gamclient.Grant, starter *flow.Application, end string) []gamclient.Grant {
	var visits []gamclient.Grant
	planned := map[string]bool{starter.ClientID: true}
	for _, grant := range signedOut {
		app, err := s.Application(grant.ClientID)
		if err != nil || app.SignOutURL == "" || grant.Step == 0 || planned[grant.ClientID] {
			continue
		}
		if planned[grant.ClientID] = true; s.hasEndedThere(app, grant) {
			continue
		}
		if len(visits) > 0 {
			visits[len(visits)-1].SignOutNext = grant.ID
		}
		grant.SignOutURL, grant.SignOutPlace = end, len(visits)
		visits = append(visits, grant)
	}
	return visits
}

// ContinueSignOut goes on after the application of one grant has sent the browser back.
func (s *Service) ContinueSignOut(w http.ResponseWriter, r *http.Request, visitedID string) error {
	visited, _, err := s.Repository.Grant(r.Context(), visitedID)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound), err == nil && s.Now().Sub(visited.SignedOut) >= flow.StepLifetime:
		return gamclient.ErrStateExpired.Because("the sign-out began more than %s ago; its tokens are revoked all the same",
			flow.StepLifetime)
	case err != nil:
		return err
	case visited.SignOutNext == "":
		s.endSignOut(w, r, visited.SignOutURL)
		return nil
	}
	next, _, err := s.Repository.Grant(r.Context(), visited.SignOutNext)
	if err != nil {
		return err
	}
	return s.visit(w, r, next)
}

// hasEndedThere reports that a visit would find no session. A GAM would then stop the chain at an error.
//
// A GAM whose token's time is up may have dropped its session without a word. If it has not, it does at its next
// request, when the refresh is refused.
func (s *Service) hasEndedThere(app *flow.Application, grant gamclient.Grant) bool {
	return grant.Abandoned || app.GAMRemote && !s.Now().Before(grant.Expires)
}

func (s *Service) visitQuery(app *flow.Application, grant gamclient.Grant) url.Values {
	query := url.Values{
		"redirect_uri": {s.Base + "/signout"},
		"token":        {s.Signer.Token(flow.ForAccess, grant.ID, grant.Step)},
		"state":        {s.Signer.Token(flow.ForSignOut, grant.ID, 0)},
	}
	if app.GAMRemote {
		query.Set("oauth", "signout") // A GAM refuses a visit that has key= or our repository.
	} else {
		if app.Key != nil {
			query = url.Values{"key": {app.Key.Encrypt(query.Encode())}} // GeneXus's sample insists on exactly these three.
		}
		query.Set("repository", s.Repository.GUID())
	}
	// Any other application gets the parameters of both forms, since its form is not known before it answers.
	maps.Copy(query, url.Values{"client_id": {app.ClientID}, "server_ip": {"0"}, "first_call": {"0"}})
	return query
}

func (s *Service) visit(w http.ResponseWriter, r *http.Request, grant gamclient.Grant) error {
	app, err := s.Application(grant.ClientID)
	// The configuration may have changed since the chain was planned, or the application's session have ended.
	if err != nil || app.SignOutURL == "" || s.hasEndedThere(app, grant) {
		return s.ContinueSignOut(w, r, grant.ID)
	}
	address := flow.WithQuery(app.SignOutURL, s.visitQuery(app, grant))
	if grant.SignOutPlace > 0 && grant.SignOutPlace%pauseAfter == 0 {
		t := s.Texts.For(r)
		w.Header().Set("Refresh", "0; url="+address)
		ui.Page{Texts: t, Title: t.SigningOut, Next: address}.Send(w, http.StatusOK)
		return nil
	}
	flow.Redirect(w, r, address)
	return nil
}

func (s *Service) endSignOut(w http.ResponseWriter, r *http.Request, end string) {
	switch t := s.Texts.For(r); end {
	case "":
		ui.Page{Texts: t, Title: t.SignedOut, Message: t.MayClose}.Send(w, http.StatusOK)
	case refusedEnd:
		ui.Page{Texts: t, Title: t.SignedOut, Message: t.NoWayBack, Code: int(gamclient.ErrBadSignOutURL)}.
			Send(w, http.StatusBadRequest)
	default:
		flow.Redirect(w, r, end)
	}
}
