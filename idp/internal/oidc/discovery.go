package oidc

import (
	"net/http"
	"strings"

	"github.com/gambridge/gambridge/internal/identity/access"
)

type discovery struct {
	Issuer            string   `json:"issuer"`
	Authorization     string   `json:"authorization_endpoint"`
	Token             string   `json:"token_endpoint"`
	UserInfo          string   `json:"userinfo_endpoint"`
	Keys              string   `json:"jwks_uri"`
	EndSession        string   `json:"end_session_endpoint"`
	Introspection     string   `json:"introspection_endpoint"`
	Revocation        string   `json:"revocation_endpoint"`
	IntrospectionAuth []string `json:"introspection_endpoint_auth_methods_supported"`
	RevocationAuth    []string `json:"revocation_endpoint_auth_methods_supported"`
	Scopes            []string `json:"scopes_supported"`
	ResponseTypes     []string `json:"response_types_supported"`
	ResponseModes     []string `json:"response_modes_supported"`
	GrantTypes        []string `json:"grant_types_supported"`
	SubjectTypes      []string `json:"subject_types_supported"`
	Algorithms        []string `json:"id_token_signing_alg_values_supported"`
	ClientAuth        []string `json:"token_endpoint_auth_methods_supported"`
	ChallengeMethods  []string `json:"code_challenge_methods_supported"`
	Claims            []string `json:"claims_supported"`
	RequestURI        bool     `json:"request_uri_parameter_supported"`
	SendsIssuer       bool     `json:"authorization_response_iss_parameter_supported"`
	BackChannel       bool     `json:"backchannel_logout_supported"`
	BackChannelSID    bool     `json:"backchannel_logout_session_supported"`
}

// ServeDiscovery describes the provider (OpenID Connect Discovery, section 3).
func (d *Dialect) ServeDiscovery(w http.ResponseWriter, _ *http.Request) {
	at, words := d.Base+"/oidc/", strings.Fields
	const withSecret = "client_secret_basic client_secret_post"
	document := discovery{
		Issuer: d.URL, Authorization: at + "authorize", Token: at + "token", UserInfo: at + "userinfo",
		Keys: at + "keys", EndSession: at + "logout", Introspection: at + "introspect", Revocation: at + "revoke",
		ResponseTypes: words("code"), ResponseModes: words("query form_post"),
		GrantTypes:   words("authorization_code refresh_token client_credentials"),
		SubjectTypes: words("public pairwise"), Algorithms: words("RS256"), ChallengeMethods: words("S256"),
		ClientAuth: words(withSecret + " none"), RevocationAuth: words(withSecret + " none"),
		IntrospectionAuth: words(withSecret), Claims: words("auth_time amr sid " + access.ScopeGroups),
		SendsIssuer: true, BackChannel: true, BackChannelSID: true,
	}
	for _, release := range access.Releases {
		document.Scopes = append(document.Scopes, release.Scope)
		document.Claims = append(document.Claims, words(release.Claims)...)
	}
	sendJSON(w, http.StatusOK, document)
}
