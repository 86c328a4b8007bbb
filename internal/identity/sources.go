package identity

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

// HasSourceOf reports whether logins through the type can come from a link's source.
func (t Type) HasSourceOf(link store.Link) bool {
	return t.Chain == nil && link.Person.Source == source.OfType(t.Name) || t.Chain.Index(link.Person.Source) >= 0
}

// CodeOf returns the id under which the type can be asked about a link's person, and false if the type no longer
// has that person's source.
func (t Type) CodeOf(link store.Link) (string, bool) {
	if t.Chain == nil || link.Unproven {
		return link.ID, link.Person.Source == source.OfType(t.Name)
	}
	return t.Chain.CodeOf(link.Person)
}

// TypeToAsk returns the type to ask about a link, and whether a user's logins through a type rely on that link.
// A login relies on its type's own link. A local login relies on each backend that impersonates the user.
func (r *Rules) TypeToAsk(link store.Link, authenticationType string, user store.User) (t Type, isReliedOn bool) {
	t, isConfigured := r.Type(link.Type)
	if !isConfigured { // The type may have been renamed.
		t, _ = generic.Find(r.Types, func(t Type) bool { return t.Target == Local && t.HasSourceOf(link) })
	}
	latest, _ := user.Link(link.Type)
	isAsked := t.Name == authenticationType || authenticationType == Local && t.Target == Local
	return t, isAsked && t.IsDirect && link.ID != "" && link.Person == latest.Person
}

// Sources lists the configured sources.
func (r *Rules) Sources() (sources []string) {
	for _, backend := range r.Backends {
		sources = append(sources, backend.Name)
	}
	for _, t := range r.Types {
		if t.Chain == nil && t.Name != Local {
			sources = append(sources, source.OfType(t.Name))
		}
	}
	return sources
}

// ListBackends completes Backends with those of the types. A type loses its Chain if the names in that chain do not
// tell the backends apart. The type is then one source by itself.
func (r *Rules) ListBackends() {
	chains := []source.Chain{slices.Clone(r.Backends)}
	for _, t := range r.Types {
		chains = append(chains, t.Chain)
	}
	for i, t := range r.Types {
		if !t.Chain.NamesItsBackends(chains) {
			r.Types[i].Chain = nil
		}
		for _, backend := range r.Types[i].Chain {
			if r.Backends.Index(backend.Name) < 0 {
				r.Backends = append(r.Backends, backend)
			}
		}
	}
}

// IssuerOf returns the issuer that the configuration gives a source, or "".
func (r *Rules) IssuerOf(sourceName string) string {
	name, isType := source.Name(sourceName)
	switch t, _ := r.Type(name); {
	case !isType || t.Chain != nil:
		return ""
	case t.IsExternal:
		return serviceIssuer
	default:
		return t.Issuer
	}
}

// serviceIssuer is the issuer of every authentication service. It shows when a type changes to a remote provider or
// from one, and it says nothing about whether two services have the same people.
const serviceIssuer = "a service"

// IssuerProblem says that an issuer is not the one whose ids a source's links hold, or returns nil.
func IssuerProblem(stored store.Source, issuer string) error {
	if !stored.HasLinks || stored.Issuer == "" || issuer == "" || stored.Issuer == issuer {
		return nil
	}
	name, _ := source.Name(stored.Name)
	return fmt.Errorf("the issuer of %s has changed from %.200q to %.200q; if the same people "+
		"have the same ids there, run gambridge source trust %[1]s; if not, run gambridge source forget %[1]s",
		name, stored.Issuer, issuer)
}

// NoteSources stores which sources and types are configured together, and the issuer of each source that has none
// stored. That lets a later start tell a renamed source or type from a new one, and notice another issuer.
func (r *Repository) NoteSources(ctx context.Context) error {
	configured := r.Sources()
	for _, t := range r.Types {
		if t.Chain != nil {
			configured = append(configured, source.OfType(t.Name))
		}
	}
	return r.Write(ctx, func(tx store.Tx) error {
		if err := tx.Lock("sources"); err != nil {
			return err
		}
		for _, name := range configured {
			row, err := tx.Source(name)
			if err != nil {
				return err
			}
			before := row
			if row.Issuer == "" || !row.HasLinks {
				row.Issuer = r.IssuerOf(name)
			}
			row.Beside = slices.Compact(slices.Sorted(slices.Values(append(row.Beside, configured...))))
			if row.Issuer == before.Issuer && slices.Equal(row.Beside, before.Beside) {
				continue
			}
			if err := tx.PutSource(row); err != nil {
				return err
			}
		}
		return nil
	})
}

// TraceLink finds the person of a link of format 1 or 2, which held a type and the code that the type's chain gave.
// A link that cannot be traced gets its type as its source, and is marked as unproven.
func (r *Rules) TraceLink(link store.Link) store.Link {
	t, isConfigured := r.Type(link.Type)
	link.Person = source.Account{Source: source.OfType(link.Type), ID: link.ID}
	if link.ID == "" || isConfigured && t.Chain == nil {
		link.Unproven = t.Kind == KindSAML2
		return link
	}
	// Format 2 counted failed logins under the backend's name and own id, so that key proves both.
	backends := r.Backends
	if name, _, hasPrefix := strings.Cut(link.ID, ":"); hasPrefix {
		backends = append(slices.Clone(backends), source.Backend{Name: name})
	}
	for _, backend := range backends {
		for _, id := range []string{link.ID, strings.TrimPrefix(link.ID, backend.Prefix())} {
			if link.Format2Count == lockout.AccountKey(source.Account{Source: backend.Name, ID: id}) {
				link.Person = backend.Account(id)
				return link
			}
		}
	}
	if accounts := t.Chain.Accounts(link.ID); len(accounts) > 0 && isOnlyOwnerOfCode(t.Chain, link, accounts[0]) {
		link.Person = accounts[0]
		return link
	}
	link.Unproven = true
	return link
}

// isOnlyOwnerOfCode reports whether a link's code can only be this account's, whatever the order of the chain was.
func isOnlyOwnerOfCode(chain source.Chain, link store.Link, account source.Account) bool {
	if account.IsUUID || account.ID != link.ID {
		return true
	}
	others := slices.DeleteFunc(slices.Clone(chain), func(b source.Backend) bool { return b.Name == account.Source })
	// A link with a count that did not prove its backend may come from a backend that is gone.
	return others.Plain() < 0 && link.Format2Count == ""
}
