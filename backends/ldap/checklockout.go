package ldap

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/internal/lockout"
)

// lockoutStyle says where a kind of directory keeps its rules for locking accounts.
type lockoutStyle struct {
	filter, threshold, window string
	// unit is that of the window's number. Active Directory's is negative.
	unit time.Duration
}

var lockoutStyles = map[Preset][]lockoutStyle{
	ActiveDirectory: {
		{"(objectClass=domainDNS)", "lockoutThreshold", "lockOutObservationWindow", -100 * time.Nanosecond},
		{
			"(objectClass=msDS-PasswordSettings)", "msDS-LockoutThreshold",
			"msDS-LockoutObservationWindow", -100 * time.Nanosecond,
		},
	},
	OpenLDAP: {{"(&(objectClass=pwdPolicy)(pwdLockout=TRUE))", "pwdMaxFailure", "pwdFailureCountInterval", time.Second}},
	FreeIPA:  {{"(objectClass=krbPwdPolicy)", "krbPwdMaxFailure", "krbPwdFailureCountInterval", time.Second}},
}

// lockoutPolicy locks an account at threshold failures. It forgets them after window, or never if that is 0.
type lockoutPolicy struct {
	dn        string
	threshold int
	window    time.Duration
}

func (p lockoutPolicy) String() string {
	if p.window <= 0 {
		return fmt.Sprintf("%s locks an account after %d failures", p.dn, p.threshold)
	}
	return fmt.Sprintf("%s locks an account after %d failures within %s", p.dn, p.threshold, p.window)
}

// isReachedUnder reports whether the throttle lets that many failures through within the directory's window.
func (p lockoutPolicy) isReachedUnder(throttle lockout.Rule) bool {
	if throttle.Failures == 0 {
		return true
	}
	windows := max(1, int64((p.window+throttle.Window-1)/throttle.Window))
	return min(windows, int64(p.threshold))*int64(throttle.Failures) >= int64(p.threshold)
}

func (l *checklist) compareLockout(ctx context.Context, b *Backend, c *conn) {
	var throttle lockout.Rule
	throttle.Failures, throttle.Window = b.config.Throttle.Limit()
	if attempt := lockout.From(ctx); attempt != nil && throttle.Failures == 0 {
		throttle = attempt.Counter.Limits().Throttle
	}
	policies := readLockouts(ctx, b, c)
	for _, policy := range policies {
		if policy.isReachedUnder(throttle) {
			l.warn("lockout", fmt.Sprintf("%s, and throttle is looser, so guesses can lock people out of the directory; "+
				"set throttle: {failures: %d, window: %s}",
				policy, max(policy.threshold-1, 1), max(policy.window, throttle.Window, time.Minute)))
			return
		}
	}
	if len(policies) == 0 {
		l.add("lockout", "the service account sees no policy that locks accounts", nil, "")
	} else {
		l.add("lockout", fmt.Sprintf("%s, and throttle is stricter; guesses that go on for longer can still add up to that",
			policies[0]), nil, "")
	}
}

// readLockouts passes over what cannot be read, since most directories show their policies to few.
func readLockouts(ctx context.Context, b *Backend, c *conn) (policies []lockoutPolicy) {
	root, err := b.groups.root(ctx, c.searchAll)
	if err != nil {
		return nil
	}
	for _, style := range lockoutStyles[b.config.Preset] {
		entries, _ := c.search(ctx,
			query{root, ldap.ScopeWholeSubtree, style.filter, []string{style.threshold, style.window}, 100})
		for _, entry := range entries {
			threshold, _ := strconv.Atoi(value(entry, style.threshold))
			window, _ := strconv.ParseInt(value(entry, style.window), 10, 64)
			if threshold > 0 {
				policies = append(policies, lockoutPolicy{entry.DN, threshold, time.Duration(window) * style.unit})
			}
		}
	}
	return policies
}
