package remote

import (
	"bytes"
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/contract"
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
	Fields    Fields
	// HTTPClient is optional.
	HTTPClient *http.Client
}

// Fields are GAM's tags: where each fact stands in the user info. A dot goes
// one object deeper, as in data.id. An empty tag is not mapped.
type Fields struct {
	ExternalID string
	Username   string
	Email      string
	// EmailVerified, if mapped, must be true for the email to match a user.
	EmailVerified string
	FirstName     string
	LastName      string
	// Roles is a list of external ids.
	Roles    string
	URLImage string
}

// OpenID returns the standard claims of OpenID Connect, with the user name unmapped.
func OpenID() Fields {
	return Fields{ExternalID: "sub", Email: "email", EmailVerified: "email_verified", FirstName: "given_name", LastName: "family_name", URLImage: "picture"}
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
		Fields:       Fields{ExternalID: "data.id", Username: "data.username", Email: "data.confirmed_email", FirstName: "data.name", URLImage: "data.profile_image_url"},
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
	return config.AuthCodeURL(state, oauth2.S256ChallengeOption(verifier))
}

// IdentifyCode implements [gamclient.RedirectProvider].
func (o *OAuth2) IdentifyCode(ctx context.Context, callback, code, verifier string) (gamclient.Identity, error) {
	token, err := o.exchange(ctx, callback, code, verifier)
	if err != nil {
		return gamclient.Identity{}, err
	}
	info, err := o.userInfo(ctx, token)
	if err != nil {
		return gamclient.Identity{}, err
	}
	text := func(tag string) string { return scalar(lookUp(info, tag)) }
	verified := strings.ToLower(text(o.Fields.EmailVerified))
	identity := gamclient.Identity{
		ExternalID: text(o.Fields.ExternalID), Name: text(o.Fields.Username), FirstName: text(o.Fields.FirstName), LastName: text(o.Fields.LastName),
		Email: text(o.Fields.Email), EmailUnverified: o.Fields.EmailVerified != "" && verified != "true" && verified != "1",
	}
	if image := text(o.Fields.URLImage); image != "" {
		identity.Properties = []contract.Property{{ID: contract.PropertyURLImage, Value: image}}
	}
	roles := []json.RawMessage{lookUp(info, o.Fields.Roles)}
	if bytes.HasPrefix(roles[0], []byte("[")) {
		_ = json.Unmarshal(bytes.Clone(roles[0]), &roles) // lookUp has seen that it is valid.
	}
	for _, role := range roles {
		if id := scalar(role); id != "" {
			identity.Roles = append(identity.Roles, id)
		}
	}
	return identity, nil
}

// lookUp tries the whole tag as one key first, because claims are often named by a URL, which has dots.
func lookUp(document json.RawMessage, tag string) json.RawMessage {
	var object map[string]json.RawMessage
	if tag == "" || json.Unmarshal(document, &object) != nil {
		return nil
	}
	if value, found := object[tag]; found {
		return value
	}
	first, rest, _ := strings.Cut(tag, ".")
	return lookUp(object[first], rest)
}

// scalar keeps a number's own digits: as a float, two long ids could become one.
func scalar(value json.RawMessage) string {
	var text string
	if len(value) == 0 || json.Unmarshal(value, &text) == nil || value[0] == '{' || value[0] == '[' {
		return text
	}
	return string(value)
}
