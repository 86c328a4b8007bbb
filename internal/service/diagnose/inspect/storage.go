package inspect

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/birthday"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/internal/base/yesno"
)

// keep applies the rules that both wire forms share. birthdays are spelled as the service sent them.
func (r *Report) keep(login contract.Login, result contract.Result, birthdays []string) {
	if result.Status > contract.StatusInactive && result.Message == "" {
		r.drop("status %d has no WSMessage, so the person is told nothing", result.Status)
	}
	if len(result.ApplicationData) > contract.MaxApplicationDataBytes {
		r.drop("ApplicationData is larger than GAM's %d bytes", contract.MaxApplicationDataBytes)
	}
	if user := &result.User; result.Status == contract.StatusOK {
		r.cut("the login name", login.Name, gamlimit.Login, merges)
		user.Code = r.code(user.Code)
		user.FirstName = r.cut("FirstName", user.FirstName, gamlimit.FirstName)
		user.Email = r.email(user.Email)
		user.Roles = r.roles(user.Roles)
		user.Properties = slices.DeleteFunc(user.Properties, func(property contract.Property) bool {
			return !r.readsProperty(property, birthdays)
		})
		for i, attribute := range user.Attributes {
			r.cut("an attribute's id", attribute.ID, contract.MaxIDLength)
			user.Attributes[i].MultiValues = r.multiValues(attribute)
		}
	}
	r.Result = result
}

// merges is what follows when a value that GAM finds users by is cut.
const merges = "; it is cut, so two people can become one user"

func (r *Report) cut(what, value string, limit int, consequence ...string) string {
	if !gamlimit.Fits(value, limit) {
		r.drop("%s is longer than GAM's %d characters%s", what, limit, strings.Join(consequence, ""))
	}
	return gamlimit.Cut(value, limit)
}

func (r *Report) code(code string) string {
	if code == "" {
		r.drop("Code is empty, so the user gets no external id")
	} else if strings.TrimSpace(code) != code {
		r.drop("Code starts or ends with a space, without which it could be someone else's")
	}
	return r.cut("Code", code, gamlimit.Code, merges)
}

func (r *Report) email(address string) string {
	stored := r.cut("the email", address, gamlimit.Email, merges)
	if err := gamlimit.CheckEmail(stored); stored != "" && err != nil {
		r.reject("the email %q fails the login: %v; leave it out", stored, err)
	}
	return stored
}

func (r *Report) roles(sent []string) []string {
	var roles []string
	seen := map[string]bool{}
	for _, role := range sent {
		role = strings.TrimSpace(role)
		if !gamlimit.Fits(role, gamlimit.RoleID) {
			r.drop("the role %.40q… is longer than GAM's %d characters; it is cut, so it can grant another role",
				role, gamlimit.RoleID)
			role = gamlimit.Cut(role, gamlimit.RoleID)
		}
		if role != "" && seen[role] {
			r.reject("the role %q comes twice, once trimmed and cut; if GAM knows it, the login fails (error 126)", role)
		}
		seen[role], roles = true, append(roles, role)
	}
	return roles
}

func (r *Report) multiValues(attribute contract.Attribute) []contract.MultiValue {
	var kept []contract.MultiValue
	seen := map[string]bool{}
	for _, value := range attribute.MultiValues {
		value.ID = r.cut("an id in "+attribute.ID, value.ID, contract.MaxIDLength)
		value.Value = r.cut("a value of "+attribute.ID, value.Value, contract.MaxValueLength)
		if key := gamlimit.IDKey(value.ID); seen[key] {
			r.drop("the id %q comes twice in %s, once cut and ignoring case; GAM keeps only the first value of an id",
				value.ID, attribute.ID)
		} else {
			seen[key], kept = true, append(kept, value)
		}
	}
	return kept
}

func (r *Report) readsProperty(property contract.Property, birthdays []string) bool {
	id, value := property.ID, property.Value
	isYes, notYesOrNo := yesno.Parse(value)
	switch id {
	case "DefaultRoleId":
		r.drop("GAM ignores the property DefaultRoleId; send the main role first in Roles")
		return false
	case contract.PropertyName:
		r.cut("the property name", value, gamlimit.Login, merges)
		return true
	case contract.PropertyBirthday:
		return r.readsBirthday(value, birthdays)
	case contract.PropertyGender:
		if !slices.Contains([]string{"N", "F", "M"}, value) {
			r.drop("Gender is N, F or M, not %q", value)
		}
	case contract.PropertyLanguage:
		if value != "" && len(value) != 3 {
			r.drop("Language is a three-letter ISO 639 code, not %q", value)
		}
	case contract.PropertyIsBlocked:
		switch {
		case isYes:
			r.reject("IsBlocked is true, so GAM refuses the login (error 10)")
		case notYesOrNo == nil:
			r.drop("IsBlocked is false, which lifts a block that GAM's administrator has set; send it only when true")
		default:
			r.drop("IsBlocked is %.40q, which GAM may take for false and lift a block; send it only when true", value)
		}
	case contract.PropertyMustChangePassword:
		if isYes {
			r.reject("MustChangePassword is true, so GAM refuses the login (error 23)")
		}
	}
	if !slices.Contains(contract.PropertyIDs(), id) {
		r.drop("GAM has no property %q; %s", id, suggest.Fix(string(id), contract.PropertyIDs()))
		return false
	}
	r.cut("the property "+string(id), value, contract.MaxValueLength)
	return true
}

func (r *Report) readsBirthday(value string, sent []string) bool {
	cameWithSlashes := birthday.IsDate(value) && slices.Contains(sent, birthday.WithSlashes(value))
	if value != "" && !cameWithSlashes {
		r.drop("Birthday is %.40q, which GAM ignores; it reads only YYYY/MM/DD", value)
		return false
	}
	return true
}

// sentBirthdays reads a reply's own spelling, which our clients hide by accepting two.
// What cannot be read here is reported as a fault of the reply's form.
func sentBirthdays(text []byte, isJSON bool) []string {
	var properties []contract.Property
	if isJSON {
		var reply struct {
			User struct{ Properties []contract.Property }
		}
		_ = json.Unmarshal(text, &reply) // A value of another type does not stop the rest from being read.
		properties = reply.User.Properties
	} else if document := newDocument(); document.ReadFromBytes(text) == nil {
		for _, item := range document.FindElements("//Gamwsloginout/User/Properties/*") {
			if id, value := item.SelectElement("Id"), item.SelectElement("Value"); id != nil && value != nil {
				property := contract.Property{ID: contract.PropertyID(id.Text()), Value: value.Text()}
				properties = append(properties, property)
			}
		}
	}
	var birthdays []string
	for _, property := range properties {
		if property.ID == contract.PropertyBirthday {
			birthdays = append(birthdays, property.Value)
		}
	}
	return birthdays
}
