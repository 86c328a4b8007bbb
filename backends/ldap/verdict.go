package ldap

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/contract"
)

var adReason = regexp.MustCompile(`\bdata ([0-9a-fA-F]{3})\b`)

// adRefusals are the reasons that Active Directory adds to result 49.
var adRefusals = map[string]contract.Result{
	"525": {Status: contract.StatusUnknownUser, Cause: "no such account (data 525)"},
	"530": {Status: contract.StatusInactive, Cause: "not allowed to log on at this time (data 530)"},
	"531": {Status: contract.StatusInactive, Cause: "not allowed to log on from this computer (data 531)"},
	"532": {Status: contract.StatusPasswordExpired, Cause: "the password has expired (data 532)"},
	"533": {Status: contract.StatusInactive, Cause: "the account is disabled (data 533)"},
	"701": {Status: contract.StatusInactive, Cause: "the account has expired (data 701)"},
	"773": {Status: contract.StatusPasswordExpired, Cause: "the password must be changed (data 773)"},
	"775": {Status: contract.StatusLocked, Cause: "the account is locked (data 775)", BeforePassword: true},
}

// bindVerdict reads the directory's answer to a user's bind.
func bindVerdict(controls []ldap.Control, err error) contract.Result {
	// A user who must change the password, or has grace logins left, binds successfully.
	if policy, ok := ldap.FindControl(controls, ldap.ControlTypeBeheraPasswordPolicy).(*ldap.ControlBeheraPasswordPolicy); ok {
		switch {
		case policy.Error == ldap.BeheraAccountLocked:
			return beforePassword(contract.StatusLocked, "the password policy has locked the account")
		case policy.Error == ldap.BeheraChangeAfterReset:
			return contract.Refuse(contract.StatusPasswordExpired, "the password must be changed")
		case policy.Error == ldap.BeheraPasswordExpired, policy.Grace >= 0:
			return contract.Refuse(contract.StatusPasswordExpired, "the password has expired")
		}
	}
	if ldap.FindControl(controls, ldap.ControlTypeVChuPasswordMustChange) != nil {
		return contract.Refuse(contract.StatusPasswordExpired, "the password must be changed")
	}
	if err == nil {
		return contract.Result{Status: contract.StatusOK}
	}
	message := strings.ToLower(err.Error())
	switch {
	case ldap.IsErrorAnyOf(err, ldap.LDAPResultInvalidCredentials, ldap.LDAPResultInappropriateAuthentication):
		if reason := adReason.FindStringSubmatch(message); reason != nil && adRefusals[reason[1]].Status != 0 {
			return adRefusals[reason[1]]
		}
		return contract.Refuse(contract.StatusWrongPassword, "the directory refused the bind")
	case ldap.IsErrorAnyOf(err, ldap.LDAPResultNoSuchObject, ldap.LDAPResultInvalidDNSyntax):
		return contract.Refuse(contract.StatusUnknownUser, "the directory has no such entry")
	// The rest is how 389 Directory Server and FreeIPA refuse.
	case ldap.IsErrorWithCode(err, ldap.LDAPResultConstraintViolation),
		strings.Contains(message, "too many failed logins"), strings.Contains(message, "permanently locked"):
		return beforePassword(contract.StatusLocked, err.Error())
	case strings.Contains(message, "inactivated"), strings.Contains(message, "is expired"):
		return beforePassword(contract.StatusInactive, err.Error())
	}
	return contract.Refuse(contract.StatusMisconfigured, "the directory refuses binds: %v", err)
}

func beforePassword(status contract.Status, cause string) contract.Result {
	return contract.Result{Status: status, Cause: cause, BeforePassword: true}
}

const (
	outsideValidity = "the account is outside pwdStartTime and pwdEndTime"
	shadowExpired   = "the account has expired (shadowExpire)"
)

// withAccountState adds what only the entry tells.
func withAccountState(verdict contract.Result, entry *ldap.Entry, now time.Time) contract.Result {
	passwordEnded, _ := isPast(entry, "krbPasswordExpiration", now)
	switch {
	case verdict.Status == contract.StatusLocked && isOutsideValidity(entry, now): // OpenLDAP calls that locked too.
		return beforePassword(contract.StatusInactive, outsideValidity)
	case verdict.Status != contract.StatusOK:
	case hasShadowExpired(entry, now):
		return contract.Refuse(contract.StatusInactive, shadowExpired)
	case passwordEnded:
		return contract.Refuse(contract.StatusPasswordExpired, "the password has expired (krbPasswordExpiration)")
	}
	return verdict
}

// isPast reads a time that the server writes, which is always in UTC.
func isPast(entry *ldap.Entry, attribute string, now time.Time) (past, set bool) {
	text, _, _ := strings.Cut(strings.TrimSuffix(value(entry, attribute), "Z"), ".")
	if text == "" {
		return false, false
	}
	at, err := time.Parse("20060102150405", text)
	return err == nil && !at.After(now), err == nil
}

func isOutsideValidity(entry *ldap.Entry, now time.Time) bool {
	ended, _ := isPast(entry, "pwdEndTime", now)
	started, hasStart := isPast(entry, "pwdStartTime", now)
	return ended || hasStart && !started
}

// hasShadowExpired reads days since 1970. In shadow(5), 0 has no agreed meaning.
func hasShadowExpired(entry *ldap.Entry, now time.Time) bool {
	day, err := strconv.ParseInt(value(entry, "shadowExpire"), 10, 64)
	return err == nil && day > 0 && day <= now.Unix()/(24*60*60)
}
