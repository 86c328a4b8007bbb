package oidc

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/idp/internal/logout"
	"github.com/gambridge/gambridge/internal/identity/store"
)

const logoutTokenLifetime = 2 * time.Minute

// ServeEndSession is OpenID Connect's sign-out. Without an ID token of ours, the person is asked.
func (d *Dialect) ServeEndSession(w http.ResponseWriter, r *http.Request) error {
	if r.Method == http.MethodPost && !d.IsOwnForm(r) { // It comes from another site, so without cookies.
		flow.Redirect(w, r, flow.WithQuery(d.Base+"/oidc/logout", r.Form))
		return nil
	}
	ctx := context.WithoutCancel(r.Context())
	var claims idClaims
	var err error
	hint := r.Form.Get("id_token_hint")
	if hint != "" {
		// It may be signed with a key that has been withdrawn, and then merely proves nothing.
		if claims, err = d.readIDToken(ctx, hint); errors.Is(err, gamclient.ErrStorage) {
			return err
		}
	}
	clientID, app := cmp.Or(r.Form.Get("client_id"), claims.Audience), &flow.Application{}
	if clientID != "" {
		if app, err = d.Application(clientID); err != nil {
			return err
		}
	}
	request := logout.Request{
		App: app, From: store.Grant{ClientID: clientID}, HasUnreadableHint: hint != "" && claims.SessionID == "",
		AsksOthers: true, // OpenID Connect RP-Initiated Logout, section 2.
		ReturnURL:  r.Form.Get("post_logout_redirect_uri"), State: r.Form.Get("state"),
	}
	if id, _, genuine := d.Signer.ReadToken(flow.ForSessionID, claims.SessionID); genuine {
		if request.From, err = d.Logout.GrantToSignOut(ctx, app, id); err != nil {
			return err
		}
	}
	// ID tokens pass through URLs and logs, so an expired one suffices only in the browser that it was issued to.
	// Elsewhere, it reaches no more than its own session even if the person agrees.
	if request.From.ID != "" && d.Now().Unix() >= claims.Expires && request.From.Browser != d.Logout.BrowserOf(r) {
		request.DoubtedHint, request.From.Browser = hint, ""
	}
	return d.Logout.SignOut(w, r, request)
}

type logoutClaims struct {
	tokenClaims
	Subject string `json:"sub"`
	ID      string `json:"jti"`
	Events  struct {
		Logout struct{} `json:"http://schemas.openid.net/event/backchannel-logout"`
	} `json:"events"`
}

// PostLogoutToken tells an application that one of its grants has ended (OpenID Connect Back-Channel Logout, section
// 2.5). Each try signs a new token, so that none arrives expired.
func (d *Dialect) PostLogoutToken(ctx context.Context, app *flow.Application, notice store.Notice) error {
	keys, err := d.keyRing(ctx)
	if err != nil {
		return err
	}
	claims := logoutClaims{tokenClaims: d.tokenClaimsOf(app, notice.GrantID), ID: rand.Text()}
	if claims.Subject = notice.UserGUID; app.DoNotShareUserIDs {
		claims.Subject = notice.Pseudonym
	}
	claims.Expires = d.Now().Add(logoutTokenLifetime).Unix()
	payload, _ := json.Marshal(claims) // This type holds nothing that can fail to encode.
	token, err := sign(keys.signingKey(d.Now()), "logout+jwt", payload)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost,
		app.BackChannelLogoutURI, strings.NewReader(url.Values{"logout_token": {token}}.Encode()))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	status, _, err := contract.Call(d.HTTPClient, request)
	if err == nil && status != http.StatusOK && status != http.StatusNoContent {
		err = fmt.Errorf("backchannel_logout_uri answered HTTP %d", status)
	}
	return err
}
