package ldap

import (
	"regexp"
	"slices"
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
func bindVerdict(controls []ldap.Control, err error, preset Preset) contract.Result {
	message := ""
	if err != nil {
		message = strings.ToLower(err.Error())
	}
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
		verdict.BeforePassword = verdict.BeforePassword || preset == FreeIPA && err != nil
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
	if ok {
		switch {
		case policy.Error == ldap.BeheraAccountLocked:
			return beforePassword(contract.StatusLocked, "the password policy has locked the account"), true
		case policy.Error == ldap.BeheraChangeAfterReset:
			return contract.Refuse(contract.StatusPasswordExpired, "the password must be changed"), true
		case policy.Error == ldap.BeheraPasswordExpired, policy.Grace >= 0:
			return contract.Refuse(contract.StatusPasswordExpired, "the password has expired"), true
		}
	}
	if ldap.FindControl(controls, ldap.ControlTypeVChuPasswordMustChange) != nil {
		return contract.Refuse(contract.StatusPasswordExpired, "the password must be changed"), true
	}
	return contract.Result{}, false
}

func beforePassword(status contract.Status, cause string) contract.Result {
	return contract.Result{Status: status, Cause: cause, BeforePassword: true}
}

const (
	outsideValidity = "the account is outside pwdStartTime and pwdEndTime"
	shadowExpired   = "the account has expired (shadowExpire)"
)

// withAccountState adds what only the entry tells.
func (b *Backend) withAccountState(verdict contract.Result, entry *ldap.Entry, now time.Time) contract.Result {
	passwordEnded, _ := isPast(entry, "krbPasswordExpiration", now)
	switch {
	case verdict.Status == contract.StatusLocked && isOutsideValidity(entry, now): // OpenLDAP calls that locked too.
		return beforePassword(contract.StatusInactive, outsideValidity)
	case verdict.Status != contract.StatusOK:
	case hasShadowExpired(entry, now):
		return contract.Refuse(contract.StatusInactive, shadowExpired)
	case b.config.ShadowAgeing && hasShadowAged(entry, now):
		return contract.Refuse(contract.StatusPasswordExpired,
			"the password has expired or must be changed (shadowLastChange)")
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
	return err == nil && day > 0 && day <= dayOf(now)
}

// hasShadowAged follows shadow(5): a last change of 0 demands a new password, and a missing value turns ageing off.
func hasShadowAged(entry *ldap.Entry, now time.Time) bool {
	changed, changedErr := strconv.ParseInt(value(entry, "shadowLastChange"), 10, 32)
	most, mostErr := strconv.ParseInt(value(entry, "shadowMax"), 10, 32)
	hasLimit := mostErr == nil && most >= 0 && changed > 0
	return changedErr == nil && (changed == 0 || hasLimit && dayOf(now) >= changed+most)
}

func dayOf(now time.Time) int64 { return now.Unix() / (24 * 60 * 60) }
