package ldap

import (
	"context"
	"slices"
	"time"

	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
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
	return asMistake(b.describe(ctx, b.readAhead(ctx, b.search, entry, start)(), entry, login, start))
}

// findAgain searches by name first, which has an index. The id then finds a person who was renamed.
func (b *Backend) findAgain(
	ctx context.Context, code string, name names.Typed,
) (*directory.Entry, contract.Result, error) {
	attributes := slices.Concat(b.attributes, b.preset.standing)
	byID := "(&" + directory.Equals(b.config.IDAttribute, code) + b.userFilter("*", "*") + ")"
	for _, filter := range []string{b.filterFor(name), byID} {
		entries, err := b.search.One(ctx, directory.TreeQuery(b.config.BaseDN, filter, maxHolders, attributes...))
		if err != nil {
			return nil, contract.Result{}, err
		}
		for _, entry := range entries {
			switch entry.Value(b.config.IDAttribute) {
			case code:
				return entry, contract.Result{}, nil
			case "":
				return nil, b.refuseUnreadID(entry), nil
			}
		}
	}
	return nil, contract.Refuse(contract.StatusUnknownUser, "no entry has this id and passes user_filter"), nil
}

// Preview tells how a login under this name would end if its password were right. It is for diagnosis: it looks at
// no password, so its answer must let nobody in. Without a service account it gives [contract.ErrCannotRecheck].
//
// Deprecated: It serves gambridge's own commands. To look a person up without a password, use [Backend.Recheck].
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
	b.noteAccount(ctx, entry)
	verdict := b.withAccountState(b.likelyVerdict(ctx, entry, start), entry, start)
	if verdict.Status != contract.StatusOK {
		return verdict, nil
	}
	return asMistake(b.describe(ctx, b.search, entry, login, start))
}

// Names returns some people's login names to [Backend.Preview], and whether there are no others.
//
// Deprecated: It serves gambridge's own commands.
func (b *Backend) Names(ctx context.Context) (names []string, areAll bool, err error) {
	if !b.config.searchesFirst() {
		return nil, false, contract.ErrCannotRecheck
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	some := b.someUsers(b.config.NameAttribute)
	entries, err := b.search.One(ctx, some)
	for _, entry := range entries {
		if name := entry.Value(b.config.NameAttribute); name != "" {
			names = append(names, name)
		}
	}
	if directory.IsLimit(err) {
		return nil, false, nil
	}
	// The administrator's own filter may look for what is typed in another attribute.
	return names, len(entries) < some.Limit && len(names) == len(entries) && b.config.UserFilter == "", err
}
