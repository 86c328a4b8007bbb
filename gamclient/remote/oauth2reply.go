package remote

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

// exchange returns the tokens for a code.
func (o *OAuth2) exchange(ctx context.Context, callback, code, verifier string) (*oauth2.Token, error) {
	var proof []oauth2.AuthCodeOption
	if !o.NoPKCE {
		proof = append(proof, oauth2.VerifierOption(verifier))
	}
	config := o.config(callback)
	token, err := config.Exchange(context.WithValue(ctx, oauth2.HTTPClient, direct(o.HTTPClient)), code, proof...)
	basic := base64.StdEncoding.EncodeToString([]byte(url.QueryEscape(o.ClientID) + ":" + url.QueryEscape(o.ClientSecret)))
	sent := []string{o.ClientSecret, basic, code, verifier}
	if refusal, refused := errors.AsType[*oauth2.RetrieveError](err); refused {
		return nil, failure("token", refusal.Response.StatusCode, secrets.Screen(reason(refusal.Body), sent...))
	}
	if err != nil {
		return nil, gamclient.ErrServiceNotResponding.Because("getting a token: %w", secrets.Error(err, sent...))
	}
	return token, nil
}

func (o *OAuth2) userInfo(ctx context.Context, token string) ([]byte, error) {
	request := call{route: "user info", address: o.UserInfoURL, bearer: token}
	status, body, err := request.send(ctx, o.HTTPClient)
	if err == nil && status != http.StatusOK {
		err = failure(request.route, status, secrets.Screen(reason(body), token))
	}
	return body, err
}

// reason finds a provider's own words: OAuth's, Facebook's and Google's, or Twitter's. Its codes are not GAM's.
func reason(body []byte) string {
	var words []string
	for _, tag := range []string{"error", "error_description", "error.code", "error.message", "title", "detail"} {
		if text := scalar(lookUp(body, tag)); text != "" {
			words = append(words, text)
		}
	}
	return strings.Join(words, ": ")
}
