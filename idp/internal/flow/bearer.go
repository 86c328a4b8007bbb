package flow

import (
	"errors"
	"net/http"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
)

// HolderOf returns what a live access token stands for. sender is the application that it must belong to, or nil.
func (f *Flow) HolderOf(r *http.Request, token string, sender *Application) (Issued, error) {
	id, step, genuine := f.Signer.ReadToken(ForAccess, token)
	if !genuine {
		return Issued{}, gamclient.ErrTokenNotFound.Because("the access token is missing, or was not issued here")
	}
	grant, session, err := f.Repository.Grant(r.Context(), id)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound):
		return Issued{}, gamclient.ErrTokenExpired.Because("the access token is long expired, or its user was deleted")
	case err != nil:
		return Issued{}, err
	case sender != nil && sender.ClientID != grant.ClientID:
		return Issued{}, gamclient.ErrTokenNotFound.Because("the token belongs to %s, not to %s",
			grant.ClientID, sender.ClientID)
	case grant.Revoked, step != grant.Step:
		return Issued{}, gamclient.ErrTokenRevoked.Because("the access token of %s was revoked or renewed", grant.ClientID)
	case !f.Now().Before(grant.Expires):
		return Issued{}, gamclient.ErrTokenExpired.Because("the access token of %s has expired", grant.ClientID)
	}
	app, err := f.Application(grant.ClientID)
	if err != nil {
		return Issued{}, gamclient.ErrTokenRevoked.Because("the application %s no longer exists", grant.ClientID)
	}
	// A token runs to its end while the source cannot be asked.
	switch confirmed, err := f.Repository.ConfirmUnlessDown(r.Context(), session); {
	case err == nil:
		session = confirmed
	case errors.Is(err, gamclient.ErrSessionNotFound):
		return Issued{}, gamclient.ErrTokenRevoked.Because("the source no longer admits %s", session.User.Name)
	case errors.Is(err, gamclient.ErrStorage):
		return Issued{}, err
	}
	held := Issued{App: app, Grant: grant, Session: session}
	if err := f.stillAllowed(r.Context(), held, gamclient.ErrTokenRevoked); err != nil {
		return Issued{}, err
	}
	return held, nil
}

// AccessToken returns the bearer token of a request. It never reads the URL, which ends up in logs.
func AccessToken(r *http.Request) string {
	switch words := strings.Fields(r.Header.Get("Authorization")); {
	case len(words) == 1:
		return words[0]
	case len(words) == 2 && (strings.EqualFold(words[0], "Bearer") || strings.EqualFold(words[0], "OAuth")):
		return words[1]
	}
	return r.PostForm.Get("access_token")
}
