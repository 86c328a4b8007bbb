package idp

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

type tokenReply struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int    `json:"expires_in"`
	RefreshToken string `json:"refresh_token"`
	Scope        string `json:"scope"`
	UserGUID     string `json:"user_guid,omitempty"`
}

// grantType checks a request's proof and returns the grant as it is now stored.
type grantType func(ctx context.Context, app *Application, form url.Values) (gamclient.Grant, gamclient.Session, error)

func (p *Provider) serveToken(w http.ResponseWriter, r *http.Request) error {
	return p.issue(w, r, "authorization_code", p.spendCode, p.sendTokens)
}

func (p *Provider) serveTokenV2(w http.ResponseWriter, r *http.Request) error {
	return p.issue(w, r, "password", p.checkPassword, p.sendTokens)
}

// issue serves a route's own grant type and refresh_token. It reads only the body, so no secret works from a URL.
func (p *Provider) issue(
	w http.ResponseWriter, r *http.Request, name string, prove grantType,
	send func(http.ResponseWriter, *http.Request, issued) error,
) error {
	app, form, err := p.authenticateClient(r)
	if err != nil {
		return err
	}
	asked := form.Get("grant_type")
	if asked == "refresh_token" {
		prove = p.renew
	} else if asked != name {
		return gamclient.ErrBadGrantType.Because("this route takes the grant_type %s or refresh_token, not %.40q",
			name, asked)
	}
	grant, session, err := prove(r.Context(), app, form)
	if err != nil {
		return err
	}
	p.config.Logger.InfoContext(r.Context(), "token issued",
		"client_id", app.ClientID, "grant_type", asked, "guid", session.User.GUID, "user", session.User.Name)
	return send(w, r, issued{app, grant, session})
}

// issued is a grant that has just got new tokens.
type issued struct {
	app     *Application
	grant   gamclient.Grant
	session gamclient.Session
}

func (p *Provider) refreshToken(grant gamclient.Grant) string {
	if grant.RefreshExpires.IsZero() {
		return ""
	}
	return p.signer.token(forRefresh, grant.ID, grant.Step)
}

func (p *Provider) sendTokens(w http.ResponseWriter, r *http.Request, i issued) error {
	sendReply(w, r, i.app, tokenReply{
		AccessToken: p.signer.token(forAccess, i.grant.ID, i.grant.Step), RefreshToken: p.refreshToken(i.grant),
		TokenType: "Bearer", ExpiresIn: int(p.config.TokenLifetime.Seconds()),
		Scope: gamclient.Scopes(i.grant.Scopes).String(), UserGUID: i.app.tokenUserID(i.session, i.grant.Scopes),
	})
	return nil
}

// authenticateClient also returns the form, with the fields that were inside key=.
func (p *Provider) authenticateClient(r *http.Request) (*Application, url.Values, error) {
	id := r.PostForm.Get("client_id")
	basicID, basicSecret, isBasic := r.BasicAuth()
	if isBasic {
		// RFC 6749 URL-encodes both, and many clients do not.
		decodedID, _ := url.QueryUnescape(basicID)
		if id != "" && id != decodedID {
			return nil, nil, gamclient.ErrInvalidInput.Because("the form and the Authorization header name different clients")
		}
		id = decodedID
	}
	app, err := p.application(id)
	if err != nil {
		return nil, nil, err
	}
	form, err := app.unpack(r.PostForm, gamoauth.TokenLayout)
	if err != nil {
		return nil, nil, err
	}
	given := []string{form.Get("client_secret")}
	if isBasic {
		decodedSecret, _ := url.QueryUnescape(basicSecret)
		given = []string{basicSecret, decodedSecret}
	}
	if err := p.checkSecret(r.Context(), app, given...); err != nil {
		return nil, nil, err
	}
	return app, form, nil
}

// checkSecret takes the spellings of one secret.
func (p *Provider) checkSecret(ctx context.Context, app *Application, given ...string) error {
	is := func(want string) bool {
		return want != "" && slices.ContainsFunc(given, func(secret string) bool { return sameSecret(secret, want) })
	}
	switch {
	case is(app.ClientSecret):
	case is(app.PreviousClientSecret):
		p.config.Logger.WarnContext(ctx, "previous client secret used", "client_id", app.ClientID)
	default:
		return gamclient.ErrWrongClientSecret.Because("wrong secret for the application %s", app.ClientID)
	}
	return nil
}

// redeem finds the grant of a code or refresh token. One that was used before has leaked, so all that it gave is
// revoked.
func (p *Provider) redeem(
	ctx context.Context, app *Application, use purpose, token string, refusal gamclient.Code,
) (gamclient.Grant, gamclient.Session, error) {
	id, step, genuine := p.signer.readToken(use, token)
	if !genuine {
		return gamclient.Grant{}, gamclient.Session{}, refusal.Because("it was not issued here, or under another secret")
	}
	grant, session, err := p.repository.Grant(ctx, id)
	switch {
	case errors.Is(err, gamclient.ErrTokenNotFound):
		err = refusal.Because("it has expired, or its user was deleted")
	case err != nil:
	case grant.Revoked:
		err = refusal.Because("it has been revoked")
	case step != grant.Step:
		err = p.revokeReused(ctx, grant, refusal)
	case grant.ClientID != app.ClientID:
		err = refusal.Because("it belongs to %s, not to %s", grant.ClientID, app.ClientID)
	}
	return grant, session, err
}

