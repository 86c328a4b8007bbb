// Package match finds the user of a person who logs in: by a stored link, or else by GAM's matching rules. It then
// overwrites the user with what the source says.
package match

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

// Person is what a source says about someone. It has the fields of gamclient.Identity, which explains them.
type Person struct {
	GUID, ExternalID, Name, Email  string
	EmailUnverified                bool
	FirstName, LastName            string
	Properties                     []contract.Property
	Attributes                     []contract.Attribute
	Roles                          []string
	ApplicationData                string
	Authenticated                  time.Time
	SecondFactor                   bool
	SignOutHint                    string
	SignOutSubject, SignOutSession string
	ExactID, Issuer                string
}

// says reports whether a yes-or-no property is true. GAM ignores the letter case of its id.
func (p Person) says(id contract.PropertyID) bool {
	return slices.ContainsFunc(p.Properties, func(property contract.Property) bool {
		yes, _ := strconv.ParseBool(strings.ToLower(strings.TrimSpace(property.Value)))
		return yes && strings.EqualFold(strings.TrimSpace(string(property.ID)), string(id))
	})
}

// Arrival is a person whom one authentication type vouches for. The Person is as the source spells it.
type Arrival struct {
	Person
	rules   *identity.Rules
	through identity.Type
	// typedName or typedEmail is what the person typed, for an external type.
	typedName, typedEmail string
	parameters            []contract.Parameter
	account               source.Account
	stamp                 store.PasswordStamp
}

// ArriveWith is [Arrive] for the answer of an authenticator.
func ArriveWith(rules *identity.Rules, t identity.Type, result contract.Result, login contract.Login) (Arrival, error) {
	user := result.User
	a, err := Arrive(rules, t, Person{
		ExternalID: user.Code, Name: user.Property(contract.PropertyName), Email: user.Email,
		FirstName: user.FirstName, LastName: user.LastName, Properties: user.Properties, Attributes: user.Attributes,
		Roles: user.Roles, ApplicationData: result.ApplicationData,
	}, login)
	if t.Chain != nil {
		a.account = t.Chain.AccountOf(result)
	}
	switch a.stamp = store.PasswordStamp(result.PasswordStamp); {
	case a.stamp.Digest == "":
	case rules.Secret == "" && a.stamp.Strength == 0:
		a.stamp.Digest = "withheld" // Without a secret, a thief of the database could test guesses against it.
	default:
		mac := hmac.New(sha256.New, []byte(rules.Secret))
		mac.Write([]byte("password stamp\x00" + a.account.ID + "\x00" + a.stamp.Digest))
		a.stamp.Digest = base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
	}
	return a, err
}

// Arrive refuses a person that could not be recognised next time. login is empty for a redirect.
func Arrive(rules *identity.Rules, t identity.Type, person Person, login contract.Login) (Arrival, error) {
	a := Arrival{Person: person, rules: rules, through: t, parameters: login.Parameters}
	a.Name, a.Email = strings.TrimSpace(a.Name), strings.TrimSpace(a.Email)
	switch {
	case !t.IsExternal:
	case rules.FindsByEmail && identity.IsEmail(login.Name):
		a.typedEmail = login.Name
	default:
		a.typedName = login.Name
	}
	if strings.TrimSpace(a.ExternalID) == "" {
		a.ExternalID = ""
	}
	if a.GUID = ""; t.Kind == identity.KindGAMRemote && person.GUID != "" {
		parsed, err := uuid.Parse(person.GUID)
		if err != nil || parsed == uuid.Nil {
			return a, identity.ErrIdentificationNotValid.Because("the provider's guid %.60q is not one", person.GUID)
		}
		a.GUID = parsed.String()
	}
	switch {
	case a.id() != "", t.IsExternal && !t.MatchIDOnly:
	case t.Kind == identity.KindGAMRemote && a.matchingEmail() != "" && !t.MatchIDOnly:
	case t.Kind == identity.KindGAMRemote && a.Name != "":
		a.ExternalID = "name:" + a.Name // The scope user_username alone. The prefix keeps it from being someone's real id.
	default:
		return a, identity.ErrIdentificationNotValid.Because("the provider of %s sent no id for the user", t.Name)
	}
	a.account = source.Account{Source: source.OfType(t.Name), ID: a.id()}
	return a, identity.CheckKeys(a.ExternalID, a.ExactID)
}

// id is the person's id as the type shows it.
func (a Arrival) id() string { return cmp.Or(a.GUID, a.ExactID, a.ExternalID) }

func (a Arrival) typed() string { return cmp.Or(a.typedName, a.typedEmail) }

// check refuses what cannot be stored.
func (a Arrival) check() error {
	if len(a.ApplicationData) > contract.MaxApplicationDataBytes {
		return identity.ErrServiceFailed.Because("ApplicationData is larger than %d bytes", contract.MaxApplicationDataBytes)
	}
	return identity.CheckKeys(a.Name, a.Email, a.typed())
}

// A lenient source takes jose for its user josé, which says nothing of who jose is here. So typed text matches a
// user only where the source has returned nothing in its place.

func (a Arrival) matchingName() string {
	if a.through.IsDirect {
		return a.userName("")
	}
	if a.typedEmail != "" {
		return cmp.Or(a.Name, a.matchingEmail())
	}
	return cmp.Or(a.Name, a.typedName)
}

func (a Arrival) matchingEmail() string {
	switch {
	case a.EmailUnverified:
		return ""
	case a.Email != "", a.isNamedOtherwise():
		return a.Email
	}
	return a.typedEmail
}

// isNamedOtherwise reports that the source has returned a name in place of a typed email.
func (a Arrival) isNamedOtherwise() bool {
	return a.Name != "" && !sameKey(a.Name, a.typedEmail) && (a.through.IsDirect || identity.IsEmail(a.Name))
}

// Type returns the authentication type that the person arrives through.
func (a Arrival) Type() identity.Type { return a.through }

// IsLinkedTo reports whether a user has a link to the person.
func (a Arrival) IsLinkedTo(user store.User) bool {
	return slices.ContainsFunc(user.Accounts(), a.account.Is)
}

// LockoutKey is the key that the person's failed logins are counted under.
func (a Arrival) LockoutKey() string { return lockout.AccountKey(a.account) }
