package remote

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/secrets"
	"github.com/gambridge/gambridge/internal/gam/gamoauth"
)

// gamUserUnknown is what a running GAM sends, where its documentation has 8.
const gamUserUnknown = 18

// aboutTheUser maps the provider's refusals that hold here too. Any other is a fault in the settings.
var aboutTheUser = map[gamclient.Code]gamclient.Code{
	gamUserUnknown:                       gamclient.ErrUserUnknown,
	gamclient.ErrUserUnknown:             gamclient.ErrUserUnknown,
	gamclient.ErrIdentificationNotValid:  gamclient.ErrIdentificationNotValid,
	gamclient.ErrUserInactive:            gamclient.ErrUserInactive,
	gamclient.ErrUserBlocked:             gamclient.ErrUserBlocked,
	gamclient.ErrWrongCredentials:        gamclient.ErrWrongCredentials,
	gamclient.ErrPasswordMustChange:      gamclient.ErrPasswordMustChange,
	gamclient.ErrPasswordExpired:         gamclient.ErrPasswordExpired,
	gamclient.ErrChangePasswordElsewhere: gamclient.ErrPasswordExpired,
}

var errUnexpectedlyEncrypted = gamclient.ErrServiceFailed.Because(
	"the provider's answer is encrypted; give this type the application's encryption_key")

// ask returns the JSON of a reply with HTTP 200. sent is a secret that an error must not repeat.
func (g *GAM) ask(ctx context.Context, request call, sent string) ([]byte, error) {
	status, body, err := request.send(ctx, g.HTTPClient)
	switch {
	case err != nil:
		return nil, err
	case status != http.StatusOK:
		code, message := gamoauth.ReadError(body)
		return nil, refusal(request.route, status, code,
			secrets.Screen(message, sent, g.ClientSecret, request.form.Get("key")))
	case json.Valid(body):
		return body, nil
	case !isBase64(body):
		return nil, failure(request.route, status, "the reply is not JSON")
	case g.Key == nil:
		return nil, errUnexpectedlyEncrypted
	}
	plain, err := g.Key.Decrypt(string(body))
	if err != nil {
		return nil, failure(request.route, status, "the reply cannot be read: "+err.Error())
	}
	return []byte(plain), nil
}

func isBase64(body []byte) bool {
	raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(body)))
	return err == nil && len(raw) > 0
}

// refusal turns the provider's error into ours. message must have been screened for secrets.
func refusal(route string, status, code int, message string) error {
	if ours, holds := aboutTheUser[gamclient.Code(code)]; holds {
		return ours.Because("the provider refused the login with its error %d", code)
	}
	if code == int(gamclient.ErrSecondFactorNeeded) || code == int(gamclient.ErrMustEnrol) {
		message = "this person needs a second factor there, which only gam_remote can ask for"
	}
	if code != 0 {
		message = fmt.Sprintf("its error %d: %s", code, message)
	}
	return failure(route, status, message)
}
