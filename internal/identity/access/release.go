package access

import (
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// Release is one of OpenID Connect's scopes. It releases what some of GAM's scopes release, under other names. So both
// protocols follow the same rules, and withhold the same values.
type Release struct {
	Scope string
	// GAMScopes and Claims are separated by spaces.
	GAMScopes, Claims string
	// IsOptional says that a request for the scope passes without it, if the application does not have it.
	IsOptional bool
}

// The scopes that have rules of their own.
const (
	scopeProfile = "profile"
	ScopeGroups  = "groups"
)

// Releases has all of OpenID Connect's scopes. An application's own claims add to groups and to profile.
var Releases = []Release{
	{Scope: store.ScopeOpenID, GAMScopes: "user_guid", Claims: "sub"},
	{
		Scope: scopeProfile,
		GAMScopes: "user_username user_first_name user_last_name user_birthday user_gender user_url_image " +
			"user_url_profile user_language user_timezone",
		Claims: "name given_name family_name preferred_username nickname birthdate gender picture profile locale zoneinfo",
	},
	{Scope: "email", GAMScopes: "user_email user_verified_email", Claims: "email email_verified"},
	{Scope: "roles", GAMScopes: "gam_user_roles", Claims: "roles"},
	{Scope: "phone", GAMScopes: "user_phone", Claims: "phone_number"},
	{Scope: "address", GAMScopes: "user_address user_city user_state user_post_code", Claims: "address"},
	{Scope: ScopeGroups, IsOptional: true},
	{Scope: "offline_access", IsOptional: true},
}

// ScopeOfOwnClaim returns the scope that releases a claim of an application's settings.
func ScopeOfOwnClaim(name string) string {
	if name == ScopeGroups {
		return ScopeGroups
	}
	return scopeProfile
}

// IsOpenIDScope reports whether [Releases] has a scope.
func IsOpenIDScope(scope string) bool {
	return slices.ContainsFunc(Releases, func(release Release) bool { return release.Scope == scope })
}

// InGAMsTerms returns GAM's scopes that release the same as the OpenID Connect scopes among these.
func InGAMsTerms(scopes []string) (gamScopes []string) {
	for _, release := range Releases {
		if slices.Contains(scopes, release.Scope) {
			gamScopes = append(gamScopes, strings.Fields(release.GAMScopes)...)
		}
	}
	return gamScopes
}

// protocolClaims say who issued a token, for whom and how. An application trusts them, so no setting may write them.
const protocolClaims = "iss aud exp iat nbf jti nonce auth_time amr acr azp sid at_hash c_hash events cnf scope " +
	"client_id phone_number_verified _claim_names _claim_sources"

// IsReservedClaim reports whether the protocol or [Releases] has a claim. Some clients ignore the letter case.
func IsReservedClaim(name string) bool {
	reserved := strings.Fields(protocolClaims)
	for _, release := range Releases {
		reserved = append(reserved, strings.Fields(release.Claims)...)
	}
	return slices.ContainsFunc(reserved, func(claim string) bool { return strings.EqualFold(claim, name) })
}
