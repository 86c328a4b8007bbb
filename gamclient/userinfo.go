package gamclient

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Application is what the repository needs to know of an application to decide what it may read.
type Application struct {
	ClientID string
	// Scopes is the most that it may ask for.
	Scopes Scopes
	// RequireScopes refuses a request that names none. Otherwise such a request gets all of Scopes.
	RequireScopes bool
	// DoNotShareUserIDs withholds the GUID, and replaces the external id with one made for this application.
	DoNotShareUserIDs bool
	// GAMRemote says that the application is a GAM, which logs in with its type GAMRemote or GAMRemoteREST.
	// Its scopes must identify the user, and it is told only what it can store without mistaking one user for another.
	GAMRemote bool
}

// GrantScopes returns the scopes that a request gets. Asking for too much fails; it is not trimmed.
func (a Application) GrantScopes(requested Scopes) (Scopes, error) {
	if len(requested) == 0 {
		if a.RequireScopes {
			return nil, ErrScopeMissing.Because("the application %s must send scope", a.ClientID)
		}
		requested = a.Scopes
	}
	if err := a.Scopes.Check(requested); err != nil {
		return nil, err
	}
	if a.GAMRemote && !requested.IdentifiesUser() {
		return nil, ErrIdentificationNotValid.Because(
			"GAMRemote needs %s, user_guid, user_email, user_username or user_external_id", ScopeUserData)
	}
	return requested, nil
}

// UserID returns the id by which this application knows a user.
func (a Application) UserID(user User) string {
	if !a.DoNotShareUserIDs {
		return user.GUID
	}
	return a.pseudonym(user)
}

func (a Application) pseudonym(user User) string {
	return store.Pseudonym(user.pseudonymSeed, user.GUID, a.ClientID)
}

// UserInfo is GAM's user info. A nil field is outside the scopes, and is left out of the JSON.
type UserInfo struct {
	GUID              *string              `json:"guid,omitzero"`
	Username          *string              `json:"username,omitzero"`
	Email             *string              `json:"email,omitzero"`
	VerifiedEmail     *bool                `json:"verified_email,omitzero"`
	FirstName         *string              `json:"first_name,omitzero"`
	LastName          *string              `json:"last_name,omitzero"`
	ExternalID        *string              `json:"external_id,omitzero"`
	Birthday          *string              `json:"birthday,omitzero"`
	Gender            *string              `json:"gender,omitzero"`
	URLImage          *string              `json:"url_image,omitzero"`
	URLProfile        *string              `json:"url_profile,omitzero"`
	Phone             *string              `json:"phone,omitzero"`
	Address           *string              `json:"address,omitzero"`
	City              *string              `json:"city,omitzero"`
	State             *string              `json:"state,omitzero"`
	PostCode          *string              `json:"post_code,omitzero"`
	Language          *string              `json:"language,omitzero"`
	Timezone          *string              `json:"timezone,omitzero"`
	CustomInfo        *string              `json:"CustomInfo,omitzero"`
	ApplicationData   *string              `json:"application_data,omitzero"`
	Attributes        []contract.Attribute `json:"attributes,omitzero"`
	Roles             []string             `json:"roles,omitzero"`
	InitialProperties []InitialProperty    `json:"initial_properties,omitzero"`
}

// profileKey is a text key of the basic profile. Its value is a property or a field of the user.
type profileKey struct {
	name     string
	field    func(*UserInfo) **string
	property contract.PropertyID
	value    func(User) string
}

var profileKeys = []profileKey{
	{name: "guid", field: func(i *UserInfo) **string { return &i.GUID }, value: func(u User) string { return u.GUID }},
	{
		name: "username", field: func(i *UserInfo) **string { return &i.Username },
		value: func(u User) string { return u.Name },
	},
	{name: "email", field: func(i *UserInfo) **string { return &i.Email }, value: func(u User) string { return u.Email }},
	{
		name: "first_name", field: func(i *UserInfo) **string { return &i.FirstName },
		value: func(u User) string { return u.FirstName },
	},
	{
		name: "last_name", field: func(i *UserInfo) **string { return &i.LastName },
		value: func(u User) string { return u.LastName },
	},
	{
		name: "external_id", field: func(i *UserInfo) **string { return &i.ExternalID },
		value: func(u User) string { return u.ExternalID },
	},
	{
		name: "CustomInfo", field: func(i *UserInfo) **string { return &i.CustomInfo },
		value: func(User) string { return "" },
	},
	{name: "birthday", field: func(i *UserInfo) **string { return &i.Birthday }, property: contract.PropertyBirthday},
	{name: "gender", field: func(i *UserInfo) **string { return &i.Gender }, property: contract.PropertyGender},
	{name: "url_image", field: func(i *UserInfo) **string { return &i.URLImage }, property: contract.PropertyURLImage},
	{
		name: "url_profile", field: func(i *UserInfo) **string { return &i.URLProfile },
		property: contract.PropertyURLProfile,
	},
	{name: "phone", field: func(i *UserInfo) **string { return &i.Phone }, property: contract.PropertyPhone},
	{name: "address", field: func(i *UserInfo) **string { return &i.Address }, property: contract.PropertyAddress},
	{name: "city", field: func(i *UserInfo) **string { return &i.City }, property: contract.PropertyCity},
	{name: "state", field: func(i *UserInfo) **string { return &i.State }, property: contract.PropertyState},
	{name: "post_code", field: func(i *UserInfo) **string { return &i.PostCode }, property: contract.PropertyPostCode},
	{name: "language", field: func(i *UserInfo) **string { return &i.Language }, property: contract.PropertyLanguage},
	{name: "timezone", field: func(i *UserInfo) **string { return &i.Timezone }, property: contract.PropertyTimezone},
}

