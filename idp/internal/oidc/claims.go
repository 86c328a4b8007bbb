package idp

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/gamclient"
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

func textOf(value *string) string {
	if value == nil {
		return ""
	}
	return *value
}

// claimsOf starts from GAM's user info, so that what is withheld there is withheld here.
func (p *Provider) claimsOf(ctx context.Context, i issued) (personClaims, error) {
	rules := i.app.Application
	rules.Scopes = gamclient.Scopes{gamclient.ScopeUserData, gamclient.ScopeRoles}
	info, err := p.repository.UserInfo(ctx, rules, i.session, rules.Scopes)
	// A scope that has left the application's settings releases nothing more.
	has := func(scope string) bool {
		return slices.Contains(i.grant.Scopes, scope) && slices.Contains(i.app.Scopes, scope)
	}
	claims := personClaims{Subject: i.app.UserID(i.session.User)}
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

func (p *Provider) serveClaims(w http.ResponseWriter, r *http.Request) error {
	held, err := p.holderOf(r, accessToken(r), nil)
	if err != nil {
		return err
	}
	if !isOpenID(held.grant) || !held.app.usesOpenID() {
		return gamclient.ErrScopeInvalid.Because("%w", namedError{"insufficient_scope", "the token lacks the scope openid"})
	}
	claims, err := p.claimsOf(r.Context(), held)
	if err == nil {
		sendJSON(w, http.StatusOK, claims)
	}
	return err
}
