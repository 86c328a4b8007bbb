package oidc

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
)

const (
	// notifyWithin bounds the wait for all applications together.
	notifyWithin  = 5 * time.Second
	notifyAtOnce  = 16
	logoutExpires = 2 * time.Minute
)

// ServeEndSession is OpenID Connect's sign-out. Without an ID token of ours, the person is asked.
func (d *Dialect) ServeEndSession(w http.ResponseWriter, r *http.Request) error {
	if r.Method == http.MethodPost && !d.IsOwnForm(r) { // It comes from another site, so without cookies.
		flow.Redirect(w, r, flow.WithQuery(d.Base+"/oidc/logout", r.Form))
		return nil
	}
	ctx := context.WithoutCancel(r.Context())
	var claims idClaims
	var err error
	if hint := r.Form.Get("id_token_hint"); hint != "" {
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
	from := gamclient.Grant{ClientID: clientID}
	if id, _, genuine := d.Signer.ReadToken(flow.ForSessionID, claims.SessionID); genuine {
		if from, err = d.Logout.GrantToSignOut(ctx, app, id); err != nil {
			return err
		}
	}
	// ID tokens pass through URLs and logs, so an expired one counts only in the browser that it was issued to.
	if d.Now().Unix() >= claims.Expires && from.Browser != d.BrowserID(flow.CookieValue(r, d.Cookies.Browser)) {
		from = gamclient.Grant{ClientID: clientID}
	}
	return d.Logout.SignOut(w, r, app, from, url.Values{
		"redirect_uri": {r.Form.Get("post_logout_redirect_uri")}, "state": {r.Form.Get("state")},
	})
}

type logoutClaims struct {
	tokenClaims
	ID     string `json:"jti"`
	Events struct {
		Logout struct{} `json:"http://schemas.openid.net/event/backchannel-logout"`
	} `json:"events"`
}

// NotifySignOut tells standard applications, which a chain of redirects cannot visit. A failure is only logged, since
// their tokens have ended already.
func (d *Dialect) NotifySignOut(ctx context.Context, signedOut []gamclient.Grant) {
	ctx, cancel := context.WithTimeout(ctx, notifyWithin)
	defer cancel()
	var all errgroup.Group
	all.SetLimit(notifyAtOnce)
	for _, grant := range signedOut {
		app, err := d.Application(grant.ClientID)
		if err != nil || app.BackChannelLogoutURI == "" || !flow.IsOpenID(grant) || grant.Step == 0 {
			continue
		}
		all.Go(func() error {
			if err := d.postLogoutToken(ctx, app.BackChannelLogoutURI, grant); err != nil {
				d.Logger.WarnContext(ctx, "sign-out not delivered", "client_id", app.ClientID, "cause", err)
			}
			return nil
		})
	}
	_ = all.Wait() // None returns an error.
}

func (d *Dialect) postLogoutToken(ctx context.Context, address string, grant gamclient.Grant) error {
	keys, err := d.keyRing(ctx)
	if err != nil {
		return err
	}
	claims := logoutClaims{tokenClaims: d.tokenClaimsOf(grant), ID: rand.Text()}
	claims.Expires = d.Now().Add(logoutExpires).Unix()
	token, err := signClaims(keys.signingKey(d.Now()), "logout+jwt", claims)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost,
		address, strings.NewReader(url.Values{"logout_token": {token}}.Encode()))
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
