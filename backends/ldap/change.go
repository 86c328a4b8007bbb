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
	"golang.org/x/text/encoding/unicode"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/base/secrets"
	"github.com/gambridge/gambridge/internal/lockout"
)

// change is one person's change of password. It holds a user connection from the bind to the change, since a second
// bind could use up the last grace login.
type change struct {
	*Backend
	name           names.Typed
	old, new       string
	bindName       string
	entry          *directory.Entry
	lease          directory.Lease
	isBoundAsOwner bool
}

// ChangePassword is a person's own change, under the directory's rules, and never a reset. The old password is checked
// by one bind, which counts as a login does. Status 1 means that the password is changed, and has the user's Code if
// that can be read. If the old one was right and the change is refused, the error holds a [backends.ChangeError].
// With [backends.ErrChangeUnknown], the result has the Code too.
func (b *Backend) ChangePassword(
	ctx context.Context, login contract.Login, newPassword string,
) (contract.Result, error) {
	for _, password := range []string{login.Password, newPassword} {
		if refusal, refused := (contract.Login{Name: login.Name, Password: password}).Screen(); refused {
			return refusal, nil
		}
	}
	ctx, cancel := context.WithTimeout(ctx, 2*b.config.Timeout)
	defer cancel()
	c := &change{Backend: b, old: login.Password, new: newPassword}
	c.name = names.Read(login.Name, b.config.Domains)
	lockout.From(ctx).ReadAs(c.name.Name)
	defer func() {
		if c.lease.Resource != nil {
			c.lease.Destroy() // OpenLDAP may have restricted it.
		}
	}()
	if verdict, err := asMistake(c.prove(ctx, login.Name)); err != nil || verdict.Status != contract.StatusOK {
		return verdict, err
	}
	// From here on, hanging up must not leave the outcome unknown.
	ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), 2*b.config.Timeout)
	defer cancel()
	return c.carryOut(ctx)
}

func (c *change) prove(ctx context.Context, typed string) (verdict contract.Result, err error) {
	if !c.config.searchesFirst() {
		var isPossible bool
		if c.bindName, c.name, isPossible = c.directName(c.name); !isPossible {
			return notOurDomain, nil
		}
		if !c.config.bindsByPrincipal() && !directory.IsWithin(c.bindName, c.config.BaseDN) {
			return contract.Refuse(contract.StatusUnknownUser, "%s is outside base_dn", c.bindName), nil
		}
		return c.countedByName(ctx, c.name, func() (contract.Result, error) { return c.bind(ctx) })
	}
	if c.entry, verdict, err = c.findUser(ctx, typed); c.entry == nil {
		return verdict, err
	}
	c.bindName = c.entry.DN
	return c.countedBind(ctx, c.entry, func() (contract.Result, error) { return c.bind(ctx) })
}

// bind takes an expired password for a right one, if the directory has checked it.
func (c *change) bind(ctx context.Context) (verdict contract.Result, err error) {
	if c.lease, err = c.replicas.UserConnection(ctx, time.Now()); err != nil {
		return verdict, err
	}
	verdict, c.isBoundAsOwner, err = c.lease.SendPassword(ctx, c.bindName, c.old)
	if verdict.Status == contract.StatusPasswordExpired && !verdict.BeforePassword {
		verdict = contract.Result{Status: contract.StatusOK}
	} else if err == nil && c.entry == nil && verdict.Status == contract.StatusOK {
		var refusal contract.Result
		if c.entry, refusal, err = c.ownEntry(ctx, c.lease.Value().SearchAll, c.bindName, c.name); c.entry == nil {
			return refusal, err
		}
	}
	if verdict.Status == contract.StatusOK && c.entry != nil && hasShadowExpired(c.entry, time.Now()) {
		return contract.Refuse(contract.StatusInactive, shadowExpired), nil
	}
	return verdict, err
}

