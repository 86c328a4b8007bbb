package directory

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/contract"
)

var adReason = regexp.MustCompile(`\bdata ([0-9a-fA-F]{3})\b`)

// adRefusals are the reasons that Active Directory adds to result 49.
var adRefusals = map[string]contract.Result{
	"525": {Status: contract.StatusUnknownUser, Cause: "no such account (data 525)"},
	"52f": {
		Status:         contract.StatusInactive,
		Cause:          "a restriction forbids this kind of login, as for members of Protected Users (data 52f)",
		BeforePassword: true,
	},
	"569": {Status: contract.StatusInactive, Cause: "not granted this kind of logon (data 569)"},
	"530": {Status: contract.StatusInactive, Cause: "not allowed to log on at this time (data 530)"},
	"531": {Status: contract.StatusInactive, Cause: "not allowed to log on from this computer (data 531)"},
	"532": {Status: contract.StatusPasswordExpired, Cause: "the password has expired (data 532)"},
	"533": {Status: contract.StatusInactive, Cause: "the account is disabled (data 533)"},
	"701": {Status: contract.StatusInactive, Cause: "the account has expired (data 701)"},
	"773": {Status: contract.StatusPasswordExpired, Cause: "the password must be changed (data 773)"},
	"775": {Status: contract.StatusLocked, Cause: "the account is locked (data 775)", BeforePassword: true},
}

// bindVerdict reads the directory's answer to a bind.
func bindVerdict(controls []ldap.Control, err error, isFreeIPA bool) contract.Result {
	message := strings.ToLower(fmt.Sprint(err))
	says := func(phrases ...string) bool {
		return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(message, phrase) })
	}
	// 389 Directory Server, and so FreeIPA, tells these whatever the password. Its control calls them all locked.
	if says("inactivated", "is expired", "inactivity limit") {
		return beforePassword(contract.StatusInactive, err.Error())
	}
	if says("password expired!") {
		return beforePassword(contract.StatusPasswordExpired, "the password has expired")
	}
	if verdict, has := policyVerdict(controls); has {
		verdict.BeforePassword = verdict.BeforePassword || isFreeIPA && err != nil
		return verdict
	}
	switch {
	case err == nil:
		return contract.Result{Status: contract.StatusOK}
	case ldap.IsErrorAnyOf(err, ldap.LDAPResultInvalidCredentials, ldap.LDAPResultInappropriateAuthentication):
		reason := adReason.FindStringSubmatch(message)
		if reason == nil {
			return contract.Refuse(contract.StatusWrongPassword, "the directory refused the bind")
		}
		if refusal, known := adRefusals[reason[1]]; known {
			return refusal
		}
		return contract.Refuse(contract.StatusWrongPassword, "the directory refused the bind (%s)", reason[0])
	case ldap.IsErrorAnyOf(err, ldap.LDAPResultNoSuchObject, ldap.LDAPResultInvalidDNSyntax):
		return contract.Refuse(contract.StatusUnknownUser, "the directory has no such entry")
	case ldap.IsErrorWithCode(err, ldap.LDAPResultConstraintViolation),
		says("too many failed logins", "permanently locked"):
		return beforePassword(contract.StatusLocked, err.Error())
	}
	return contract.Refuse(contract.StatusMisconfigured, "the directory refuses binds: %v", err)
}

// policyVerdict also counts after a success: a user who must change the password, or has grace logins left, binds.
func policyVerdict(controls []ldap.Control) (verdict contract.Result, has bool) {
	policy, ok := ldap.FindControl(controls, ldap.ControlTypeBeheraPasswordPolicy).(*ldap.ControlBeheraPasswordPolicy)
	switch {
	case ok && policy.Error == ldap.BeheraAccountLocked:
		return beforePassword(contract.StatusLocked, "the password policy has locked the account"), true
	case ok && policy.Error == ldap.BeheraChangeAfterReset:
		return contract.Refuse(contract.StatusPasswordExpired, "the password must be changed"), true
	case ok && (policy.Error == ldap.BeheraPasswordExpired || policy.Grace >= 0):
		return contract.Refuse(contract.StatusPasswordExpired, "the password has expired"), true
	case ldap.FindControl(controls, ldap.ControlTypeVChuPasswordMustChange) != nil:
		return contract.Refuse(contract.StatusPasswordExpired, "the password must be changed"), true
	}
	return contract.Result{}, false
}

func beforePassword(status contract.Status, cause string) contract.Result {
	return contract.Result{Status: status, Cause: cause, BeforePassword: true}
}

// setupError is a failure that no retry would fix: an administrator must act.
type setupError struct{ error }

func (e setupError) Unwrap() error { return e.error }

func isSetupError(err error) bool {
	_, is := errors.AsType[setupError](err)
	return is
}

// IsAnswer tells a result code of the server from a failure to get one.
func IsAnswer(err error) bool {
	failure, ok := errors.AsType[*ldap.Error](err)
	return ok && failure.ResultCode < ldap.ErrorNetwork
}

// IsServerFailure reports an outage: the server gave no answer, or said that it cannot work now.
func IsServerFailure(err error) bool {
	if isSetupError(err) || errors.Is(err, ErrTooManyValues) || ldap.IsErrorWithCode(err, ldap.ErrorFilterCompile) {
		return false
	}
	return !IsAnswer(err) || isControllerTrouble(err) || ldap.IsErrorAnyOf(err, ldap.LDAPResultBusy,
		ldap.LDAPResultUnavailable, ldap.LDAPResultOther, ldap.LDAPResultTimeLimitExceeded)
}

// controllerTroubles are the Windows error codes with which a domain controller refuses a bind for reasons of its own.
// It sends them under the result code of a wrong password.
var controllerTroubles = []string{
	"51f", // ERROR_NO_LOGON_SERVERS
	"54b", // ERROR_NO_SUCH_DOMAIN
	"576", // ERROR_TIME_SKEW
	"5aa", // ERROR_NO_SYSTEM_RESOURCES
	"6ba", // RPC_S_SERVER_UNAVAILABLE
	"6fb", // ERROR_NO_TRUST_SAM_ACCOUNT
	"6fc", // ERROR_TRUSTED_DOMAIN_FAILURE
	"6fd", // ERROR_TRUSTED_RELATIONSHIP_FAILURE
	"700", // ERROR_NETLOGON_NOT_STARTED
}

func isControllerTrouble(err error) bool {
	if !ldap.IsErrorWithCode(err, ldap.LDAPResultInvalidCredentials) {
		return false
	}
	reason := adReason.FindStringSubmatch(strings.ToLower(err.Error()))
	return reason != nil && slices.Contains(controllerTroubles, reason[1])
}

// IsLimit reports whether a list could not be read whole.
func IsLimit(err error) bool {
	return errors.Is(err, ErrTooManyValues) ||
		ldap.IsErrorAnyOf(err, ldap.LDAPResultSizeLimitExceeded, ldap.LDAPResultAdminLimitExceeded)
}

// IsSizeLimit reports that the server stopped at a number of entries.
func IsSizeLimit(err error) bool { return ldap.IsErrorWithCode(err, ldap.LDAPResultSizeLimitExceeded) }
