package contract

import (
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/base/birthday"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/base/yesno"
)

// fitToGAM makes a successful result one that GAM stores as it is sent. A second pass changes nothing,
// and no slice of the given result is written to.
func fitToGAM(result Result) Result {
	user := &result.User
	if err := gamlimit.CheckCode(user.Code); err != nil {
		return overrule(result, "GAM could take the user's code %.120q for someone else's: %v", user.Code, err)
	}
	if CleanText(user.Code) != user.Code {
		return overrule(result, "the user's code %q holds characters that XML forbids", user.Code)
	}
	f := fitter{notes: slices.Clip(result.Notes)}
	var err error
	if user.Properties, err = f.properties(user.Properties); err != nil {
		return overrule(result, "%v", err)
	}
	user.FirstName = f.firstName(user.FirstName)
	user.Email = f.email(user.Email)
	user.Attributes = f.attributes(user.Attributes)
	user.Roles = f.roles(user.Roles)
	result.Notes = f.notes
	return result
}

// refuseLongName is for the name that was typed. GAM stores its start, and matches later logins by that.
func refuseLongName(result Result, name string) Result {
	if result.Status != StatusOK || gamlimit.Fits(strings.TrimSpace(name), gamlimit.Login) {
		return result
	}
	return overrule(result, "the login name is longer than GAM's %d characters, so two people could become one user",
		gamlimit.Login)
}

// refuseByProperties is for version 1.0, which has no properties by which GAM could refuse the login itself.
func refuseByProperties(result Result) Result {
	mustChange := slices.ContainsFunc(result.User.Properties, func(property Property) bool {
		yes, _ := yesno.Parse(property.Value)
		return yes && strings.EqualFold(string(property.ID), string(PropertyMustChangePassword))
	})
	switch {
	case result.User.Property(PropertyIsBlocked) != "":
		result.Status, result.Cause = StatusInactive, "IsBlocked is true, and version 1.0 has no properties to say so"
	case mustChange:
		result.Status, result.Cause = StatusPasswordExpired, "MustChangePassword is true, "+
			"and version 1.0 has no properties to say so"
	}
	return result
}

// overrule refuses a login that its source has accepted.
func overrule(accepted Result, format string, args ...any) Result {
	refusal := Refuse(StatusMisconfigured, format, args...)
	refusal.Backend, refusal.Notes = accepted.Backend, accepted.Notes
	return refusal
}

type fitter struct {
	notes []string
}

func (f *fitter) note(format string, args ...any) {
	f.notes = append(f.notes, fmt.Sprintf(format, args...))
}

func (f *fitter) firstName(name string) string {
	short := gamlimit.Cut(name, gamlimit.FirstName)
	if short != name {
		f.note("FirstName was cut to %d characters", gamlimit.FirstName)
	}
	return short
}

func (f *fitter) email(address string) string {
	if address == "" {
		return ""
	}
	if err := gamlimit.CheckEmail(address); err != nil {
		f.note("the email %.120q was left out: %v", address, err)
		return ""
	}
	return address
}

func (f *fitter) properties(given []Property) ([]Property, error) {
	var kept []Property
	for _, property := range given {
		isEmpty := strings.TrimSpace(property.Value) == ""
		if strings.EqualFold(string(property.ID), string(PropertyIsBlocked)) { // GAM ignores the case of an id.
			property.ID = PropertyIsBlocked
		}
		switch property.ID {
		case PropertyIsBlocked:
			blocked, err := yesno.Parse(property.Value)
			if err != nil && !isEmpty {
				return nil, fmt.Errorf("property %s: %w", property.ID, err)
			}
			if !blocked {
				continue // False would lift a block that GAM's administrator has set.
			}
			property.Value = "true"
		case PropertyName:
			if !gamlimit.Fits(property.Value, gamlimit.Login) {
				f.note("property name was left out: it is longer than GAM's %d characters", gamlimit.Login)
				continue
			}
		case PropertyBirthday:
			if !isEmpty && !birthday.IsDate(property.Value) {
				f.note("property Birthday was left out: it is not a date such as 1990-02-03")
				continue
			}
		}
		kept = append(kept, property)
	}
	return kept, nil
}

func (f *fitter) attributes(given []Attribute) []Attribute {
	attributes := slices.Clone(given)
	for i, attribute := range given {
		ids := make([]string, len(attribute.MultiValues))
		for j, value := range attribute.MultiValues {
			ids[j] = CleanText(value.ID)
		}
		values := slices.Clone(attribute.MultiValues)
		for j, id := range gamlimit.DistinctIDs(ids, MaxIDLength) {
			values[j].ID = id
		}
		if !slices.Equal(values, attribute.MultiValues) {
			f.note("ids in %s were cut or numbered, so that GAM keeps every value", attribute.ID)
		}
		attributes[i].MultiValues = values
	}
	return attributes
}

func (f *fitter) roles(given []string) []string {
	// XML drops some characters, which could make two roles one.
	clean := make([]string, len(given))
	for i, role := range given {
		clean[i] = CleanText(role)
	}
	roles, tooLong := gamlimit.Roles(clean)
	for _, role := range tooLong {
		f.note("the role %.40q… was left out: it is longer than GAM's %d characters", role, gamlimit.RoleID)
	}
	return roles
}
