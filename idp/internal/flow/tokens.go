package flow

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
)

// Issued is a grant that has tokens, with its application and its session.
type Issued struct {
	App     *Application
	Grant   gamclient.Grant
	Session gamclient.Session
}

// Proof checks the form of one grant type, and returns the grant as it is now stored.
type Proof func(ctx context.Context, app *Application, form url.Values) (gamclient.Grant, gamclient.Session, error)

// Issue serves a token route: its own grant type, and refresh_token. It reads only the body, so no secret works from
// a URL.
func (f *Flow) Issue(r *http.Request, dialect Dialect, grantType string, prove Proof) (Issued, error) {
	app, form, err := f.authenticateClient(r, dialect)
	if err != nil {
		return Issued{}, err
	}
	asked := form.Get("grant_type")
	if asked == "refresh_token" {
		prove = f.renew
	} else if asked != grantType {
		return Issued{}, gamclient.ErrBadGrantType.Because("this route takes the grant_type %s or refresh_token, not %.40q",
			grantType, asked)
	}
	grant, session, err := prove(r.Context(), app, form)
	if err != nil {
		return Issued{}, err
	}
	f.Logger.InfoContext(r.Context(), "token issued",
		"client_id", app.ClientID, "grant_type", asked, "guid", session.User.GUID, "user", session.User.Name)
	return Issued{app, grant, session}, nil
}

// Tokens returns those of a grant. The refresh token is empty if the grant cannot be renewed.
func (f *Flow) Tokens(grant gamclient.Grant) (access, refresh string) {
	if !grant.RefreshExpires.IsZero() {
		refresh = f.Signer.Token(forRefresh, grant.ID, grant.Step)
	}
	return f.Signer.Token(ForAccess, grant.ID, grant.Step), refresh
}

// GrantDirectly gives an application its first tokens for a session that no browser has.
func (f *Flow) GrantDirectly(
	ctx context.Context, app *Application, session gamclient.Session, scopes gamclient.Scopes,
) (gamclient.Grant, error) {
	grant := f.nextStep(gamclient.Grant{
		ID: newGrantID(), SessionID: session.ID, ClientID: app.ClientID, Scopes: scopes, Created: f.Now(),
	})
	return grant, f.Repository.AddGrant(ctx, grant)
}

// redeem finds the grant of a code or refresh token. One that was used before has leaked, so all that it gave is
// revoked.
func (f *Flow) redeem(
	ctx context.Context, app *Application, use purpose, token string, refusal gamclient.Code,
) (gamclient.Grant, gamclient.Session, error) {
	id, step, genuine := f.Signer.ReadToken(use, token)
	if !genuine {
		return gamclient.Grant{}, gamclient.Session{}, refusal.Because("it was not issued here, or under another secret")
	}
	grant, session, err := f.Repository.Grant(ctx, id)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound):
		err = refusal.Because("it has expired, or its user was deleted")
	case err != nil:
	case grant.Revoked:
		err = refusal.Because("it has been revoked")
	case step != grant.Step:
		err = f.revokeReused(ctx, grant, refusal)
	case grant.ClientID != app.ClientID:
		err = refusal.Because("it belongs to %s, not to %s", grant.ClientID, app.ClientID)
	}
	return grant, session, err
}

func (f *Flow) revokeReused(ctx context.Context, grant gamclient.Grant, refusal gamclient.Code) error {
	if err := f.Repository.RevokeGrants(context.WithoutCancel(ctx), gamclient.Grant{ID: grant.ID}); err != nil {
		return err
	}
	return refusal.Because("it was used twice or during a sign-out, so the tokens of %s that came from it are revoked",
		grant.ClientID)
}

// nextStep gives a grant new tokens.
func (f *Flow) nextStep(grant gamclient.Grant) gamclient.Grant {
	now := f.Now()
	grant.Step++
	grant.Abandoned = false
	grant.Expires = now.Add(f.TokenLifetime)
	if f.MaxRenewals > 0 {
		grant.RefreshExpires = now.Add(RefreshLifetime)
	}
	return grant
}

// advance spends a code or a refresh token, if the source still admits the person. The loser of a race is a second use.
func (f *Flow) advance(
	ctx context.Context, grant gamclient.Grant, session gamclient.Session, refusal gamclient.Code,
) (gamclient.Grant, error) {
	_, err := f.Repository.Confirm(ctx, session)
	if errors.Is(err, gamclient.ErrSessionNotFound) || errors.Is(err, gamclient.ErrSessionExpired) {
		err = refusal.Because("%v", err)
	}
	if err != nil {
		return grant, err
	}
	grant = f.nextStep(grant)
	advanced, err := f.Repository.AdvanceGrant(ctx, grant)
	if err == nil && !advanced {
		err = f.revokeReused(ctx, grant, refusal)
	}
	return grant, err
}

// SpendCode is the [Proof] of the grant type authorization_code.
func (f *Flow) SpendCode(
	ctx context.Context, app *Application, form url.Values,
) (gamclient.Grant, gamclient.Session, error) {
	grant, session, err := f.redeem(ctx, app, forCode, form.Get("code"), gamclient.ErrCodeNotFound)
	switch {
	case err != nil:
	case !f.Now().Before(grant.Expires):
		err = gamclient.ErrCodeNotFound.Because("the code is older than %s", codeLifetime)
	case form.Get("redirect_uri") != grant.RedirectURI:
		err = gamclient.ErrCallbackMismatch.Because("redirect_uri is not the one that the code was sent to")
	case challengeOf(form.Get("code_verifier")) != grant.CodeChallenge:
		// This also refuses a verifier where there was no challenge, which is a PKCE downgrade.
		err = gamclient.ErrCodeNotFound.Because("code_verifier does not fit the code_challenge")
	default:
		grant, err = f.advance(ctx, grant, session, gamclient.ErrCodeNotFound)
	}
	return grant, session, err
}

func challengeOf(verifier string) string {
	if verifier == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(verifier))
	return encoding.EncodeToString(sum[:])
}

func (f *Flow) renew(
	ctx context.Context, app *Application, form url.Values,
) (gamclient.Grant, gamclient.Session, error) {
	grant, session, err := f.redeem(ctx, app, forRefresh, form.Get("refresh_token"), gamclient.ErrBadRefreshToken)
	switch {
	case err != nil:
	case !f.Now().Before(grant.RefreshExpires):
		err = gamclient.ErrBadRefreshToken.Because("the refresh token has expired")
	case grant.Step > f.MaxRenewals:
		err = gamclient.ErrTokenNotRenewable.Because("it has been renewed %d times", grant.Step-1)
	default:
		grant, err = f.advance(ctx, grant, session, gamclient.ErrBadRefreshToken)
	}
	if err != nil && app.GAMRemote && grant.ClientID == app.ClientID {
		// A GAM ends its own session after any refused refresh.
		err = cmp.Or(f.Repository.AbandonGrant(context.WithoutCancel(ctx), grant.ID), err)
	}
	return grant, session, err
}
