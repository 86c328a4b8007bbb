package idp

import (
	"errors"
	"maps"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
)

// pauseAfter puts a page into a long chain, since each application takes two redirects and browsers follow twenty.
const pauseAfter = 8

// planVisits links the newest grant of each other application that got a token and has a sign-out URL.
func (p *Provider) planVisits(signedOut []gamclient.Grant, starter *Application, end string) []gamclient.Grant {
	var visits []gamclient.Grant
	planned := map[string]bool{starter.ClientID: true}
	for _, grant := range signedOut {
		app, err := p.application(grant.ClientID)
		if err != nil || app.SignOutURL == "" || grant.Step == 0 || planned[grant.ClientID] {
			continue
		}
		if planned[grant.ClientID] = true; p.hasEndedThere(app, grant) {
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

func (p *Provider) continueSignOut(w http.ResponseWriter, r *http.Request, visitedID string) error {
	visited, _, err := p.repository.Grant(r.Context(), visitedID)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound), err == nil && p.config.Now().Sub(visited.SignedOut) >= stepLifetime:
		return gamclient.ErrStateExpired.Because("the sign-out began more than %s ago; its tokens are revoked all the same",
			stepLifetime)
	case err != nil:
		return err
	case visited.SignOutNext == "":
		p.endSignOut(w, r, visited.SignOutURL)
		return nil
	}
	next, _, err := p.repository.Grant(r.Context(), visited.SignOutNext)
	if err != nil {
		return err
	}
	return p.visit(w, r, next)
}

// hasEndedThere reports that a visit would find no session. A GAM would then stop the chain at an error.
//
// A GAM whose token's time is up may have dropped its session without a word. If it has not, it does at its next
// request, when the refresh is refused.
func (p *Provider) hasEndedThere(app *Application, grant gamclient.Grant) bool {
	return grant.Abandoned || app.GAMRemote && !p.config.Now().Before(grant.Expires)
}

func (p *Provider) visitQuery(app *Application, grant gamclient.Grant) url.Values {
	query := url.Values{
		"redirect_uri": {p.base + "/signout"},
		"token":        {p.signer.token(forAccess, grant.ID, grant.Step)},
		"state":        {p.signer.token(forSignOut, grant.ID, 0)},
	}
	if app.GAMRemote {
		query.Set("oauth", "signout") // A GAM refuses a visit that has key= or our repository.
	} else {
		if app.Key != nil {
			query = url.Values{"key": {app.Key.Encrypt(query.Encode())}} // GeneXus's sample insists on exactly these three.
		}
		query.Set("repository", p.repository.GUID())
	}
	// Any other application gets the parameters of both forms, since its form is not known before it answers.
	maps.Copy(query, url.Values{"client_id": {app.ClientID}, "server_ip": {"0"}, "first_call": {"0"}})
	return query
}

func (p *Provider) visit(w http.ResponseWriter, r *http.Request, grant gamclient.Grant) error {
	app, err := p.application(grant.ClientID)
	// The configuration may have changed since the chain was planned, or the application's session have ended.
	if err != nil || app.SignOutURL == "" || p.hasEndedThere(app, grant) {
		return p.continueSignOut(w, r, grant.ID)
	}
	address := withQuery(app.SignOutURL, p.visitQuery(app, grant))
	if grant.SignOutPlace > 0 && grant.SignOutPlace%pauseAfter == 0 {
		t := p.texts(r)
		w.Header().Set("Refresh", "0; url="+address)
		sendPage(w, http.StatusOK, page{Texts: t, Title: t.SigningOut, Next: address})
		return nil
	}
	redirect(w, r, address)
	return nil
}

func (p *Provider) endSignOut(w http.ResponseWriter, r *http.Request, end string) {
	switch t := p.texts(r); end {
	case "":
		sendPage(w, http.StatusOK, page{Texts: t, Title: t.SignedOut, Message: t.MayClose})
	case refusedEnd:
		sendPage(w, http.StatusBadRequest,
			page{Texts: t, Title: t.SignedOut, Message: t.NoWayBack, Code: int(gamclient.ErrBadSignOutURL)})
	default:
		redirect(w, r, end)
	}
}
