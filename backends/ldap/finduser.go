package ldap

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

// Domains implements [backends.Directory].
func (b *Backend) Domains() []string { return slices.Clone(b.config.Domains) }

// HasPrincipal implements [backends.Directory]. Without a service account it cannot search, and reports false.
func (b *Backend) HasPrincipal(ctx context.Context, name string) (bool, error) {
	if !b.config.searchesFirst() {
		return false, nil
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	queries, err := b.principalQueries(ctx, names.Read(name, b.config.Domains))
	if len(queries) == 0 {
		return false, err
	}
	owners, err := b.search.One(ctx, queries[0])
	if err != nil {
		return false, fmt.Errorf("searching %s for the user principal name: %w", queries[0].Base, err)
	}
	return len(owners) > 0, nil
}

// findUser returns the entry that a typed name means, or else a refusal or an error. It reads the attributes of a
// login, and any more that are named.
func (b *Backend) findUser(
	ctx context.Context, typed string, more ...string,
) (entry *directory.Entry, refusal contract.Result, err error) {
	attributes := append(slices.Clip(b.attributes), more...)
	for _, spelling := range names.Spellings(typed) {
		entry, refusal, err = b.findSpelling(ctx, names.Read(spelling, b.config.Domains), attributes)
		if refusal.Status != contract.StatusUnknownUser {
			return entry, refusal, err
		}
	}
	if strings.Contains(names.Read(typed, b.config.Domains).Name, `\`) {
		refusal.Cause += "; the name's domain is not in domains"
	}
	return nil, refusal, nil
}

// findSpelling searches with user_filter. If the name is somebody's user principal name, it means that person and
// nobody else, as in Windows. That holds even if base_dn or user_filter leaves the person out.
func (b *Backend) findSpelling(
	ctx context.Context, name names.Typed, attributes []string,
) (*directory.Entry, contract.Result, error) {
	q := directory.TreeQuery(b.config.BaseDN, b.filterFor(name), 2, attributes...)
	principal, err := b.principalQueries(ctx, name)
	if err != nil {
		return nil, contract.Result{}, err
	}
	if len(principal) == 0 {
		return findOne(ctx, b.search, q)
	}
	both := []directory.Query{q, principal[0]}
	answers, err := b.search(ctx, both...)
	if err != nil {
		return nil, contract.Result{}, fmt.Errorf("searching %s for the user: %w", q.Base, err)
	}
	if err := answers[1].Err; err != nil {
		return nil, contract.Result{}, fmt.Errorf("searching %s for the user principal name: %w", both[1].Base, err)
	}
	matches, owners := answers[0].Entries, answers[1].Entries
	if len(owners) == 0 || len(matches) == 1 && matches[0].DN == owners[0].DN {
		return findOne(ctx, directory.Knowing(both, answers, b.search), q)
	}
	q.Filter = "(&" + principal[0].Filter + q.Filter + ")"
	entry, refusal, err := findOne(ctx, b.search, q)
	if refusal.Status == contract.StatusUnknownUser {
		refusal.Cause = "it is the user principal name of " + owners[0].DN + ", whom base_dn or user_filter leaves out"
	}
	return entry, refusal, err
}

// principalQueries returns the search of the whole domain for a user principal name, or none if the name cannot be one.
func (b *Backend) principalQueries(ctx context.Context, name names.Typed) ([]directory.Query, error) {
	if b.preset.principal == "" || !names.HasAtSign(name.Address) {
		return nil, nil
	}
	root, err := b.tree.Root(ctx, b.search)
	if err != nil {
		return nil, err
	}
	filter := "(&" + directory.AnySpelling(b.preset.principal, name.Address) + b.preset.person + ")"
	return []directory.Query{directory.TreeQuery(root, filter, 1)}, nil
}

// findOne returns the entry, or else a refusal or an error.
func findOne(
	ctx context.Context, search directory.Searcher, q directory.Query,
) (*directory.Entry, contract.Result, error) {
	backends.Trace(ctx, "search", "%s in %s", q.Filter, q.Base)
	entries, err := search.One(ctx, q)
	switch {
	case err != nil:
		return nil, contract.Result{}, fmt.Errorf("searching %s for the user: %w", q.Base, err)
	case len(entries) == 0 || entries[0].DN == "": // A bind with no DN would be anonymous.
		return nil, contract.Refuse(contract.StatusUnknownUser, "no entry matches"), nil
	case len(entries) > 1:
		return nil, contract.Refuse(contract.StatusMisconfigured, "ambiguous user: both %s and %s match",
			entries[0].DN, entries[1].DN), nil
	}
	backends.Trace(ctx, "entry", "%s", entries[0].DN)
	return entries[0], contract.Result{}, nil
}

// filterFor returns user_filter for one name.
func (b *Backend) filterFor(name names.Typed) string {
	return b.userFilter(ldap.EscapeFilter(name.Name), ldap.EscapeFilter(name.Address))
}

// userFilter takes values that are already escaped. It asks for an email only when
// the name could be one, because that attribute often has no index.
func (b *Backend) userFilter(login, address string) string {
	if b.config.UserFilter != "" {
		// One pass, so that a typed {address} stays text.
		return strings.NewReplacer("{login}", login, "{address}", address).Replace(b.config.UserFilter)
	}
	match := "(" + b.config.NameAttribute + "=" + login + ")"
	if strings.Contains(address, "@") {
		match += "(" + b.config.EmailAttribute + "=" + address + ")"
		if b.preset.principal != "" {
			match += "(" + b.preset.principal + "=" + address + ")"
		}
		match = "(|" + match + ")"
	}
	return "(&" + match + b.preset.person + ")"
}
