package ldap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/backends/ldap/internal/ledger"
)

// SharedEmails says what happens to an email that another person in the directory also has.
// GAM gives two people with one email the same account.
type SharedEmails string

// The choices.
const (
	OmitSharedEmails SharedEmails = "omit"
	SendSharedEmails SharedEmails = "send"
)

const (
	keepEmailsFor = time.Hour
	// maxHolders leaves room for the person, for copies of their entry, and for someone else.
	maxHolders = 10
)

// emailGuard decides whether a person's email may be sent.
type emailGuard struct {
	config *Config
	// root finds the top of the tree. Someone outside base_dn may reach the same GAM through another backend.
	root func(context.Context, directory.Searcher) (string, error)
	now  func() time.Time
	// aloneUntil holds how long after since each entry counts as the only one with its address.
	aloneUntil ledger.Ledger[time.Duration]
	since      time.Time
	objections *lru.Cache[ledger.Key, emailVerdict]
}

type emailVerdict struct {
	objection string
	until     time.Time
}

func newEmailGuard(config *Config, root func(context.Context, directory.Searcher) (string, error)) *emailGuard {
	objections, _ := lru.New[ledger.Key, emailVerdict](ledger.Size) // Its only error is for a size below 1.
	return &emailGuard{config: config, root: root, now: time.Now, since: time.Now(), objections: objections}
}

// objection says why the entry at dn must not send this address, or returns "". The error is an outage.
func (g *emailGuard) objection(ctx context.Context, search directory.Searcher, dn, address string) (string, error) {
	if address == "" || g.config.SharedEmails == SendSharedEmails {
		return "", nil
	}
	key, asked := ledger.KeyOf(dn, address), g.now()
	if objection, isKnown := g.recall(key, asked); isKnown {
		return objection, nil
	}
	other, err := g.otherHolder(ctx, search, dn, address)
	switch {
	case err != nil && leavesDoubt(err):
		return fmt.Sprintf("the directory does not tell whether someone else has it: %v", err), nil
	case err != nil:
		return "", err
	case other == "":
		g.aloneUntil.Put(key, asked.Sub(g.since)+keepEmailsFor)
		return "", nil
	}
	objection := other + " has it too, and GAM would give both one account"
	g.objections.Add(key, emailVerdict{objection, asked.Add(keepEmailsFor)})
	return objection, nil
}

func (g *emailGuard) recall(key ledger.Key, now time.Time) (objection string, isKnown bool) {
	if known, found := g.objections.Get(key); found && now.Before(known.until) {
		return known.objection, true
	}
	return "", now.Sub(g.since) < g.aloneUntil.Get(key)
}

var (
	errNotSearchable = errors.New("a search for it does not find even this person")
	errOthersHidden  = errors.New("this person can see nobody else's email; use a service account")
	errOnlyCopies    = errors.New("the search ends among copies of this person's entry")
)

// leavesDoubt tells a search that gave no verdict from an outage.
func leavesDoubt(err error) bool {
	isOurs := errors.Is(err, errNotSearchable) || errors.Is(err, errOthersHidden) || errors.Is(err, errOnlyCopies)
	return isOurs || !directory.IsServerFailure(err) || ldap.IsErrorWithCode(err, ldap.LDAPResultTimeLimitExceeded)
}

// otherHolder returns the DN of another person with the address, or "". It ignores user_filter and the state
// of accounts, since someone who cannot log in today may have a user in GAM already.
func (g *emailGuard) otherHolder(ctx context.Context, search directory.Searcher, dn, address string) (string, error) {
	root, err := g.root(ctx, search)
	if err != nil {
		return "", err
	}
	isOther := func(entry *directory.Entry) bool {
		isCopy := g.config.Preset == FreeIPA && directory.IsWithin(entry.DN, "cn=compat,"+root)
		return !isCopy && !strings.EqualFold(entry.DN, dn)
	}
	// A user_filter may admit entries that the preset does not take for people. Then every entry counts.
	for _, people := range []string{presets[g.config.Preset].person, "(objectClass=*)"} {
		q := g.holdersQuery(root, address, people)
		backends.Trace(ctx, "email", "%s in %s", q.Filter, root)
		holders, err := search.One(ctx, q)
		switch at := slices.IndexFunc(holders, isOther); {
		case err != nil:
			return "", fmt.Errorf("searching %s: %w", root, err)
		case at >= 0:
			return holders[at].DN, nil
		case len(holders) == maxHolders:
			return "", errOnlyCopies
		case len(holders) > 0:
			return "", g.proveOthersVisible(ctx, search, people)
		}
	}
	return "", errNotSearchable
}

func (g *emailGuard) holdersQuery(root, address, people string) directory.Query {
	filter := "(&(" + g.config.EmailAttribute + "=" + ldap.EscapeFilter(address) + ")" + people + ")"
	return directory.TreeQuery(root, filter, maxHolders)
}

// likelyQueries returns the search that objection will begin with, if it needs one.
func (g *emailGuard) likelyQueries(entry *directory.Entry, root string) []directory.Query {
	address := entry.Value(g.config.EmailAttribute)
	_, isKnown := g.recall(ledger.KeyOf(entry.DN, address), g.now())
	if address == "" || g.config.SharedEmails == SendSharedEmails || isKnown {
		return nil
	}
	return []directory.Query{g.holdersQuery(root, address, presets[g.config.Preset].person)}
}

// proveOthersVisible is for a direct bind, where finding nobody means nothing if users may read only themselves.
func (g *emailGuard) proveOthersVisible(ctx context.Context, search directory.Searcher, people string) error {
	if g.config.searchesFirst() {
		return nil
	}
	// An attribute that may not be searched is neither present nor absent.
	filter := fmt.Sprintf("(&(%s=*)%s(|(%[3]s=*)(!(%[3]s=*))))", g.config.NameAttribute, people, g.config.EmailAttribute)
	visible, err := search.One(ctx, directory.TreeQuery(g.config.BaseDN, filter, 2))
	if err == nil && len(visible) < 2 {
		return errOthersHidden
	}
	return err
}