func (p *Provider) revokeReused(ctx context.Context, grant gamclient.Grant, refusal gamclient.Code) error {
	if err := p.repository.RevokeGrants(context.WithoutCancel(ctx), gamclient.Grant{ID: grant.ID}); err != nil {
		return err
	}
	return refusal.Because("it was used twice or during a sign-out, so the tokens of %s that came from it are revoked",
		grant.ClientID)
}

// nextStep gives a grant new tokens.
func (p *Provider) nextStep(grant gamclient.Grant) gamclient.Grant {
	now := p.config.Now()
	grant.Step++
	grant.Abandoned = false
	grant.Expires = now.Add(p.config.TokenLifetime)
	if p.config.MaxRenewals > 0 {
		grant.RefreshExpires = now.Add(refreshLifetime)
	}
	return grant
}

// advance spends a code or a refresh token, if the source still admits the person. The loser of a race is a second use.
func (p *Provider) advance(
	ctx context.Context, grant gamclient.Grant, session gamclient.Session, refusal gamclient.Code,
) (gamclient.Grant, error) {
	_, err := p.repository.Confirm(ctx, session)
	if errors.Is(err, gamclient.ErrSessionNotFound) || errors.Is(err, gamclient.ErrSessionExpired) {
		err = refusal.Because("%v", err)
	}
	if err != nil {
		return grant, err
	}
	grant = p.nextStep(grant)
	advanced, err := p.repository.AdvanceGrant(ctx, grant)
	if err == nil && !advanced {
		err = p.revokeReused(ctx, grant, refusal)
	}
	return grant, err
}

func (p *Provider) spendCode(
	ctx context.Context, app *Application, form url.Values,
) (gamclient.Grant, gamclient.Session, error) {
	grant, session, err := p.redeem(ctx, app, forCode, form.Get("code"), gamclient.ErrCodeNotFound)
	switch {
	case err != nil:
	case !p.config.Now().Before(grant.Expires):
		err = gamclient.ErrCodeNotFound.Because("the code is older than %s", codeLifetime)
	case form.Get("redirect_uri") != grant.RedirectURI:
		err = gamclient.ErrCallbackMismatch.Because("redirect_uri is not the one that the code was sent to")
	case challengeOf(form.Get("code_verifier")) != grant.CodeChallenge:
		// This also refuses a verifier where there was no challenge, which is a PKCE downgrade.
		err = gamclient.ErrCodeNotFound.Because("code_verifier does not fit the code_challenge")
	default:
		grant, err = p.advance(ctx, grant, session, gamclient.ErrCodeNotFound)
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

func (p *Provider) renew(
	ctx context.Context, app *Application, form url.Values,
) (gamclient.Grant, gamclient.Session, error) {
	grant, session, err := p.redeem(ctx, app, forRefresh, form.Get("refresh_token"), gamclient.ErrBadRefreshToken)
	switch {
	case err != nil:
	case !p.config.Now().Before(grant.RefreshExpires):
		err = gamclient.ErrBadRefreshToken.Because("the refresh token has expired")
	case grant.Step > p.config.MaxRenewals:
		err = gamclient.ErrTokenNotRenewable.Because("it has been renewed %d times", grant.Step-1)
	default:
		grant, err = p.advance(ctx, grant, session, gamclient.ErrBadRefreshToken)
	}
	if err != nil && app.GAMRemote && grant.ClientID == app.ClientID {
		// A GAM ends its own session after any refused refresh.
		err = cmp.Or(p.repository.AbandonGrant(context.WithoutCancel(ctx), grant.ID), err)
	}
	return grant, session, err
}

func (p *Provider) checkPassword(
	ctx context.Context, app *Application, form url.Values,
) (grant gamclient.Grant, session gamclient.Session, err error) {
	if !app.PasswordGrant {
		return grant, session, gamclient.ErrPasswordGrantNotAllowed.Because("set password_grant for the application %s",
			app.ClientID)
	}
	if name := form.Get("repository"); name != "" && !strings.EqualFold(name, p.repository.GUID()) {
		return grant, session, gamclient.ErrRepositoryNotFound.Because("this repository is %s, not %.60q",
			p.repository.GUID(), name)
	}
	scopes, err := app.gam().GrantScopes(gamclient.ParseScopes(form.Get("scope")))
	if err != nil {
		return grant, session, err
	}
	credentials := gamclient.Credentials{
		AuthenticationType: form.Get(typeField), Name: form.Get("username"), Password: form.Get("password"),
	}
	if credentials.InitialProperties, err = readInitialProperties(form); err != nil {
		return grant, session, err
	}
	credentials.Parameters = customParameters(credentials.InitialProperties)
	if session, err = p.logInByGrant(ctx, app, form, credentials); err != nil {
		return grant, session, err
	}
	grant = p.nextStep(gamclient.Grant{
		ID: newGrantID(), SessionID: session.ID, ClientID: app.ClientID, Scopes: scopes, Created: p.config.Now(),
	})
	return grant, session, p.repository.AddGrant(ctx, grant)
}
