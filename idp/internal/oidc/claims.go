package oidc

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/base/generic"
)

// personClaims leave out what is empty, and what is outside the scopes.
type personClaims struct {
	Subject    string `json:"sub"`
	Name       string `json:"name,omitempty"`
	GivenName  string `json:"given_name,omitempty"`
	FamilyName string `json:"family_name,omitempty"`
	Username   string `json:"preferred_username,omitempty"`
	// Nickname is what GAM names a user by.
	Nickname      string        `json:"nickname,omitempty"`
	Birthdate     string        `json:"birthdate,omitempty"`
	Gender        string        `json:"gender,omitempty"`
	Picture       string        `json:"picture,omitempty"`
	Profile       string        `json:"profile,omitempty"`
	Locale        string        `json:"locale,omitempty"`
	Timezone      string        `json:"zoneinfo,omitempty"`
	Email         string        `json:"email,omitempty"`
	EmailVerified *bool         `json:"email_verified,omitempty"`
	Phone         string        `json:"phone_number,omitempty"`
	Address       postalAddress `json:"address,omitzero"`
	Roles         []string      `json:"roles,omitzero"`
}

type postalAddress struct {
	Street   string `json:"street_address,omitempty"`
	City     string `json:"locality,omitempty"`
	Region   string `json:"region,omitempty"`
	PostCode string `json:"postal_code,omitempty"`
}

func textOf(value *string) string { return generic.ValueOr(value, "") }

// claimsOf starts from GAM's user info, so that what is withheld there is withheld here.
func (d *Dialect) claimsOf(ctx context.Context, i flow.Issued) (personClaims, error) {
	rules := i.App.Application
	rules.Scopes = gamclient.Scopes{gamclient.ScopeUserData, gamclient.ScopeRoles}
	info, err := d.Repository.UserInfo(ctx, rules, i.Session, rules.Scopes)
	// A scope that has left the application's settings releases nothing more.
	has := func(scope string) bool {
		return slices.Contains(i.Grant.Scopes, scope) && slices.Contains(i.App.Scopes, scope)
	}
	claims := personClaims{Subject: i.App.UserID(i.Session.User)}
	if has("profile") {
		claims.GivenName, claims.FamilyName = textOf(info.FirstName), textOf(info.LastName)
		claims.Name = strings.TrimSpace(claims.GivenName + " " + claims.FamilyName)
		claims.Username, claims.Nickname = textOf(info.Username), textOf(info.Username)
		claims.Picture, claims.Profile = textOf(info.URLImage), textOf(info.URLProfile)
		claims.Locale, claims.Timezone = textOf(info.Language), textOf(info.Timezone)
		claims.Gender = map[string]string{"F": "female", "M": "male"}[textOf(info.Gender)]
		if birthday := textOf(info.Birthday); !strings.HasPrefix(birthday, "0000") {
			claims.Birthdate = birthday
		}
	}
	if has("email") && textOf(info.Email) != "" {
		claims.Email, claims.EmailVerified = textOf(info.Email), info.VerifiedEmail
	}
	if has("phone") {
		claims.Phone = textOf(info.Phone)
	}
	if has("address") {
		claims.Address = postalAddress{textOf(info.Address), textOf(info.City), textOf(info.State), textOf(info.PostCode)}
	}
	if has("roles") {
		claims.Roles = info.Roles
	}
	return claims, err
}

// ServeUserInfo sends the claims of a token's user (OpenID Connect Core, section 5.3).
func (d *Dialect) ServeUserInfo(w http.ResponseWriter, r *http.Request) error {
	held, err := d.HolderOf(r, flow.AccessToken(r), nil)
	if err != nil {
		return err
	}
	if !flow.IsOpenID(held.Grant) || !held.App.UsesOpenID() {
		return gamclient.ErrScopeInvalid.Because("%w", namedError{"insufficient_scope", "the token lacks the scope openid"})
	}
	claims, err := d.claimsOf(r.Context(), held)
	if err == nil {
		sendJSON(w, http.StatusOK, claims)
	}
	return err
}
