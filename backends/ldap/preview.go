package ldap

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

// adComputedState holds what Active Directory works out at each reading.
const (
	adComputedState   = "msDS-User-Account-Control-Computed"
	adLockedOut       = 0x10
	adPasswordExpired = 0x800000
)

// Preview tells how a login under this name would end if its password were right. It is for diagnosis: it looks at
// no password, so its answer must let nobody in. Without a service account it gives [contract.ErrCannotRecheck].
func (b *Backend) Preview(ctx context.Context, login contract.Login) (contract.Result, error) {
	if !b.config.searchesFirst() {
		return contract.Result{}, contract.ErrCannotRecheck
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	start := time.Now()
	state := slices.Concat(b.preset.standing, []string{adComputedState, "pwdReset", "pwdChangedTime"})
	entry, refusal, err := b.findUser(ctx, login.Name, state...)
	if entry == nil {
		return asMistake(refusal, err)
	}
	verdict := b.withAccountState(b.likelyVerdict(ctx, entry, start), entry, start)
	if verdict.Status != contract.StatusOK {
		return verdict, nil
	}
	return asMistake(b.describe(ctx, b.replicas.search, entry, login, start))
}

// likelyVerdict reads from the entry what the server would say to the right password.
func (b *Backend) likelyVerdict(ctx context.Context, entry *ldap.Entry, now time.Time) contract.Result {
	computed, _ := strconv.ParseInt(value(entry, adComputedState), 10, 64)
	refusal, _ := b.preset.refuseAccount(entry, now)
	switch {
	case refusal.Status == contract.StatusInactive:
		return refusal
	case computed&adLockedOut != 0:
		return contract.Refuse(contract.StatusLocked, "the directory has locked the account after failed logins")
	case computed&adPasswordExpired != 0, value(entry, "pwdReset") == "TRUE":
		return contract.Refuse(contract.StatusPasswordExpired, "the password has expired or must be changed")
	}
	if at := value(entry, "pwdAccountLockedTime"); at != "" {
		backends.Trace(ctx, "note",
			"the account was locked at %s, and is still so unless the password policy's time has passed", at)
	}
	if at := value(entry, "pwdChangedTime"); at != "" {
		backends.Trace(ctx, "expiry",
			"the password was last changed at %s; only a real login shows whether it has expired since", at)
	}
	return contract.Result{Status: contract.StatusOK}
}

// Names returns some people's login names to [Backend.Preview], and whether there are no others.
func (b *Backend) Names(ctx context.Context) (names []string, areAll bool, err error) {
	if !b.config.searchesFirst() {
		return nil, false, contract.ErrCannotRecheck
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	some := b.anyUser("", []string{b.config.NameAttribute})
	some.limit = comparedUsers
	entries, err := searcher(b.replicas.search).one(ctx, some)
	for _, entry := range entries {
		if name := value(entry, b.config.NameAttribute); name != "" {
			names = append(names, name)
		}
	}
	if isLimit(err) {
		return nil, false, nil
	}
	// The administrator's own filter may look for what is typed in another attribute.
	return names, len(entries) < some.limit && len(names) == len(entries) && b.config.UserFilter == "", err
}
