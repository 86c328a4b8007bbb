package idp

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
)

const scopeOpenID = "openid"

// openIDScopes are those that an application's settings may hold. offline_access changes nothing.
var openIDScopes = []string{scopeOpenID, "profile", "email", "roles", "phone", "address", "offline_access"}

// gam returns the application as GAM's routes see it, without OpenID Connect's scopes.
func (app Application) gam() gamclient.Application {
	rules := app.Application
	rules.Scopes = slices.DeleteFunc(slices.Clone(app.Scopes), func(scope string) bool {
		return slices.Contains(openIDScopes, scope)
	})
	return rules
}

func (app Application) usesOpenID() bool { return slices.Contains(app.Scopes, scopeOpenID) }

func isOpenID(grant gamclient.Grant) bool { return slices.Contains(grant.Scopes, scopeOpenID) }

func (p *Provider) routeOpenID() {
	p.routes.HandleFunc("GET "+p.discoveryPath, p.serveDiscovery)
	p.route("GET", "/oidc/keys", p.serveKeys, sendStandardError)
	p.route("POST", "/oidc/token", p.serveOpenIDToken, sendStandardError)
	for _, method := range []string{"GET", "POST"} {
		p.route(method, "/oidc/authorize", p.serveAuthorize, p.sendErrorPage)
		p.route(method, "/oidc/userinfo", p.serveClaims, sendStandardError)
		p.route(method, "/oidc/logout", p.serveEndSession, p.sendErrorPage)
	}
}

type discovery struct {
	Issuer           string   `json:"issuer"`
	Authorization    string   `json:"authorization_endpoint"`
	Token            string   `json:"token_endpoint"`
	UserInfo         string   `json:"userinfo_endpoint"`
	Keys             string   `json:"jwks_uri"`
	EndSession       string   `json:"end_session_endpoint"`
	Scopes           []string `json:"scopes_supported"`
	ResponseTypes    []string `json:"response_types_supported"`
	ResponseModes    []string `json:"response_modes_supported"`
	GrantTypes       []string `json:"grant_types_supported"`
	SubjectTypes     []string `json:"subject_types_supported"`
	Algorithms       []string `json:"id_token_signing_alg_values_supported"`
	ClientAuth       []string `json:"token_endpoint_auth_methods_supported"`
	ChallengeMethods []string `json:"code_challenge_methods_supported"`
	Claims           []string `json:"claims_supported"`
	RequestURI       bool     `json:"request_uri_parameter_supported"`
	SendsIssuer      bool     `json:"authorization_response_iss_parameter_supported"`
	BackChannel      bool     `json:"backchannel_logout_supported"`
	BackChannelSID   bool     `json:"backchannel_logout_session_supported"`
}

func (p *Provider) serveDiscovery(w http.ResponseWriter, _ *http.Request) {
	at, words := p.base+"/oidc/", strings.Fields
	sendJSON(w, http.StatusOK, discovery{
		Issuer: p.config.URL, Authorization: at + "authorize", Token: at + "token", UserInfo: at + "userinfo",
		Keys: at + "keys", EndSession: at + "logout", Scopes: openIDScopes,
		ResponseTypes: words("code"), ResponseModes: words("query"), GrantTypes: words("authorization_code refresh_token"),
		SubjectTypes: words("public pairwise"), Algorithms: words("RS256"),
		ClientAuth: words("client_secret_basic client_secret_post"), ChallengeMethods: words("S256"),
		Claims: words("sub auth_time amr sid name given_name family_name preferred_username nickname birthdate gender " +
			"picture profile locale zoneinfo email email_verified phone_number address roles"),
		SendsIssuer: true, BackChannel: true, BackChannelSID: true,
	})
}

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
	switch failure.Code {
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

func sendStandardError(w http.ResponseWriter, _ *http.Request, failure *gamclient.Error) {
	name, status := standardError(failure), httpStatus(failure.Code)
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
