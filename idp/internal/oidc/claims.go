package oidc

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/text/language"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp/internal/flow"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity/access"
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

// releasedScopes returns the grant's scopes, less those that have left the application's settings.
func releasedScopes(i flow.Issued) []string {
	return slices.DeleteFunc(slices.Clone(i.Grant.Scopes), func(scope string) bool {
		return !slices.Contains(i.App.Scopes, scope)
	})
}

// claimsOf renames GAM's user info, which has only what access.Releases gives for the scopes.
func (d *Dialect) claimsOf(ctx context.Context, i flow.Issued) (personClaims, error) {
	rules := i.App.Application
	rules.Scopes = access.InGAMsTerms(releasedScopes(i))
	info, err := d.Repository.UserInfo(ctx, rules, i.Session, rules.Scopes)
	claims := personClaims{
		Subject: i.App.UserID(i.Session.User), Username: textOf(info.Username), Nickname: textOf(info.Username),
		GivenName: textOf(info.FirstName), FamilyName: textOf(info.LastName),
		Name:    strings.TrimSpace(textOf(info.FirstName) + " " + textOf(info.LastName)),
		Picture: textOf(info.URLImage), Profile: textOf(info.URLProfile), Timezone: textOf(info.Timezone),
		Gender: map[string]string{"F": "female", "M": "male"}[textOf(info.Gender)],
		Email:  textOf(info.Email), Phone: textOf(info.Phone), Roles: info.Roles,
		Address: postalAddress{textOf(info.Address), textOf(info.City), textOf(info.State), textOf(info.PostCode)},
	}
	if birthday := textOf(info.Birthday); !strings.HasPrefix(birthday, "0000") {
		claims.Birthdate = birthday
	}
	if tag, err := language.Parse(textOf(info.Language)); err == nil {
		claims.Locale = tag.String() // GAM's spa is es in BCP 47.
	}
	if claims.Email != "" {
		claims.EmailVerified = info.VerifiedEmail
	}
	return claims, err
}

// withOwnClaims returns the JSON of the standard claims, followed by those that the application's settings add.
func withOwnClaims[Claims personClaims | idClaims](standard Claims, i flow.Issued) json.RawMessage {
	text, _ := json.Marshal(standard) // These types hold nothing that can fail to encode.
	text, scopes := bytes.TrimSuffix(text, []byte("}")), releasedScopes(i)
	for _, claim := range i.App.Claims {
		scope := access.ScopeOfOwnClaim(claim.Name)
		if value := valueOf(claim, i.Session.User); value != nil && slices.Contains(scopes, scope) {
			name, _ := json.Marshal(claim.Name)
			text = fmt.Appendf(text, ",%s:%s", name, value)
		}
	}
	return append(text, '}')
}

// valueOf returns nil for an attribute that the user lacks. The claim groups is always a list.
func valueOf(claim flow.Claim, user gamclient.User) (value json.RawMessage) {
	values := []string{}
	attribute, has := generic.Find(user.Attributes, func(a contract.Attribute) bool {
		return strings.EqualFold(a.ID, claim.Attribute)
	})
	switch {
	case claim.Attribute == "":
		for _, role := range user.Roles {
			values = append(values, role.ExternalID)
		}
	case !has:
		return nil
	case attribute.IsMultiValue:
		for _, each := range attribute.MultiValues {
			values = append(values, each.Value)
		}
	case claim.Name == access.ScopeGroups:
		values = append(values, attribute.Value)
	default:
		value, _ = json.Marshal(attribute.Value)
		return value
	}
	value, _ = json.Marshal(slices.DeleteFunc(values, func(text string) bool { return text == "" }))
	return value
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
		sendJSON(w, http.StatusOK, withOwnClaims(claims, held))
	}
	return err
}
