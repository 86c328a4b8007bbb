package gamclient

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/generic"
)

// The scopes that release a whole part of the user info. user_KEY releases
// one key of the basic profile, and user_ID the attribute with that id.
const (
	ScopeUserData          = "gam_user_data"
	ScopeAttributes        = "gam_user_additional_data"
	ScopeRoles             = "gam_user_roles"
	ScopeInitialProperties = "session_initial_prop"
	ScopeApplicationData   = "session_application_data"
	ScopeFullControl       = "fullcontrol"
)

const maxScopes = 100

var scopeAliases = map[string]string{
	"gam_session_initial_prop": ScopeInitialProperties,
	"session_app_data":         ScopeApplicationData,
	"gam_session_app_data":     ScopeApplicationData,
	"user_mail":                "user_email",
	"user_custominfo":          "user_CustomInfo",
}

// singleKey is what may follow user_. It is narrow because scopes travel in headers.
var singleKey = regexp.MustCompile(`^[\pL\pN_.-]+$`)

// part is a fifth of fullcontrol, with the error for asking in vain.
type part struct {
	scope      string
	notAllowed Code
}

var parts = []part{
	{ScopeUserData, ErrScopeInvalid},
	{ScopeAttributes, ErrAttributesNotAllowed},
	{ScopeRoles, ErrRolesNotAllowed},
	{ScopeInitialProperties, ErrInitialPropertiesNotAllowed},
	{ScopeApplicationData, ErrApplicationDataNotAllowed},
}

// Scopes is a list of scopes, spelled as they were asked for.
type Scopes []string

var encodedPlus = strings.NewReplacer("%2B", "+", "%2b", "+")

// ParseScopes splits on "+", and on the space that form decoding makes of it.
// It also splits on %2B, since GAMRemoteREST encodes its scopes twice.
func ParseScopes(text string) Scopes {
	text = encodedPlus.Replace(text)
	return strings.FieldsFunc(text, func(r rune) bool { return r == '+' || r == ' ' })
}

// String joins with "+", as GAM does.
func (s Scopes) String() string { return strings.Join(s, "+") }

// Check returns nil if s releases everything that wanted does, and else GAM's error for the first excess.
func (s Scopes) Check(wanted Scopes) error {
	if len(wanted) > maxScopes {
		return ErrScopeInvalid.Because("there are more than %d scopes", maxScopes)
	}
	held := s.expand()
	for _, scope := range wanted.expand() {
		whole := wholeOf(scope)
		asked, known := generic.Find(parts, func(p part) bool { return p.scope == whole })
		if !known {
			return ErrScopeInvalid.Because("there is no scope %.60q", scope)
		}
		if !held.releases(scope) {
			return asked.notAllowed.Because("the scope %.70q is not allowed", scope)
		}
	}
	return nil
}

// IdentifiesUser reports whether s releases something that GAMRemote can tell users apart by.
func (s Scopes) IdentifiesUser() bool {
	return slices.ContainsFunc([]string{"user_guid", "user_email", "user_username", "user_external_id"},
		s.expand().releases)
}

// expanded holds canonical names, and the parts in place of fullcontrol.
type expanded []string

func (s Scopes) expand() expanded {
	var scopes expanded
	for _, scope := range s {
		if canonical, isAlias := scopeAliases[scope]; isAlias {
			scope = canonical
		}
		if scope != ScopeFullControl {
			scopes = append(scopes, scope)
			continue
		}
		for _, part := range parts {
			scopes = append(scopes, part.scope)
		}
	}
	return scopes
}

func (e expanded) releases(scope string) bool {
	return slices.Contains(e, scope) || slices.Contains(e, wholeOf(scope))
}

// wholeOf returns the part that a single key or attribute belongs to, and any other scope as it is.
func wholeOf(scope string) string {
	key, isSingle := strings.CutPrefix(scope, "user_")
	switch {
	case !isSingle || utf8.RuneCountInString(key) > contract.MaxIDLength || !singleKey.MatchString(key):
		return scope
	case key == "verified_email" || slices.ContainsFunc(profileKeys, func(k profileKey) bool { return k.name == key }):
		return ScopeUserData
	}
	return ScopeAttributes
}
