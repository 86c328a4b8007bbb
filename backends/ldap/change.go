package ldap

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/go-ldap/ldap/v3"
	"github.com/jackc/puddle/v2"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/lockout"
)

// change is one person's change of password. It holds a user connection from the bind to the change, since a second
// bind could use up the last grace login.
type change struct {
	*Backend
	typed          string
	name           names.Typed
	old, new       string
	bindName       string
	entry          *ldap.Entry
	lease          *puddle.Resource[*conn]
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
	c := &change{Backend: b, typed: login.Name, old: login.Password, new: newPassword}
	c.name = names.Read(login.Name, b.config.Domains)
	lockout.From(ctx).ReadAs(c.name.Name)
	defer func() {
		if c.lease != nil {
			c.lease.Destroy() // OpenLDAP may have restricted it.
		}
	}()
	if verdict, err := asMistake(c.prove(ctx)); err != nil || verdict.Status != contract.StatusOK {
		return verdict, err
	}
	// From here on, hanging up must not leave the outcome unknown.
	ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), 2*b.config.Timeout)
	defer cancel()
	return c.carryOut(ctx)
}

func (c *change) prove(ctx context.Context) (verdict contract.Result, err error) {
	if !c.config.searchesFirst() {
		var isPossible bool
		if c.bindName, c.name, isPossible = c.directName(c.name); !isPossible {
			return notOurDomain, nil
		}
		if !c.config.bindsByPrincipal() && !isWithin(c.bindName, c.config.BaseDN) {
			return contract.Refuse(contract.StatusUnknownUser, "%s is outside base_dn", c.bindName), nil
		}
		return c.countedDirectBind(ctx, c.name, func() (contract.Result, error) { return c.bind(ctx) })
	}
	if c.entry, verdict, err = c.findUser(ctx, c.typed); c.entry == nil {
		return verdict, err
	}
	c.bindName = c.entry.DN
	return c.countedBind(ctx, c.entry, func() (contract.Result, error) { return c.bind(ctx) })
}

// bind takes an expired password for a right one, if the directory has checked it.
func (c *change) bind(ctx context.Context) (verdict contract.Result, err error) {
	var s *server
	if s, c.lease, err = c.replicas.userConnection(ctx, time.Now()); err != nil {
		return verdict, err
	}
	verdict, c.isBoundAsOwner, err = c.sendPassword(ctx, s, c.lease.Value(), c.bindName, c.old)
	if verdict.Status == contract.StatusPasswordExpired && !verdict.BeforePassword {
		verdict = contract.Result{Status: contract.StatusOK}
	} else if err == nil && c.entry == nil && verdict.Status == contract.StatusOK {
		var refusal contract.Result
		if c.entry, refusal, err = c.ownEntry(ctx, c.lease.Value().searchAll, c.bindName, c.name); c.entry == nil {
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
	case c.config.Preset == ActiveDirectory && c.entry != nil && (c.isBoundAsOwner || c.config.BindDN != ""):
		err = c.changeUnicodePassword(ctx)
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
		return contract.Result{User: contract.User{Code: value(c.entry, c.config.IDAttribute)}}, err
	}
	if err != nil {
		return contract.Result{}, err
	}
	if c.entry == nil { // It could not be read while the password had to be changed.
		c.entry, _, _ = c.ownEntry(ctx, c.lease.Value().searchAll, c.bindName, c.name)
	}
	changed := contract.Result{Status: contract.StatusOK}
	if c.entry != nil {
		changed.User.Code = value(c.entry, c.config.IDAttribute)
		changed.Notes = c.restartShadowAgeing(ctx)
	}
	return changed, nil
}

// restartShadowAgeing does what passwd would, since the server does not.
func (c *change) restartShadowAgeing(ctx context.Context) (notes []string) {
	if !c.config.ShadowAgeing || value(c.entry, "shadowLastChange") == "" {
		return nil
	}
	request, own := ldap.NewModifyRequest(c.entry.DN, nil), c.lease.Value()
	request.Replace("shadowLastChange", []string{strconv.FormatInt(dayOf(time.Now()), 10)})
	if err := own.within(ctx, own.stepTimeout, func() error { return own.session.Modify(request) }); err != nil {
		return []string{"let people write their own shadowLastChange, or the new password counts as old: " + err.Error()}
	}
	return nil
}
