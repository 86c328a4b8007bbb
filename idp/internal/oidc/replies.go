package oidc

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
)

func sendJSON[Reply any](w http.ResponseWriter, status int, reply Reply) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(reply) // A caller that hung up cannot be told.
}

// namedError is a refusal for which the standard has a name, and GAM no code.
type namedError struct{ name, cause string }

func (e namedError) Error() string { return e.cause }

func standardError(failure *gamclient.Error) string {
	if named, is := errors.AsType[namedError](failure); is {
		return named.name
	}
	if errors.Is(failure, flow.ErrUnauthorizedClient) {
		return "unauthorized_client"
	}
	switch failure.Code {
	case gamclient.ErrNotAllowed:
		return "access_denied"
	case gamclient.ErrSecondFactorNeeded:
		return "interaction_required"
	case gamclient.ErrClientNotFound, gamclient.ErrWrongClientSecret:
		return "invalid_client"
	case gamclient.ErrCodeNotFound, gamclient.ErrCallbackMismatch,
		gamclient.ErrBadRefreshToken, gamclient.ErrTokenNotRenewable:
		return "invalid_grant"
	case gamclient.ErrTokenNotFound, gamclient.ErrTokenExpired, gamclient.ErrTokenRevoked:
		return "invalid_token"
	case gamclient.ErrBadGrantType:
		return "unsupported_grant_type"
	case gamclient.ErrScopeInvalid:
		return "invalid_scope"
	case gamclient.ErrSessionNotFound:
		return "login_required"
	case gamclient.ErrStorage, gamclient.ErrServiceNotResponding:
		return "temporarily_unavailable"
	case gamclient.ErrServiceFailed:
		return "server_error"
	}
	return "invalid_request"
}

// SendError writes a refusal as the JSON of RFC 6749, section 5.2.
func SendError(w http.ResponseWriter, _ *http.Request, failure *gamclient.Error) {
	name, status := standardError(failure), flow.HTTPStatus(failure.Code)
	switch name {
	case "invalid_client":
		status = http.StatusUnauthorized
		w.Header().Set("WWW-Authenticate", `Basic realm="gambridge"`)
	case "insufficient_scope":
		status = http.StatusForbidden
		fallthrough
	case "invalid_token":
		w.Header().Set("WWW-Authenticate", `Bearer error="`+name+`"`)
	}
	sendJSON(w, status, struct {
		Error       string `json:"error"`
		Description string `json:"error_description"`
	}{name, failure.Code.Error()})
}