// UserInfo returns what these scopes release of a session and its user. It reads nothing but its arguments,
// so it cannot tell that another user has the same name or email. Prefer [Repository.UserInfo].
func (a Application) UserInfo(session Session, requested Scopes) (UserInfo, error) {
	info, _, err := a.release(session, requested)
	if err == nil && a.GAMRemote {
		a.identifyToGAM(&info, session.User)
	}
	return info, err
}

func (a Application) release(session Session, requested Scopes) (info UserInfo, withheld []string, err error) {
	scopes, err := a.GrantScopes(requested)
	if err != nil {
		return UserInfo{}, nil, err
	}
	granted, user := scopes.expand(), session.User
	if a.DoNotShareUserIDs {
		if user.Name == user.ExternalID || strings.Contains(user.Name, user.GUID) {
			user.Name = a.UserID(user) // Some kinds name a user by an id.
		}
		user.ExternalID = a.UserID(user)
	}
	if !user.EmailVerified && !granted.releases("user_verified_email") {
		user.Email = "" // The application could not tell that it must not trust it.
	}
	info = profile(user, granted)
	if a.DoNotShareUserIDs {
		info.GUID = nil
	}
	if slices.ContainsFunc(granted, func(scope string) bool { return wholeOf(scope) == ScopeAttributes }) {
		info.Attributes = a.attributes(user, granted)
	}
	if granted.releases(ScopeRoles) {
		info.Roles = []string{}
		for _, role := range user.Roles {
			if role.ExternalID != "" {
				info.Roles = append(info.Roles, role.ExternalID)
			}
		}
	}
	if granted.releases(ScopeInitialProperties) {
		info.InitialProperties = append([]InitialProperty{}, session.InitialProperties...)
	}
	if granted.releases(ScopeApplicationData) {
		info.ApplicationData = &session.ApplicationData
	}
	if a.GAMRemote {
		withheld = fitForGAM(&info, session.User)
	}
	return info, withheld, nil
}

func (a Application) attributes(user User, granted expanded) []contract.Attribute {
	attributes := []contract.Attribute{}
	if a.GAMRemote {
		user.Attributes = slices.Concat(user.Attributes, user.cleared)
	}
	for _, attribute := range user.Attributes {
		// An attribute that is called email does not come with the scope user_email.
		single := "user_" + attribute.ID
		if granted.releases(ScopeAttributes) || wholeOf(single) == ScopeAttributes && granted.releases(single) {
			attribute.MultiValues = append([]contract.MultiValue{}, attribute.MultiValues...)
			attributes = append(attributes, attribute)
		}
	}
	return attributes
}

func profile(user User, granted expanded) UserInfo {
	var info UserInfo
	whole := granted.releases(ScopeUserData)
	for _, key := range profileKeys {
		switch {
		case !whole && !slices.Contains(granted, "user_"+key.name):
		case key.value != nil:
			*key.field(&info) = new(key.value(user))
		case key.property == contract.PropertyGender:
			*key.field(&info) = new(cmp.Or(user.Property(key.property), "N"))
		default:
			*key.field(&info) = new(user.Property(key.property))
		}
	}
	if granted.releases("user_verified_email") {
		info.VerifiedEmail = &user.EmailVerified
	}
	return info
}

// Identity reads another GAM's user info as an identity for [KindGAMRemote].
func (i UserInfo) Identity() Identity {
	text := func(value *string) string { return generic.ValueOr(value, "") }
	identity := Identity{
		GUID: text(i.GUID), ExternalID: text(i.ExternalID), Name: text(i.Username),
		Email: text(i.Email), EmailUnverified: !generic.ValueOr(i.VerifiedEmail, true),
		FirstName: text(i.FirstName), LastName: text(i.LastName),
		Attributes: i.Attributes, Roles: i.Roles, ApplicationData: text(i.ApplicationData),
	}
	for _, key := range profileKeys {
		if value := text(*key.field(&i)); key.property != "" && value != "" {
			identity.Properties = append(identity.Properties, contract.Property{ID: key.property, Value: value})
		}
	}
	return identity
}
