package flow

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/gambridge/gambridge/gamclient"
)

// Issued is a grant that has tokens, with its application and its session.
type Issued struct {
	App     *Application
	Grant   gamclient.Grant
	Session gamclient.Session
	// ClientToken is set in place of Grant and Session, if the token stands for the application itself.
	ClientToken string
}

// Proof checks the form of one grant type, and returns the grant as it is now stored.
type Proof func(ctx context.Context, app *Application, form url.Values) (gamclient.Grant, gamclient.Session, error)

// GaveCode reports whether the person had given the code of a second factor when the grant was made.
func (i Issued) GaveCode() bool {
	return i.Session.SecondFactor && (!i.Session.SecondFactorAdded || i.Grant.WithSecondFactor)
}

// Issue serves a token route: its own grant type, refresh_token and client_credentials. It reads only the body, so no
// secret works from a URL.
func (f *Flow) Issue(r *http.Request, dialect Dialect, grantType string, prove Proof) (Issued, error) {
	app, form, err := f.AuthenticateClient(r, dialect)
	if err != nil {
		return Issued{}, err
	}
	asked := form.Get("grant_type")
	if asked == "client_credentials" {
		return f.issueToClient(r.Context(), app)
	}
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
	return Issued{App: app, Grant: grant, Session: session}, nil
}

// Tokens returns what has been issued. The refresh token is empty if there can be no refresh.
func (f *Flow) Tokens(i Issued) (access, refresh string) {
	if i.ClientToken != "" {
		return i.ClientToken, ""
	}
	if !i.Grant.RefreshExpires.IsZero() {
		refresh = f.Signer.Token(forRefresh, i.Grant.ID, i.Grant.Step)
	}
	return f.Signer.Token(ForAccess, i.Grant.ID, i.Grant.Step), refresh
}

// GrantDirectly gives an application its first tokens for a session that no browser has. If the application refuses
// the person, the session ends.
func (f *Flow) GrantDirectly(
	ctx context.Context, app *Application, session gamclient.Session, scopes gamclient.Scopes,
) (gamclient.Grant, error) {
	if refusal := app.MayEnter(session); refusal != nil {
		if errors.Is(refusal, gamclient.ErrSecondFactorNeeded) { // Whoever has one was asked for it at the login.
			refusal = gamclient.ErrMustEnrol.Because("%v", AsFailure(refusal).Cause)
		}
		return gamclient.Grant{}, cmp.Or(f.Repository.Logout(ctx, session.Token), refusal)
	}
	grant := gamclient.Grant{
		ID: newGrantID(), SessionID: session.ID, ClientID: app.ClientID, Scopes: scopes, Created: f.Now(),
		Step: 1, Expires: f.Now().Add(app.TokenLifetime),
	}
	grant.RefreshExpires = f.refreshExpiry(grant, grant.Step)
	return grant, f.Repository.AddGrant(ctx, grant)
}

// SpendCode is the [Proof] of the grant type authorization_code.
func (f *Flow) SpendCode(
	ctx context.Context, app *Application, form url.Values,
) (gamclient.Grant, gamclient.Session, error) {
	return f.redeem(ctx, app, forCode, form.Get("code"), gamclient.ErrCodeNotFound, func(grant gamclient.Grant) error {
		switch {
		case !f.Now().Before(grant.Expires):
			return gamclient.ErrCodeNotFound.Because("the code is older than %s", codeLifetime)
		case form.Get("redirect_uri") != grant.RedirectURI:
			return gamclient.ErrCallbackMismatch.Because("redirect_uri is not the one that the code was sent to")
		case challengeOf(form.Get("code_verifier")) != grant.CodeChallenge:
			// This also refuses a verifier where there was no challenge, which is a PKCE downgrade.
			return gamclient.ErrCodeNotFound.Because("code_verifier does not fit the code_challenge")
		}
		return nil
	})
}

func challengeOf(verifier string) string {
	if verifier == "" {
		return ""
	}
	sum := sha256.Sum256([]byte(verifier))
	return encoding.EncodeToString(sum[:])
}

// renew is the [Proof] of the grant type refresh_token.
func (f *Flow) renew(
	ctx context.Context, app *Application, form url.Values,
) (gamclient.Grant, gamclient.Session, error) {
	token := form.Get("refresh_token")
	grant, session, err := f.redeem(ctx, app, forRefresh, token, gamclient.ErrBadRefreshToken, f.checkRenewable)
	if err != nil && app.GAMRemote && grant.ClientID == app.ClientID {
		// A GAM ends its own session after any refused refresh.
		err = cmp.Or(f.Repository.AbandonGrant(context.WithoutCancel(ctx), grant.ID), err)
	}
	return grant, session, err
}

func (f *Flow) checkRenewable(grant gamclient.Grant) error {
	switch {
	case !f.Now().Before(grant.RefreshExpires):
		return gamclient.ErrBadRefreshToken.Because("the refresh token has expired")
	case grant.Step > f.MaxRenewals && !f.isLimitedByTime(grant):
		return gamclient.ErrTokenNotRenewable.Because("the token has been renewed %d times (max_renewals)", grant.Step-1)
	}
	return nil
}

func (f *Flow) isLimitedByTime(grant gamclient.Grant) bool {
	return f.RenewOpenIDByTime && IsOpenID(grant)
}

// refreshExpiry returns when the refresh token of a grant's step expires. Zero means that the step has no such token,
// because the token could not be used.
func (f *Flow) refreshExpiry(grant gamclient.Grant, step int) time.Time {
	now, end := f.Now(), grant.Created.Add(RefreshLifetime)
	switch {
	case !f.isLimitedByTime(grant) && step <= f.MaxRenewals:
		return now.Add(RefreshLifetime)
	case f.isLimitedByTime(grant) && end.After(now):
		return end
	}
	return time.Time{}
}
