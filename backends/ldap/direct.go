package ldap

import (
	"context"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/lockout"
)

// bindDirectly works without a service account: the user binds first, and then reads their own entry.
func (b *Backend) bindDirectly(ctx context.Context, name names.Typed, login contract.Login) (contract.Result, error) {
	bindName, name, isPossible := b.directName(name)
	if !isPossible {
		return notOurDomain, nil
	}
	start := time.Now()
	readOwnEntry := func(search directory.Searcher) (contract.Result, error) {
		entry, refusal, err := b.ownEntry(ctx, search, bindName, name)
		if entry == nil {
			return refusal, err
		}
		b.noteAccount(ctx, entry)
		verdict := b.withAccountState(contract.Result{Status: contract.StatusOK}, entry, start)
		if verdict.Status != contract.StatusOK {
			return verdict, nil
		}
		return b.describe(ctx, b.readAhead(ctx, search, entry, start)(), entry, login, start)
	}
	return b.countedByName(ctx, name, func() (contract.Result, error) {
		return b.replicas.BindUser(ctx, bindName, login.Password, time.Now(), readOwnEntry)
	})
}

// countedByName counts a failure against the name. The count keeps the domain where the bind does, since pat at
// two domains may be two people.
func (b *Backend) countedByName(ctx context.Context, name names.Typed, bind lockout.Check) (contract.Result, error) {
	counted := name.Name
	if b.config.bindsByPrincipal() {
		counted = name.Address
	}
	attempt := (*lockout.Counter)(b.config.Throttle).Join(ctx, counted)
	attempt.ReadAs(name.Name)
	return attempt.ByName(ctx, counted, bind)
}

var notOurDomain = contract.Refuse(contract.StatusUnknownUser,
	"the name has a domain that is not in domains, or is a DN")

// directName returns what to bind as, and the name with its domain.
func (b *Backend) directName(name names.Typed) (bindName string, completed names.Typed, isPossible bool) {
	suffix, byPrincipal := strings.CutPrefix(b.config.UserDN, "{login}@")
	if !byPrincipal {
		return strings.ReplaceAll(b.config.UserDN, "{login}", ldap.EscapeDN(name.Name)), name, true
	}
	if !strings.Contains(name.Address, "@") {
		name.Address += "@" + suffix
	}
	// Active Directory would read these as a DN or as another domain's account.
	return name.Address, name, !strings.ContainsAny(name.Address, `\=`)
}

// ownEntry reads the entry of whoever has just bound.
func (b *Backend) ownEntry(
	ctx context.Context, search directory.Searcher, bindName string, name names.Typed,
) (*directory.Entry, contract.Result, error) {
	dn := bindName
	if b.config.bindsByPrincipal() {
		owner, refusal, err := b.findPrincipal(ctx, search, bindName)
		if owner == nil {
			return nil, unreadable(refusal), err
		}
		dn = owner.DN
	}
	if !directory.IsWithin(dn, b.config.BaseDN) {
		return nil, contract.Refuse(contract.StatusInactive, "%s is outside base_dn", dn), nil
	}
	own := directory.EntryQuery(dn, b.attributes...)
	own.Filter, own.Limit = b.filterFor(name), 2
	entry, refusal, err := findOne(ctx, search, own)
	return entry, unreadable(refusal), err
}

// findPrincipal finds whose password a bind as name@domain has checked. That is an account with this principal name,
// or else one with this account name. The whole domain is searched, so that two candidates are seen and refused.
func (b *Backend) findPrincipal(
	ctx context.Context, search directory.Searcher, principal string,
) (*directory.Entry, contract.Result, error) {
	root, err := b.tree.Root(ctx, search)
	if err != nil {
		return nil, contract.Result{}, err
	}
	filter := "(userPrincipalName=" + ldap.EscapeFilter(principal) + ")"
	if at := strings.LastIndex(principal, "@"); strings.EqualFold(principal[at+1:], directory.DNSDomain(root)) {
		filter = "(|" + filter + "(sAMAccountName=" + ldap.EscapeFilter(principal[:at]) + "))"
	}
	return findOne(ctx, search, directory.TreeQuery(root, filter, 2))
}

// unreadable keeps a user whose password was right from being passed on as unknown.
func unreadable(refusal contract.Result) contract.Result {
	if refusal.Status == contract.StatusUnknownUser {
		return contract.Refuse(contract.StatusInactive,
			"the password is right, but user_filter excludes the entry or the user may not read it")
	}
	return refusal
}
