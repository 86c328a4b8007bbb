package remote

import (
	"context"
	"net/http"
	"regexp"
	"strings"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/gamclient"
)

// OAuth2 is a [gamclient.RedirectProvider] that uses the code flow with PKCE, and then reads a JSON user info.
type OAuth2 struct {
	ClientID     string
	ClientSecret string
	AuthorizeURL string
	TokenURL     string
	UserInfoURL  string
	Scopes       []string
	// BasicAuth sends the client's secret in a header rather than in the form.
	BasicAuth bool
	// NoPKCE is for a provider that refuses its parameters.
	NoPKCE bool
	Fields Fields
	// Require is optional.
	Require *Requirements
	// HTTPClient is optional.
	HTTPClient *http.Client
}

// apiVersion is the part of an address such as Facebook's /v22.0/me, which changes while the people stay the same.
var apiVersion = regexp.MustCompile(`/v\d+(\.\d+)?/`)

// ProviderName implements [gamclient.NamedProvider]. It is the address that tells who a person is, less its query and
// version.
func (o *OAuth2) ProviderName() string {
	address, _, _ := strings.Cut(o.UserInfoURL, "?")
	return apiVersion.ReplaceAllString(address, "/")
}

// Google returns the settings for [gamclient.KindGoogle], less the client's id and secret.
func Google() OAuth2 {
	return OAuth2{
		AuthorizeURL: "https://accounts.google.com/o/oauth2/v2/auth",
		TokenURL:     "https://oauth2.googleapis.com/token",
		UserInfoURL:  "https://openidconnect.googleapis.com/v1/userinfo",
		Scopes:       []string{"openid", "email", "profile"},
		Fields:       OpenID(),
	}
}

// Facebook returns the settings for [gamclient.KindFacebook], less the client's id and secret.
func Facebook() OAuth2 {
	return OAuth2{
		AuthorizeURL: "https://www.facebook.com/v22.0/dialog/oauth",
		TokenURL:     "https://graph.facebook.com/v22.0/oauth/access_token",
		UserInfoURL:  "https://graph.facebook.com/v22.0/me?fields=id,email,first_name,last_name",
		Scopes:       []string{"public_profile", "email"},
		NoPKCE:       true, // Meta documents it only with the scope openid, and as being in testing.
		Fields:       Fields{ExternalID: "id", Email: "email", FirstName: "first_name", LastName: "last_name"},
	}
}

// Twitter returns the settings for [gamclient.KindTwitter], less the client's id and secret.
func Twitter() OAuth2 {
	return OAuth2{
		AuthorizeURL: "https://x.com/i/oauth2/authorize",
		TokenURL:     "https://api.x.com/2/oauth2/token",
		UserInfoURL:  "https://api.x.com/2/users/me?user.fields=confirmed_email,profile_image_url",
		Scopes:       []string{"tweet.read", "users.read", "users.email"},
		BasicAuth:    true,
		Fields: Fields{
			ExternalID: "data.id", Username: "data.username", Email: "data.confirmed_email",
			FirstName: "data.name", URLImage: "data.profile_image_url",
		},
	}
}

func (o *OAuth2) config(callback string) oauth2.Config {
	style := oauth2.AuthStyleInParams // Never detected, since that spends the code on a first try.
	if o.BasicAuth {
		style = oauth2.AuthStyleInHeader
	}
	return oauth2.Config{
		ClientID: o.ClientID, ClientSecret: o.ClientSecret, RedirectURL: callback, Scopes: o.Scopes,
		Endpoint: oauth2.Endpoint{AuthURL: o.AuthorizeURL, TokenURL: o.TokenURL, AuthStyle: style},
	}
}

// AuthorizationURL implements [gamclient.RedirectProvider].
func (o *OAuth2) AuthorizationURL(callback, state, verifier string) string {
	config := o.config(callback)
	if o.NoPKCE {
		return config.AuthCodeURL(state)
	}
	return config.AuthCodeURL(state, oauth2.S256ChallengeOption(verifier))
}

// IdentifyCode implements [gamclient.RedirectProvider].
func (o *OAuth2) IdentifyCode(ctx context.Context, callback, code, verifier string) (gamclient.Identity, error) {
	token, err := o.exchange(ctx, callback, code, verifier)
	if err != nil {
		return gamclient.Identity{}, err
	}
	info, err := o.userInfo(ctx, token.AccessToken)
	if err != nil {
		return gamclient.Identity{}, err
	}
	identity := o.Fields.read(info)
	return identity, o.Require.checkJSON(identity, o.Fields, info)
}
