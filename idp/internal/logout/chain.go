package logout

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// pauseAfter puts a page into a long chain, since each application takes two redirects and browsers follow twenty.
const pauseAfter = 8

// planVisits links the newest grant of each application that has a sign-out URL, but for the application starter.
// The end is sealed, because it may hold a remote provider's token.
func (s *Service) planVisits(signedOut []store.Grant, starter, end string) []store.Grant {
	var visits []store.Grant
	planned := map[string]bool{starter: true}
	for _, grant := range signedOut {
		app, err := s.Application(grant.ClientID)
		if err != nil || app.SignOutURL == "" || planned[grant.ClientID] {
			continue
		}
		if planned[grant.ClientID] = true; s.hasEndedThere(app, grant) {
			continue
		}
		if len(visits) > 0 {
			visits[len(visits)-1].SignOutNext = grant.ID
		}
		grant.SignOutURL, grant.SignOutPlace = s.Signer.Seal(grant.ID, end), len(visits)
		visits = append(visits, grant)
	}
	return visits
}

// startChain stores the visits, and sends the browser to the first of them. Without visits, it sends it to the end.
func (s *Service) startChain(
	ctx context.Context, w http.ResponseWriter, r *http.Request, visits []store.Grant, end string,
) error {
	if len(visits) == 0 {
		s.endSignOut(w, r, end)
		return nil
	}
	err := s.Inside.Write(ctx, func(tx store.Tx) (err error) {
		for i := 0; err == nil && i < len(visits); i++ {
			visit := visits[i]
			_, err = tx.ChangeGrant(visit.ID, func(row *store.Grant) error {
				row.SignOutNext, row.SignOutURL, row.SignOutPlace = visit.SignOutNext, visit.SignOutURL, visit.SignOutPlace
				return nil
			})
		}
		return err
	})
	if err != nil {
		return flow.StorageError(err)
	}
	return s.visit(w, r, visits[0])
}

// ContinueSignOut goes on after the application of one grant has sent the browser back.
func (s *Service) ContinueSignOut(w http.ResponseWriter, r *http.Request, visitedID string) error {
	visited, err := s.grant(r.Context(), visitedID)
	switch {
	case errors.Is(err, store.ErrNotFound), err == nil && s.Now().Sub(visited.SignedOut) >= flow.StepLifetime:
		return gamclient.ErrStateExpired.Because("the sign-out began more than %s ago; its tokens are revoked all the same",
			flow.StepLifetime)
	case err != nil:
		return err
	case visited.SignOutNext == "":
		end, wasSealed := s.Signer.Open(visited.ID, visited.SignOutURL)
		if !wasSealed {
			end = visited.SignOutURL // Format 2 stored it as it is.
		}
		s.endSignOut(w, r, end)
		return nil
	}
	next, err := s.grant(r.Context(), visited.SignOutNext)
	if err != nil {
		return err
	}
	return s.visit(w, r, next)
}

// hasEndedThere reports that a visit would find no session. A GAM would then stop the chain at an error.
//
// A GAM whose token's time is up may have dropped its session without a word. If it has not, it does at its next
// request, when the refresh is refused.
func (s *Service) hasEndedThere(app *flow.Application, grant store.Grant) bool {
	return grant.Abandoned || app.GAMRemote && !s.Now().Before(grant.Expires)
}

func (s *Service) visitQuery(app *flow.Application, grant store.Grant) url.Values {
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

func (s *Service) visit(w http.ResponseWriter, r *http.Request, grant store.Grant) error {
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
	case endSignedOut:
		ui.Page{Texts: t, Title: t.SignedOut, Message: t.MayClose}.Send(w, http.StatusOK)
	case endApplication:
		ui.Page{Texts: t, Title: t.SignedOutOfApplication, Message: t.OthersRemain}.Send(w, http.StatusOK)
	case endRefused:
		ui.Page{Texts: t, Title: t.SignedOutOfApplication, Message: t.NoWayBack, Code: int(gamclient.ErrBadSignOutURL)}.
			Send(w, http.StatusBadRequest)
	default:
		s.SendTo(w, r, end)
	}
}
