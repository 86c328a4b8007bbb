package ldap

import (
	"context"
	"encoding/hex"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"
	"github.com/google/uuid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

// CanRecheck implements [contract.Rechecker]. With a direct bind, only a person's password shows their entry.
func (b *Backend) CanRecheck(string) bool { return b.config.searchesFirst() }

// Recheck implements [contract.Rechecker]. It binds as nobody but the service account.
func (b *Backend) Recheck(ctx context.Context, code string, login contract.Login) (contract.Result, error) {
	if !b.CanRecheck(code) {
		return contract.Refuse(contract.StatusMisconfigured, "there is no service account to look a person up with"), nil
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	start := time.Now()
	entry, refusal, err := b.findAgain(ctx, code, names.Read(login.Name, b.config.Domains))
	if entry == nil {
		return asMistake(refusal, err)
	}
	if refusal, refused := b.preset.refuseAccount(entry, time.Now()); refused {
		return refusal, nil
	}
	return asMistake(b.describe(ctx, b.readAhead(ctx, b.replicas.search, entry, start)(), entry, login, start))
}

// findAgain searches by name first, which has an index. The id then finds a person who was renamed.
func (b *Backend) findAgain(ctx context.Context, code string, name names.Typed) (*ldap.Entry, contract.Result, error) {
	attributes := slices.Concat(b.attributes, b.preset.standing)
	byID := "(&(" + b.config.IDAttribute + "=" + filterValue(b.config.IDAttribute,
		code) + ")" + b.userFilter("*", "*") + ")"
	for _, filter := range []string{b.filterFor(name), byID} {
		entries, err := searcher(b.replicas.search).one(ctx,
			query{b.config.BaseDN, ldap.ScopeWholeSubtree, filter, attributes, maxHolders})
		if err != nil {
			return nil, contract.Result{}, err
		}
		for _, entry := range entries {
			switch value(entry, b.config.IDAttribute) {
			case code:
				return entry, contract.Result{}, nil
			case "":
				return nil, b.refuseUnreadID(entry), nil
			}
		}
	}
	return nil, contract.Refuse(contract.StatusUnknownUser, "no entry has this id and passes user_filter"), nil
}

// filterValue undoes [values] for a GUID, which a filter holds as bytes.
func filterValue(attribute, text string) string {
	id, err := uuid.Parse(text)
	if err != nil || !isGUIDAttribute(attribute) {
		return ldap.EscapeFilter(text)
	}
	var escaped strings.Builder
	for _, b := range uuid.MustParse(formatGUID(id[:])) { // Swapping the layout twice gives Windows's again.
		escaped.WriteString(`\` + hex.EncodeToString([]byte{b}))
	}
	return escaped.String()
}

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
func (p preset) refuseAccount(entry *ldap.Entry, now time.Time) (refusal contract.Result, refused bool) {
	inactive := func(cause string) (contract.Result, bool) {
		return contract.Refuse(contract.StatusInactive, "%s", cause), true
	}
	control, controlErr := strconv.ParseInt(value(entry, "userAccountControl"), 10, 64)
	expires, _ := strconv.ParseInt(value(entry, "accountExpires"), 10, 64)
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
	case strings.EqualFold(value(entry, "nsAccountLock"), "true"):
		return inactive("the account is disabled (nsAccountLock)")
	case principalEnded:
		return inactive("the account has expired (krbPrincipalExpiration)")
	case value(entry, "pwdAccountLockedTime") == lockedForGood:
		return inactive("an administrator has locked the account (pwdAccountLockedTime)")
	case isOutsideValidity(entry, now):
		return inactive(outsideValidity)
	case hasShadowExpired(entry, now):
		return inactive(shadowExpired)
	}
	return contract.Result{}, false
}

// CountsGuesses tells a repository that failed logins are counted here, against the account's own id.
func (b *Backend) CountsGuesses() bool { return true }
