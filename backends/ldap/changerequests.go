package ldap

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"
	"github.com/jackc/puddle/v2"
	"golang.org/x/text/encoding/unicode"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

const passwordModifyOID = "1.3.6.1.4.1.4203.1.11.1"

var errOldPasswordRefused = errors.New("the old password still logs in, but is no longer the current one")

// changeUnicodePassword deletes the old value and adds the new one, which Active Directory takes as the person's own
// change whoever sends it. So the service account can send it for someone who can no longer bind.
func (c *change) changeUnicodePassword(ctx context.Context) error {
	over := c.lease.Value()
	if !c.isBoundAsOwner {
		ping := func(lease *puddle.Resource[*conn]) error { return lease.Value().ping(ctx) }
		_, lease, err := c.replicas.use(ctx, servicePool, ping)
		if err != nil {
			return err
		}
		defer release(lease, nil)
		over = lease.Value()
	}
	quoted := func(password string) []string {
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(`"` + password + `"`)
		return []string{wide}
	}
	request := ldap.NewModifyRequest(c.entry.DN, nil)
	request.Delete("unicodePwd", quoted(c.old))
	request.Add("unicodePwd", quoted(c.new))
	err := over.within(ctx, c.config.Timeout, func() error { return over.session.Modify(request) })
	reason := reasonOf(err)
	if reason == backends.ErrAgainstRules {
		reason = c.windowsRule(ctx, over)
	}
	return c.refusal(reason, err)
}

// windowsRule finds which rule it was, as far as the domain's policy tells: Windows has one error for them all.
func (c *change) windowsRule(ctx context.Context, over *conn) backends.ChangeError {
	number := func(dn, attribute string) (n int64) {
		entries, _ := over.search(ctx, query{dn, ldap.ScopeBaseObject, "(objectClass=*)", []string{attribute}, 1})
		if len(entries) > 0 {
			n, _ = strconv.ParseInt(value(entries[0], attribute), 10, 64)
		}
		return n
	}
	root, _ := c.groups.root(ctx, over.searchAll)
	lastSet := number(c.entry.DN, "pwdLastSet")
	switch {
	case int64(len(utf16.Encode([]rune(c.new)))) < number(root, "minPwdLength"):
		return backends.ErrTooShort
	case lastSet > 0 && adToUnix(lastSet-number(root, "minPwdAge")) > time.Now().Unix(): // The age is negative.
		return backends.ErrTooRecent
	}
	return backends.ErrAgainstRules
}

// changeByExtendedOperation builds the request of RFC 3062 itself, since go-ldap's cannot ask for the policy's reason.
func (c *change) changeByExtendedOperation(ctx context.Context) error {
	passwords := ber.NewSequence("")
	passwords.AppendChild(ber.NewString(ber.ClassContext, ber.TypePrimitive, 1, c.old, ""))
	passwords.AppendChild(ber.NewString(ber.ClassContext, ber.TypePrimitive, 2, c.new, ""))
	value := ber.Encode(ber.ClassContext, ber.TypePrimitive, 1, nil, "")
	value.AppendChild(passwords)
	request, own := ldap.NewExtendedRequest(passwordModifyOID, value), c.lease.Value()
	request.Controls = []ldap.Control{ldap.NewControlBeheraPasswordPolicy()}
	err := own.within(ctx, c.config.Timeout, func() error {
		_, err := own.session.Extended(request)
		return err
	})
	return c.refusal(reasonOf(err), err)
}

func (c *change) refusal(reason backends.ChangeError, err error) error {
	switch {
	case err == nil:
		return nil
	case strings.Contains(err.Error(), "00000056"):
		return errOldPasswordRefused
	}
	return fmt.Errorf("%w: %s", reason, secrets.Screen(err.Error(), c.old, c.new))
}

// policyError returns the password policy's own code in a refusal, or -1.
func policyError(failure *ldap.Error) int8 {
	const controlsAt = 2
	if failure.Packet == nil || len(failure.Packet.Children) <= controlsAt {
		return -1
	}
	for _, packet := range failure.Packet.Children[controlsAt].Children {
		control, _ := ldap.DecodeControl(packet)
		if policy, is := control.(*ldap.ControlBeheraPasswordPolicy); is {
			return policy.Error
		}
	}
	return -1
}

func reasonOf(err error) backends.ChangeError {
	failure, _ := errors.AsType[*ldap.Error](err)
	if !isAnswer(err) || isServerFailure(err) {
		return backends.ErrChangeUnknown
	}
	code, message := policyError(failure), strings.ToLower(err.Error())
	says := func(phrase string) bool { return strings.Contains(message, phrase) }
	switch {
	case code == ldap.BeheraPasswordTooShort, says("too short"):
		return backends.ErrTooShort
	case code == ldap.BeheraPasswordInHistory, says("history"), says("already used"):
		return backends.ErrUsedBefore
	case code == ldap.BeheraPasswordTooYoung, says("too young"), says("too soon"):
		return backends.ErrTooRecent
	// 00000005 is Windows's access denied.
	case failure.ResultCode == ldap.LDAPResultConstraintViolation && !says("00000005:"):
		return backends.ErrAgainstRules
	}
	return backends.ErrMayNotChange
}
