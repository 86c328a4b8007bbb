// Package client is a Go application's side of the provider: the settings for
// golang.org/x/oauth2, middleware that checks tokens, and the sign-out callback.
//
//	app := &client.App{ProviderURL: "https://sso.example", ClientID: "shop", ClientSecret: secret}
//	http.Handle("/api/", app.Require("gam_user_roles")(api))
//	http.Handle("/oauth/gam/signout", app.SignOutHandler(forgetToken))
package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

const defaultTimeout = 15 * time.Second

// App is an application that is registered at a provider.
type App struct {
	// ProviderURL is the provider's base, before /oauth/gam.
	ProviderURL  string
	ClientID     string
	ClientSecret string
	// Key is the application's encryption key at the provider, if it has one.
	Key *contract.Key
	// HTTPClient is optional.
	HTTPClient *http.Client
}

func (a *App) route(name string) string {
	return strings.TrimSuffix(a.ProviderURL, "/") + "/oauth/gam/" + name
}

// OAuth2 returns the settings for the code flow and for refreshing.
func (a *App) OAuth2(redirectURI string, scopes ...string) *oauth2.Config {
	return &oauth2.Config{
		ClientID: a.ClientID, ClientSecret: a.ClientSecret, RedirectURL: redirectURI, Scopes: scopes,
		Endpoint: oauth2.Endpoint{
			AuthURL: a.route("signin"), TokenURL: a.route("access_token"), AuthStyle: oauth2.AuthStyleInParams,
		},
	}
}

// UserInfo asks the provider about a token, every time, so that a sign-out takes effect at once.
// It fails unless the token was issued to this application and has these scopes. Its errors are [*gamclient.Error].
func (a *App) UserInfo(ctx context.Context, token string, scopes ...string) (gamclient.UserInfo, error) {
	form := url.Values{"access_token": {token}}.Encode()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, a.route("userinfo"), strings.NewReader(form))
	if err != nil {
		return gamclient.UserInfo{}, gamclient.ErrServiceFailed.Because("the provider's URL is not valid")
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := cmp.Or(a.HTTPClient, &http.Client{Timeout: defaultTimeout}).Do(request)
	if err != nil {
		return gamclient.UserInfo{}, gamclient.ErrServiceNotResponding.Because("asking the provider: %w", err)
	}
	defer response.Body.Close()
	var info gamclient.UserInfo
	text, err := contract.ReadText(response.Body, contract.MaxReplyBytes, "")
	if err == nil {
		err = json.Unmarshal(text, &info)
	}
	code, _ := gamoauth.ReadError(text)
	switch {
	case err != nil,
		response.StatusCode != http.StatusOK && (code == 0 || response.StatusCode >= http.StatusInternalServerError):
		err = gamclient.ErrServiceNotResponding.Because("the provider answered HTTP %d, without user info",
			response.StatusCode)
	case response.StatusCode != http.StatusOK:
		err = gamclient.Code(code).Because("the provider refuses the token")
	case response.Header.Get("X-OAuth-Client-Id") != url.QueryEscape(a.ClientID):
		err = gamclient.ErrTokenNotFound.Because("the provider does not say that the token is this application's")
	default:
		err = gamclient.ParseScopes(response.Header.Get("X-OAuth-Scopes")).Check(scopes)
	}
	if err != nil {
		return gamclient.UserInfo{}, err
	}
	return info, nil
}

type userKey struct{}

// User returns the user info that [App.Require] has put in a request's context.
func User(ctx context.Context) (info gamclient.UserInfo, found bool) {
	info, found = ctx.Value(userKey{}).(gamclient.UserInfo)
	return info, found
}

// Require returns middleware that lets a request through if its Authorization header holds a token that
// [App.UserInfo] accepts. Otherwise it sends GAM's error body: with 401, with 403 for a missing scope,
// or with 503 if the provider cannot be asked.
func (a *App) Require(scopes ...string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			header := r.Header.Get("Authorization")
			info, err := a.UserInfo(r.Context(), header[strings.LastIndex(header, " ")+1:], scopes...)
			if err != nil {
				code, _ := errors.AsType[gamclient.Code](err)
				refuse(w, code)
				return
			}
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, info)))
		})
	}
}

func refuse(w http.ResponseWriter, code gamclient.Code) {
	status := http.StatusForbidden
	switch code {
	case gamclient.ErrServiceNotResponding, gamclient.ErrServiceFailed:
		status = http.StatusServiceUnavailable
	case gamclient.ErrTokenNotFound, gamclient.ErrTokenExpired, gamclient.ErrTokenRevoked:
		status = http.StatusUnauthorized
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	gamoauth.SendError(w, status, int(code), code.Error())
}