func (c *change) carryOut(ctx context.Context) (contract.Result, error) {
	var err error
	switch {
	case c.config.Preset == ActiveDirectory && c.entry != nil && c.isBoundAsOwner:
		err = c.changeUnicodePassword(ctx, c.lease.Value())
	case c.config.Preset == ActiveDirectory && c.entry != nil && c.config.BindDN != "":
		err = c.replicas.AsService(ctx, func(over *directory.Conn) error { return c.changeUnicodePassword(ctx, over) })
	case c.config.Preset != ActiveDirectory && c.isBoundAsOwner:
		err = c.changeByExtendedOperation(ctx)
	default:
		err = fmt.Errorf("%w: it has expired, and that takes a grace login or, on Active Directory, a service account",
			backends.ErrMayNotChange)
	}
	if errors.Is(err, errOldPasswordRefused) {
		return contract.Refuse(contract.StatusWrongPassword, "%v", err), nil
	}
	if errors.Is(err, backends.ErrChangeUnknown) && c.entry != nil {
		return contract.Result{User: contract.User{Code: c.entry.Value(c.config.IDAttribute)}}, err
	}
	if err != nil {
		return contract.Result{}, err
	}
	if c.entry == nil { // It could not be read while the password had to be changed.
		c.entry, _, _ = c.ownEntry(ctx, c.lease.Value().SearchAll, c.bindName, c.name)
	}
	changed := contract.Result{Status: contract.StatusOK}
	if c.entry != nil {
		changed.User.Code = c.entry.Value(c.config.IDAttribute)
		changed.Notes = c.restartShadowAgeing(ctx)
	}
	return changed, nil
}

// restartShadowAgeing does what passwd would, since the server does not.
func (c *change) restartShadowAgeing(ctx context.Context) (notes []string) {
	if !c.config.ShadowAgeing || c.entry.Value("shadowLastChange") == "" {
		return nil
	}
	request, own := ldap.NewModifyRequest(c.entry.DN, nil), c.lease.Value()
	request.Replace("shadowLastChange", []string{strconv.FormatInt(dayOf(time.Now()), 10)})
	if err := own.Within(ctx, own.StepTimeout, func() error { return own.Session.Modify(request) }); err != nil {
		return []string{"let people write their own shadowLastChange, or the new password counts as old: " + err.Error()}
	}
	return nil
}

const passwordModifyOID = "1.3.6.1.4.1.4203.1.11.1"

var errOldPasswordRefused = errors.New("the old password still logs in, but is no longer the current one")

// changeUnicodePassword deletes the old value and adds the new one, which Active Directory takes as the person's own
// change whoever sends it. So the service account can send it for someone who can no longer bind.
func (c *change) changeUnicodePassword(ctx context.Context, over *directory.Conn) error {
	quoted := func(password string) []string {
		wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(`"` + password + `"`)
		return []string{wide}
	}
	request := ldap.NewModifyRequest(c.entry.DN, nil)
	request.Delete("unicodePwd", quoted(c.old))
	request.Add("unicodePwd", quoted(c.new))
	err := over.Within(ctx, c.config.Timeout, func() error { return over.Session.Modify(request) })
	reason := reasonOf(err)
	if reason == backends.ErrAgainstRules {
		reason = c.windowsRule(ctx, over)
	}
	return c.refusal(reason, err)
}

// windowsRule finds which rule it was, as far as the domain's policy tells: Windows has one error for them all.
func (c *change) windowsRule(ctx context.Context, over *directory.Conn) backends.ChangeError {
	number := func(dn, attribute string) int64 {
		n, _ := strconv.ParseInt(over.First(ctx, directory.EntryQuery(dn, attribute)).Value(attribute), 10, 64)
		return n
	}
	root, _ := c.tree.Root(ctx, over.SearchAll)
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
	err := own.Within(ctx, c.config.Timeout, func() error {
		_, err := own.Session.Extended(request)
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
	if !directory.IsAnswer(err) || directory.IsServerFailure(err) {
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
