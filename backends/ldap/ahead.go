package ldap

import (
	"context"
	"slices"
	"time"

	"github.com/go-ldap/ldap/v3"
)

// readAhead sends, in the background and all at once, the searches that describing this person will probably need.
// The function that it returns waits for them, and gives a searcher that has their answers at hand.
//
// What was learnt earlier only chooses which questions go early. Every answer is the server's, from this login, and
// a wrong guess costs a round trip and changes nothing. Whoever does not wait has discarded them.
func (b *Backend) readAhead(ctx context.Context, search searcher, entry *ldap.Entry, asked time.Time) func() searcher {
	root := b.groups.rootDN.Load()
	if root == nil {
		return func() searcher { return search }
	}
	likely := append(b.groups.likelyQueries(entry, *root, asked), b.emails.likelyQueries(entry, *root)...)
	if len(likely) == 0 {
		return func() searcher { return search }
	}
	done := make(chan searcher, 1)
	go func() {
		if answers, err := search(ctx, likely...); err == nil {
			done <- knowing(likely, answers, search)
		} else {
			done <- search
		}
	}()
	return func() searcher { return <-done }
}

// knowing returns a searcher that sends only the queries whose answers it does not have.
func knowing(known []query, answers []answer, search searcher) searcher {
	return func(ctx context.Context, queries ...query) ([]answer, error) {
		found := make([]answer, len(queries))
		var missing []query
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

func (q query) equals(other query) bool {
	return q.filter == other.filter && q.base == other.base && q.scope == other.scope && q.limit == other.limit &&
		slices.Equal(q.attributes, other.attributes)
}
