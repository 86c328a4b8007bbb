package idp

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
)

const (
	// notifyWithin bounds the wait for all applications together.
	notifyWithin  = 5 * time.Second
	notifyAtOnce  = 16
	logoutExpires = 2 * time.Minute
)

// serveEndSession is OpenID Connect's sign-out. Without an ID token of ours, the person is asked.
func (p *Provider) serveEndSession(w http.ResponseWriter, r *http.Request) error {
	if r.Method == http.MethodPost && !p.isOwnForm(r) { // It comes from another site, so without cookies.
		redirect(w, r, withQuery(p.base+"/oidc/logout", r.Form))
		return nil
	}
	ctx := context.WithoutCancel(r.Context())
	var claims idClaims
	var err error
	if hint := r.Form.Get("id_token_hint"); hint != "" {
		// It may be signed with a key that has been withdrawn, and then merely proves nothing.
		if claims, err = p.readIDToken(ctx, hint); errors.Is(err, gamclient.ErrStorage) {
			return err
		}
	}
	clientID, app := cmp.Or(r.Form.Get("client_id"), claims.Audience), &Application{}
	if clientID != "" {
		if app, err = p.application(clientID); err != nil {
			return err
		}
	}
	from := gamclient.Grant{ClientID: clientID}
	if id, _, genuine := p.signer.readToken(forSessionID, claims.SessionID); genuine {
		if from, err = p.grantToSignOut(ctx, app, id); err != nil {
			return err
		}
	}
	// ID tokens pass through URLs and logs, so an expired one counts only in the browser that it was issued to.
	if p.config.Now().Unix() >= claims.Expires && from.Browser != p.browserID(cookieValue(r, p.cookies.browser)) {
		from = gamclient.Grant{ClientID: clientID}
	}
	return p.signOut(w, r, app, from, url.Values{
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

// notifySignOut tells standard applications, which a chain of redirects cannot visit. A failure is only logged, since
// their tokens have ended already.
func (p *Provider) notifySignOut(ctx context.Context, signedOut []gamclient.Grant) {
	ctx, cancel := context.WithTimeout(ctx, notifyWithin)
	defer cancel()
	var all errgroup.Group
	all.SetLimit(notifyAtOnce)
	for _, grant := range signedOut {
		app, err := p.application(grant.ClientID)
		if err != nil || app.BackChannelLogoutURI == "" || !isOpenID(grant) || grant.Step == 0 {
			continue
		}
		all.Go(func() error {
			if err := p.postLogoutToken(ctx, app.BackChannelLogoutURI, grant); err != nil {
				p.config.Logger.WarnContext(ctx, "sign-out not delivered", "client_id", app.ClientID, "cause", err)
			}
			return nil
		})
	}
	_ = all.Wait() // None returns an error.
}

func (p *Provider) postLogoutToken(ctx context.Context, address string, grant gamclient.Grant) error {
	keys, err := p.keyRing(ctx)
	if err != nil {
		return err
	}
	claims := logoutClaims{tokenClaims: p.tokenClaimsOf(grant), ID: rand.Text()}
	claims.Expires = p.config.Now().Add(logoutExpires).Unix()
	token, err := signClaims(keys.signingKey(p.config.Now()), "logout+jwt", claims)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost,
		address, strings.NewReader(url.Values{"logout_token": {token}}.Encode()))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	status, _, err := contract.Call(p.config.HTTPClient, request)
	if err == nil && status != http.StatusOK && status != http.StatusNoContent {
		err = fmt.Errorf("backchannel_logout_uri answered HTTP %d", status)
	}
	return err
}
