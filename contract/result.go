package contract

import (
	"context"
	"fmt"
)

// Result is the answer to a [Login].
type Result struct {
	Status Status
	// Message is shown to the person logging in when Status is above 4.
	Message string
	// User and ApplicationData travel only with [StatusOK].
	User            User
	ApplicationData string

	// The fields below are for the log and never travel.

	// Backend names the source that answered.
	Backend string
	// Cause says why the login was refused.
	Cause string
	// Notes lists what an administrator should know although the login went on, such as a value that was cut.
	Notes []string
	// BeforePassword marks a refusal that the source gives whatever the password.
	BeforePassword bool

	// PasswordStamp lets a repository notice that the password was reset. It never travels, and is never logged.
	PasswordStamp PasswordStamp
}

// User is the person behind a successful login.
type User struct {
	// Code identifies the person for good. GAM stores it as the external id.
	Code       string
	FirstName  string
	LastName   string
	Email      string
	Properties []Property
	Attributes []Attribute
	// Roles holds external role ids. The first is the main role.
	Roles []string
}

// Property returns the value of one property, or "".
func (u User) Property(id PropertyID) string {
	for _, property := range u.Properties {
		if property.ID == id {
			return property.Value
		}
	}
	return ""
}

// Attribute is a fact about a user that GAM has no property for. Its JSON form is GAM's.
type Attribute struct {
	ID           string       `json:"Id"`
	IsMultiValue bool         `json:"IsMultiValue"`
	Value        string       `json:"Value"`
	MultiValues  []MultiValue `json:"MultiValues"`
}

// MultiValue is one value of a multi-valued [Attribute].
type MultiValue struct {
	ID    string `json:"Id"`
	Value string `json:"Value"`
}

// Refuse returns a result with this status and a cause for the log.
func Refuse(status Status, format string, args ...any) Result {
	return Result{Status: status, Cause: fmt.Sprintf(format, args...)}
}

// Answer asks an authenticator and makes its answer fit to send. GAM shows a
// fault as one generic error, so an outage becomes [StatusUnavailable]. A
// refusal loses any user data, and gets an English message if it needs one.
//
// GAM silently cuts what is too long, and then finds users and roles by what
// is left. So a Code or a login name of over 100 characters gives
// [StatusMisconfigured]. A role or a name property that long, and an email or
// a birthday that GAM would not store, are left out, and the first name is cut
// to 60. Each of these adds to Notes. Roles come once each, the ids of
// multi-values are distinct, and IsBlocked stays only when it is true. Version
// 1.0 cannot carry it, and gets [StatusInactive] instead; for MustChangePassword
// it gets [StatusPasswordExpired].
func Answer(ctx context.Context, authenticator Authenticator, login Login) Result {
	ctx, wasDecrypted := watchDecryption(ctx)
	result, err := authenticator.Authenticate(ctx, login)
	switch {
	case err != nil:
		result = Result{Status: StatusUnavailable, Backend: result.Backend, Cause: err.Error()}
	case result.Status < StatusOK:
		result = Refuse(StatusMisconfigured, "the authenticator gave no status")
	case result.Status == StatusOK:
		result = fitToGAM(result)
	}
	if login.Version == Version1 && result.Status == StatusOK {
		result = refuseByProperties(result)
	}
	if !*wasDecrypted { // Otherwise the name here is not the real one, which Decrypting has measured.
		result = refuseLongName(result, login.Name)
	}
	if result.Status != StatusOK {
		result.User, result.ApplicationData = User{}, ""
	}
	if result.Message == "" {
		result.Message = result.Status.Message(English)
	}
	return result
}
