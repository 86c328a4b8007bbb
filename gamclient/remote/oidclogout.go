package remote

import (
	"context"
	"maps"
	"net/http"
	"net/url"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

// SignOutURL implements [gamclient.SignOutForwarder].
func (o *OIDC) SignOutURL(ctx context.Context, visit gamclient.Visit, idToken string) (string, error) {
	d, err := o.discovered.get(ctx, o.source(visit), false)
	if err != nil || d.EndSessionURL == "" {
		return "", err
	}
	address, err := url.Parse(d.EndSessionURL)
	if err != nil {
		return "", err
	}
	query := address.Query()
	maps.Copy(query, url.Values{
		"id_token_hint": {idToken}, "client_id": {o.ClientID}, "post_logout_redirect_uri": {visit.SignedOutURL},
	})
	address.RawQuery = query.Encode()
	return address.String(), nil
}

// ReadSignOut implements [gamclient.SignOutReceiver]. It verifies a logout token (OpenID Connect Back-Channel Logout,
// section 2.6).
func (o *OIDC) ReadSignOut(
	ctx context.Context, visit gamclient.Visit, request *http.Request,
) (gamclient.RemoteSignOut, error) {
	d, err := o.discovered.get(ctx, o.source(visit), false)
	if err != nil {
		return gamclient.RemoteSignOut{}, err
	}
	raw := request.PostForm.Get("logout_token")
	token, err := o.verifier(d).VerifyLogout(ctx, raw)
	if err != nil {
		return gamclient.RemoteSignOut{}, gamclient.ErrInvalidInput.Because("the logout token is refused: %.500v",
			secrets.Error(err, raw))
	}
	signOut := gamclient.RemoteSignOut{Subject: token.Subject, MessageID: token.TokenID, Expires: token.Expiry}
	if token.SessionID != "" {
		signOut.Sessions = []string{token.SessionID}
	}
	return signOut, nil
}
