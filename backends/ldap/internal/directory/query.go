package directory

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/internal/base/names"
)

// Query is a search. A limit of 0 asks for every entry. With no attributes, it reads only the DNs.
type Query struct {
	Base       string
	Scope      int
	Filter     string
	Attributes []string
	Limit      int
}

// EntryQuery reads one entry. The empty DN is the server's description of itself.
func EntryQuery(dn string, attributes ...string) Query {
	return Query{dn, ldap.ScopeBaseObject, "(objectClass=*)", attributes, 1}
}

// TreeQuery searches base and everything below it.
func TreeQuery(base, filter string, limit int, attributes ...string) Query {
	return Query{base, ldap.ScopeWholeSubtree, filter, attributes, limit}
}

func (q Query) equals(other Query) bool {
	return q.Filter == other.Filter && q.Base == other.Base && q.Scope == other.Scope && q.Limit == other.Limit &&
		slices.Equal(q.Attributes, other.Attributes)
}

// AnySpelling is a filter for the entries whose attribute holds a name, however it is spelled.
func AnySpelling(attribute, name string) string {
	var filter strings.Builder
	for _, spelling := range names.Spellings(name) {
		filter.WriteString("(" + attribute + "=" + ldap.EscapeFilter(spelling) + ")")
	}
	return "(|" + filter.String() + ")"
}

// Answer is what the server said to one query.
type Answer struct {
	Entries []*Entry
	Err     error
}

// Searcher runs queries in one round trip, as the service account or as the user. Its error is a server's failure.
type Searcher func(ctx context.Context, queries ...Query) ([]Answer, error)

// One runs a single query.
func (search Searcher) One(ctx context.Context, q Query) ([]*Entry, error) {
	answers, err := search(ctx, q)
	if err != nil {
		return nil, err
	}
	return answers[0].Entries, answers[0].Err
}

// Knowing returns a searcher that sends only the queries whose answers it does not have.
func Knowing(known []Query, answers []Answer, search Searcher) Searcher {
	return func(ctx context.Context, queries ...Query) ([]Answer, error) {
		found := make([]Answer, len(queries))
		var missing []Query
		var places []int
		for i, q := range queries {
			if at := slices.IndexFunc(known, q.equals); at >= 0 {
				found[i] = answers[at]
			} else {
				missing, places = append(missing, q), append(places, i)
			}
		}
		if len(missing) == 0 {
			return found, nil
		}
		fresh, err := search(ctx, missing...)
		if err != nil {
			return nil, err
		}
		for i, place := range places {
			found[place] = fresh[i]
		}
		return found, nil
	}
}

// Tree finds the top of the tree that the users are in, and remembers it. Groups often sit beside the users rather
// than below them.
type Tree struct {
	BaseDN string
	rootDN atomic.Pointer[string]
}

// KnownRoot returns the top of the tree, or nil if it has not been found yet.
func (t *Tree) KnownRoot() *string { return t.rootDN.Load() }

// Root returns the top of the tree. Only the first call asks the server.
func (t *Tree) Root(ctx context.Context, search Searcher) (string, error) {
	if known := t.rootDN.Load(); known != nil {
		return *known, nil
	}
	answers, err := search(ctx, EntryQuery("", "namingContexts"))
	if err != nil {
		return "", err
	}
	root := ""
	for _, entry := range answers[0].Entries {
		for _, candidate := range entry.Values("namingContexts") {
			if len(candidate) > len(root) && IsWithin(t.BaseDN, candidate) {
				root = candidate
			}
		}
	}
	if root == "" {
		if root, err = highestReadable(ctx, search, t.BaseDN); err != nil {
			return "", err
		}
	}
	t.rootDN.Store(&root)
	return root, nil
}

// highestReadable is for a server that does not name its trees.
func highestReadable(ctx context.Context, search Searcher, base string) (string, error) {
	dn, err := ldap.ParseDN(base)
	if err != nil {
		return "", setupError{err}
	}
	var queries []Query
	for above := len(dn.RDNs) - 1; above > 0; above-- {
		ancestor := ldap.DN{RDNs: dn.RDNs[above:]}
		queries = append(queries, EntryQuery(ancestor.String()))
	}
	answers, err := search(ctx, queries...)
	if at := slices.IndexFunc(answers, func(a Answer) bool { return len(a.Entries) > 0 }); at >= 0 {
		return queries[at].Base, err
	}
	return base, err
}
