package ldap

import (
	"context"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/contract"
)

// bindDirectly works without a service account: the user binds first, and then reads their own entry.
func (b *Backend) bindDirectly(ctx context.Context, name typedName, login contract.Login) (contract.Result, error) {
	suffix, byPrincipal := strings.CutPrefix(b.config.UserDN, "{login}@")
	bindName := strings.ReplaceAll(b.config.UserDN, "{login}", ldap.EscapeDN(name.login))
	if byPrincipal {
		// Active Directory would read these as a DN or as another domain's account.
		if strings.ContainsAny(name.address, `\=`) {
			return contract.Refuse(contract.StatusUnknownUser, "the name has a domain that is not in domains, or is a DN"), nil
		}
		if !strings.Contains(name.address, "@") {
			name.address += "@" + suffix
		}
		bindName = name.address
	}
	start := time.Now()
	return b.config.Throttle.AttemptName(ctx, name.login, func() (contract.Result, error) {
		return b.bindUser(ctx, bindName, login.Password, time.Now(), func(search searcher) (contract.Result, error) {
			dn := bindName
			if byPrincipal {
				owner, refusal, err := b.findPrincipal(ctx, search, bindName)
				if owner == nil {
					return unreadable(refusal), err
				}
				dn = owner.DN
			}
			if !isWithin(dn, b.config.BaseDN) {
				return contract.Refuse(contract.StatusInactive, "%s is outside base_dn", dn), nil
			}
			filter := b.userFilter(ldap.EscapeFilter(name.login), ldap.EscapeFilter(name.address))
			entry, refusal, err := findOne(ctx, search, query{dn, ldap.ScopeBaseObject, filter, b.attributes, 2})
			if entry == nil {
				return unreadable(refusal), err
			}
			if verdict := b.withAccountState(contract.Result{Status: contract.StatusOK}, entry, start); verdict.Status != contract.StatusOK {
				return verdict, nil
			}
			return b.describe(ctx, b.readAhead(ctx, search, entry, start)(), entry, login, start)
		})
	})
}

// findPrincipal finds whose password a bind as name@domain has checked. That is an account with this principal name,
// or else one with this account name. The whole domain is searched, so that two candidates are seen and refused.
func (b *Backend) findPrincipal(ctx context.Context, search searcher, principal string) (*ldap.Entry, contract.Result, error) {
	root, err := b.groups.root(ctx, search)
	if err != nil {
		return nil, contract.Result{}, err
	}
	filter := "(userPrincipalName=" + ldap.EscapeFilter(principal) + ")"
	if at := strings.LastIndex(principal, "@"); strings.EqualFold(principal[at+1:], dnsDomain(root)) {
		filter = "(|" + filter + "(sAMAccountName=" + ldap.EscapeFilter(principal[:at]) + "))"
	}
	return findOne(ctx, search, query{root, ldap.ScopeWholeSubtree, filter, noAttributes, 2})
}

// unreadable keeps a user whose password was right from being passed on as unknown.
func unreadable(refusal contract.Result) contract.Result {
	if refusal.Status == contract.StatusUnknownUser {
		return contract.Refuse(contract.StatusInactive, "the password is right, but user_filter excludes the entry or the user may not read it")
	}
	return refusal
}
