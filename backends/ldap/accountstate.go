package ldap

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/contract"
)

const (
	outsideValidity = "the account is outside pwdStartTime and pwdEndTime"
	shadowExpired   = "the account has expired (shadowExpire)"
)

// withAccountState adds what only the entry tells.
func (b *Backend) withAccountState(verdict contract.Result, entry *directory.Entry, now time.Time) contract.Result {
	passwordEnded, _ := isPast(entry, "krbPasswordExpiration", now)
	switch {
	case verdict.Status == contract.StatusLocked && isOutsideValidity(entry, now): // OpenLDAP calls that locked too.
		return contract.Result{Status: contract.StatusInactive, Cause: outsideValidity, BeforePassword: true}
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
func isPast(entry *directory.Entry, attribute string, now time.Time) (past, set bool) {
	text, _, _ := strings.Cut(strings.TrimSuffix(entry.Value(attribute), "Z"), ".")
	if text == "" {
		return false, false
	}
	at, err := time.Parse("20060102150405", text)
	return err == nil && !at.After(now), err == nil
}

func isOutsideValidity(entry *directory.Entry, now time.Time) bool {
	ended, _ := isPast(entry, "pwdEndTime", now)
	started, hasStart := isPast(entry, "pwdStartTime", now)
	return ended || hasStart && !started
}

// hasShadowExpired reads days since 1970. In shadow(5), 0 has no agreed meaning.
func hasShadowExpired(entry *directory.Entry, now time.Time) bool {
	day, err := strconv.ParseInt(entry.Value("shadowExpire"), 10, 64)
	return err == nil && day > 0 && day <= dayOf(now)
}

// hasShadowAged follows shadow(5): a last change of 0 demands a new password, and a missing value turns ageing off.
func hasShadowAged(entry *directory.Entry, now time.Time) bool {
	changed, changedErr := strconv.ParseInt(entry.Value("shadowLastChange"), 10, 32)
	most, mostErr := strconv.ParseInt(entry.Value("shadowMax"), 10, 32)
	hasLimit := mostErr == nil && most >= 0 && changed > 0
	return changedErr == nil && (changed == 0 || hasLimit && dayOf(now) >= changed+most)
}

func dayOf(now time.Time) int64 { return now.Unix() / (24 * 60 * 60) }

const (
	adAccountDisabled = 2
	// adEpochSeconds lie between 1601, from which Active Directory counts tenths of a microsecond, and 1970.
	adEpochSeconds = 11_644_473_600
	// lockedForGood is how an administrator disables an account under OpenLDAP's password policy.
	lockedForGood = "000001010000Z"
)

func adToUnix(ticks int64) (seconds int64) { return ticks/10_000_000 - adEpochSeconds }

// refuseAccount reads from the entry what a bind would tell: that the account is disabled or has expired.
// A lock after failed logins is left out, or anyone could end a person's sessions by guessing.
func (p preset) refuseAccount(entry *directory.Entry, now time.Time) (refusal contract.Result, refused bool) {
	inactive := func(cause string) (contract.Result, bool) {
		return contract.Refuse(contract.StatusInactive, "%s", cause), true
	}
	control, controlErr := strconv.ParseInt(entry.Value("userAccountControl"), 10, 64)
	expires, _ := strconv.ParseInt(entry.Value("accountExpires"), 10, 64)
	principalEnded, _ := isPast(entry, "krbPrincipalExpiration", now)
	switch {
	case controlErr != nil && slices.Contains(p.standing, "userAccountControl"):
		return contract.Refuse(contract.StatusMisconfigured,
			"the service account may not read userAccountControl of %s, so it cannot tell whether the account is disabled",
			entry.DN), true
	case control&adAccountDisabled != 0:
		return inactive("the account is disabled (userAccountControl)")
	case expires > 0 && adToUnix(expires) <= now.Unix():
		return inactive("the account has expired (accountExpires)")
	case strings.EqualFold(entry.Value("nsAccountLock"), "true"):
		return inactive("the account is disabled (nsAccountLock)")
	case principalEnded:
		return inactive("the account has expired (krbPrincipalExpiration)")
	case entry.Value("pwdAccountLockedTime") == lockedForGood:
		return inactive("an administrator has locked the account (pwdAccountLockedTime)")
	case isOutsideValidity(entry, now):
		return inactive(outsideValidity)
	case hasShadowExpired(entry, now):
		return inactive(shadowExpired)
	}
	return contract.Result{}, false
}

// passwordStamp reads a time such as 20300101120000Z as the number of its digits. An entry without the attribute has
// version 0, because OpenLDAP writes pwdChangedTime only at the first change.
func (p preset) passwordStamp(entry *directory.Entry) contract.PasswordStamp {
	digits, _, _ := strings.Cut(strings.TrimSuffix(entry.Value(p.passwordVersion), "Z"), ".")
	version, _ := strconv.ParseInt(digits, 10, 64)
	return contract.PasswordStamp{Kind: p.passwordVersion, Version: version}
}

// adComputedState holds what Active Directory works out at each reading.
const (
	adComputedState   = "msDS-User-Account-Control-Computed"
	adLockedOut       = 0x10
	adPasswordExpired = 0x800000
)

// likelyVerdict reads from the entry what the server would say to the right password.
func (b *Backend) likelyVerdict(ctx context.Context, entry *directory.Entry, now time.Time) contract.Result {
	computed, _ := strconv.ParseInt(entry.Value(adComputedState), 10, 64)
	refusal, _ := b.preset.refuseAccount(entry, now)
	switch {
	case refusal.Status == contract.StatusInactive:
		return refusal
	case computed&adLockedOut != 0:
		return contract.Refuse(contract.StatusLocked, "the directory has locked the account after failed logins")
	case computed&adPasswordExpired != 0, entry.Value("pwdReset") == "TRUE":
		return contract.Refuse(contract.StatusPasswordExpired, "the password has expired or must be changed")
	}
	if at := entry.Value("pwdAccountLockedTime"); at != "" {
		backends.Trace(ctx, "note",
			"the account was locked at %s, and is still so unless the password policy's time has passed", at)
	}
	if at := entry.Value("pwdChangedTime"); at != "" {
		backends.Trace(ctx, "expiry",
			"the password was last changed at %s; only a real login shows whether it has expired since", at)
	}
	return contract.Result{Status: contract.StatusOK}
}
