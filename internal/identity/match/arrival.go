package gamclient

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
)

// Identity is a person as a provider describes them.
type Identity struct {
	// GUID is used only by KindGAMRemote.
	GUID       string
	ExternalID string
	// Name is empty if the provider's user name is not mapped.
	Name  string
	Email string
	// EmailUnverified is set if the provider says so. Such an email never matches a user.
	EmailUnverified bool
	FirstName       string
	LastName        string
	Properties      []contract.Property
	Attributes      []contract.Attribute
	// Roles holds external ids.
	Roles           []string
	ApplicationData string
	// Authenticated is when the provider last checked the person, if it says.
	Authenticated time.Time
	// SignOutHint is what a [SignOutForwarder] needs to end this session at the provider. It may be a token.
	SignOutHint string
}

func identityOf(result contract.Result) Identity {
	user := result.User
	return Identity{
		ExternalID: user.Code, Name: user.Property(contract.PropertyName), Email: user.Email,
		FirstName: user.FirstName, LastName: user.LastName, Properties: user.Properties, Attributes: user.Attributes,
		Roles: user.Roles, ApplicationData: result.ApplicationData,
	}
}

// says reports whether a yes-or-no property is true. GAM ignores the letter case of its id.
func (i Identity) says(id contract.PropertyID) bool {
	return slices.ContainsFunc(i.Properties, func(property contract.Property) bool {
		yes, _ := strconv.ParseBool(strings.ToLower(strings.TrimSpace(property.Value)))
		return yes && strings.EqualFold(strings.TrimSpace(string(property.ID)), string(id))
	})
}

// arrival is a person whom one authentication type vouches for. The Identity is as the source spells it.
type arrival struct {
	Identity
	through AuthenticationType
	// typedName or typedEmail is what the person typed, for an external type.
	typedName, typedEmail string
	parameters            []contract.Parameter
	// account is what their failed logins are counted against.
	account string
}

var emailPattern = regexp.MustCompile(`^[^@\s\\]+@[^@\s]+\.[^@\s]+$`)

func isEmail(text string) bool { return emailPattern.MatchString(text) }

// arrive refuses an identity that could not be recognised next time. login is empty for a redirect.
func (c Config) arrive(t AuthenticationType, identity Identity, login contract.Login) (arrival, error) {
	a := arrival{Identity: identity, through: t, parameters: login.Parameters}
	a.Name, a.Email = strings.TrimSpace(a.Name), strings.TrimSpace(a.Email)
	switch {
	case !t.isExternal():
	case c.Identification != ByName && isEmail(login.Name):
		a.typedEmail = login.Name
	default:
		a.typedName = login.Name
	}
	if strings.TrimSpace(a.ExternalID) == "" {
		a.ExternalID = ""
	}
	if a.GUID = ""; t.Kind == KindGAMRemote && identity.GUID != "" {
		parsed, err := uuid.Parse(identity.GUID)
		if err != nil || parsed == uuid.Nil {
			return a, ErrIdentificationNotValid.Because("the provider's guid %.60q is not one", identity.GUID)
		}
		a.GUID = parsed.String()
	}
	switch {
	case a.id() != "", t.isExternal() && !t.MatchIDOnly:
	case t.Kind == KindGAMRemote && a.matchingEmail() != "" && !t.MatchIDOnly:
	case t.Kind == KindGAMRemote && a.Name != "":
		a.ExternalID = "name:" + a.Name // The scope user_username alone. The prefix keeps it from being someone's real id.
	default:
		return a, ErrIdentificationNotValid.Because("the provider of %s sent no id for the user", t.Name)
	}
	return a, checkKeys(a.ExternalID)
}

// id is what the person's link holds.
func (a arrival) id() string { return cmp.Or(a.GUID, a.ExternalID) }

func (a arrival) typed() string { return cmp.Or(a.typedName, a.typedEmail) }

// check refuses what cannot be stored.
func (a arrival) check() error {
	if len(a.ApplicationData) > contract.MaxApplicationDataBytes {
		return ErrServiceFailed.Because("ApplicationData is larger than %d bytes", contract.MaxApplicationDataBytes)
	}
	return checkKeys(a.Name, a.Email, a.typed())
}

// A lenient source takes jose for its user josé, which says nothing of who jose is here. So typed text matches a
// user only where the source has returned nothing in its place.

func (a arrival) matchingName() string {
	if a.through.isDirect() {
		return a.userName("")
	}
	if a.typedEmail != "" {
		return cmp.Or(a.Name, a.matchingEmail())
	}
	return cmp.Or(a.Name, a.typedName)
}

func (a arrival) matchingEmail() string {
	switch {
	case a.EmailUnverified:
		return ""
	case a.Email != "", a.isNamedOtherwise():
		return a.Email
	}
	return a.typedEmail
}

// isNamedOtherwise reports that the source has returned a name in place of a typed email.
func (a arrival) isNamedOtherwise() bool {
	return a.Name != "" && !sameKey(a.Name, a.typedEmail) && (a.through.isDirect() || isEmail(a.Name))
}
