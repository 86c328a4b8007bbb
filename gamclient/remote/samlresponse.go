package remote

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	saml2 "github.com/russellhaering/gosaml2"
	"github.com/russellhaering/gosaml2/types"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
)

const (
	maxResponseBytes = 256 << 10
	// maxElements is more than a response of that size has, if it is full of groups.
	maxElements = 8000
	// clockSkew is how far the provider's clock may be ahead.
	clockSkew = 3 * time.Minute

	claimPrefix = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"
	// Entra sends groupsLink in place of the groups when there are too many.
	groupsLink = "http://schemas.microsoft.com/claims/groups.link"
)

// SAMLFields returns the attributes that Entra ID and AD FS send by default.
func SAMLFields() Fields {
	return Fields{
		Email: claimPrefix + "emailaddress", FirstName: claimPrefix + "givenname", LastName: claimPrefix + "surname",
	}
}

var errUnasked = errors.New("the SAML response has no InResponseTo, so the sign-in began at the provider")

var failedStatus = regexp.MustCompile(`status:(Requester|Responder|VersionMismatch)(?s:.*?status:(\w+))?`)

// verify returns the one assertion, as far as a signature covers it. The library checks the issuer, the
// destination, the recipient and the confirmation's end.
func (s *SAML) verify(m *SAMLMetadata, visit gamclient.Visit, encoded string) (*types.Assertion, error) {
	raw, err := decodePosted(encoded)
	if err != nil {
		return nil, err
	}
	response, err := s.readSigned(m, raw)
	if err == nil {
		err = s.service(m, visit).Validate(response)
	}
	if status := failedStatus.FindSubmatch(raw); err != nil && status != nil {
		return nil, fmt.Errorf("it says that the sign-in failed at the provider (%s %.60s)", status[1], status[2])
	}
	if err != nil {
		return nil, err
	}
	assertion := &response.Assertions[0]
	// The response's own attribute counts only if the response is signed.
	answers := assertion.Subject.SubjectConfirmation.SubjectConfirmationData.InResponseTo
	if response.SignatureValidated {
		answers = cmp.Or(answers, response.InResponseTo)
	}
	switch {
	case answers == "" && response.InResponseTo == "":
		return nil, errUnasked
	case answers == "":
		return nil, errors.New("nobody asked for its assertion, which has no InResponseTo")
	case answers != requestID(visit), response.InResponseTo != "" && response.InResponseTo != answers:
		return nil, errors.New("it answers another request (InResponseTo)")
	case assertion.AuthnStatement == nil:
		return nil, errors.New("it does not say that anyone has logged in (no AuthnStatement)")
	case assertion.AuthnStatement.SessionNotOnOrAfter != nil &&
		!clock(s.Now).Before(*assertion.AuthnStatement.SessionNotOnOrAfter):
		return nil, errors.New("the session at the provider has ended (SessionNotOnOrAfter)")
	}
	return assertion, checkConditions(assertion.Conditions, s.OwnEntityID(visit), clock(s.Now))
}

func checkConditions(conditions *types.Conditions, audience string, now time.Time) error {
	if conditions == nil || len(conditions.AudienceRestrictions) == 0 {
		return errors.New("it names no audience")
	}
	for _, restriction := range conditions.AudienceRestrictions {
		if !slices.ContainsFunc(restriction.Audiences, func(a types.Audience) bool {
			return strings.TrimSpace(a.Value) == audience
		}) {
			return fmt.Errorf("its audience is not our entity id, %s", audience)
		}
	}
	start, startErr := time.Parse(time.RFC3339, conditions.NotBefore)
	end, endErr := time.Parse(time.RFC3339, conditions.NotOnOrAfter)
	isEarly := conditions.NotBefore != "" && (startErr != nil || now.Add(clockSkew).Before(start))
	isLate := conditions.NotOnOrAfter != "" && (endErr != nil || !now.Before(end))
	if isEarly || isLate {
		return fmt.Errorf("it is valid from %.40s to %.40s, and the time here is %s; check both clocks",
			conditions.NotBefore, conditions.NotOnOrAfter, now.UTC().Format(time.RFC3339))
	}
	return nil
}

// attributeValues takes a name or a friendly name, in any case as GAM does.
func attributeValues(assertion *types.Assertion, name string) (values []string) {
	if name == "" || assertion.AttributeStatement == nil {
		return nil
	}
	for _, attribute := range assertion.AttributeStatement.Attributes {
		if !strings.EqualFold(attribute.Name, name) && !strings.EqualFold(attribute.FriendlyName, name) {
			continue
		}
		for _, value := range attribute.Values {
			if value.NameID != nil {
				value.Value = value.NameID.Value
			}
			if text := strings.TrimSpace(value.Value); text != "" {
				values = append(values, text)
			}
		}
	}
	return values
}

// lowerASCII leaves other letters, some of which would become a different person's: the Kelvin sign is a k in lower
// case.
func lowerASCII(text string) string {
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return r
	}, text)
}

func (s *SAML) externalID(assertion *types.Assertion, name types.NameID) (string, error) {
	if s.Fields.ExternalID == "" {
		if name.Format == saml2.NameIdFormatTransient {
			return "", gamclient.ErrIdentificationNotValid.Because("the NameID is transient, so it changes at every login; " +
				"have the provider send a persistent one, or map external_id in fields to an attribute that never changes")
		}
		return strings.TrimSpace(name.Value), nil
	}
	ids := slices.Compact(attributeValues(assertion, s.Fields.ExternalID))
	if len(ids) != 1 {
		return "", gamclient.ErrIdentificationNotValid.Because("the attribute %s has %d values, and an id needs one",
			s.Fields.ExternalID, len(ids))
	}
	return ids[0], nil
}

func (s *SAML) identity(assertion *types.Assertion) (gamclient.Identity, error) {
	name := *cmp.Or(assertion.Subject.NameID, &types.NameID{})
	id, err := s.externalID(assertion, name)
	if err != nil {
		return gamclient.Identity{}, err
	}
	first := func(attribute string) string { return cmp.Or(attributeValues(assertion, attribute)...) }
	identity := gamclient.Identity{
		ExternalID: lowerASCII(id), ExactID: id,
		Name: first(s.Fields.Username), Email: lowerASCII(first(s.Fields.Email)),
		EmailUnverified: s.Fields.EmailVerified != "" && !strings.EqualFold(first(s.Fields.EmailVerified), "true"),
		FirstName:       first(s.Fields.FirstName), LastName: first(s.Fields.LastName),
		Roles: attributeValues(assertion, s.Fields.Roles),
	}
	if s.Fields.Roles != "" && len(identity.Roles) == 0 && first(groupsLink) != "" {
		return gamclient.Identity{}, errTooManyGroups
	}
	if at := assertion.AuthnStatement.AuthnInstant; at != nil {
		identity.Authenticated = *at
	}
	if image := first(s.Fields.URLImage); image != "" {
		identity.Properties = []contract.Property{{ID: contract.PropertyURLImage, Value: image}}
	}
	hint, err := json.Marshal(samlSession{
		name.Value, name.Format, name.NameQualifier, name.SPNameQualifier, assertion.AuthnStatement.SessionIndex,
	})
	identity.SignOutHint, identity.SecondFactor = string(hint), reportsSecondFactor(assertion)
	identity.SignOutSubject = strings.TrimSpace(name.Value)
	identity.SignOutSession = strings.TrimSpace(assertion.AuthnStatement.SessionIndex)
	return identity, err
}

// secondFactorClasses are the ways in which providers say that a login had two factors.
var secondFactorClasses = []string{
	"http://schemas.microsoft.com/claims/multipleauthn", "https://refeds.org/profile/mfa",
	"urn:oasis:names:tc:SAML:2.0:ac:classes:MobileTwoFactorContract",
	"urn:oasis:names:tc:SAML:2.0:ac:classes:MobileTwoFactorUnregistered",
}

func reportsSecondFactor(assertion *types.Assertion) bool {
	classes := attributeValues(assertion, "http://schemas.microsoft.com/claims/authnmethodsreferences")
	if login := assertion.AuthnStatement.AuthnContext; login != nil && login.AuthnContextClassRef != nil {
		classes = append(classes, strings.TrimSpace(login.AuthnContextClassRef.Value))
	}
	return slices.ContainsFunc(classes, func(class string) bool { return slices.Contains(secondFactorClasses, class) })
}
