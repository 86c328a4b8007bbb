// Package ldap logs people in against Active Directory, OpenLDAP or FreeIPA.
//
// A service account finds the person's entry, and a bind as that entry checks
// the password. That bind is sent once and never repeated.
//
//	backend, err := ldap.New(ldap.Config{
//		Preset: ldap.ActiveDirectory,
//		URLs:   []string{"ldaps://dc1.corp.example"},
//		BindDN: "svc-gam@corp.example", BindPassword: secret,
//		BaseDN: "DC=corp,DC=example",
//	})
package ldap

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/backends/ldap/internal/groups"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/lockout"
)

// ErrWrongServicePassword is the directory's refusal of the service account's name or password.
// Each try with it counts towards locking that account.
var ErrWrongServicePassword = directory.ErrWrongPassword

// Backend is a [contract.Authenticator] over a directory.
type Backend struct {
	config     Config
	preset     preset
	attributes []string
	tree       *directory.Tree
	replicas   *directory.Replicas
	search     directory.Searcher // as the service account
	groups     *groups.Finder
	emails     *emailGuard
}

// New checks the configuration. It connects only when first used, so that a server can start during an outage.
func New(config Config) (*Backend, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config = config.withDefaults()
	config.Mapping = groups.WithCanonicalNames(config.Mapping)
	b := &Backend{config: config, preset: presets[config.Preset], tree: &directory.Tree{BaseDN: config.BaseDN}}
	b.attributes = slices.Concat(b.preset.state, config.Mapping.Fields(), []string{
		config.IDAttribute, config.NameAttribute, config.FirstNameAttribute,
		config.LastNameAttribute, config.EmailAttribute, config.MemberOfAttribute, b.preset.passwordVersion,
	})
	if config.ShadowAgeing {
		b.attributes = append(b.attributes, "shadowLastChange", "shadowMax")
	}
	b.emails = newEmailGuard(&b.config, b.tree.Root)
	b.groups = groups.NewFinder(groups.Config{
		Schema: b.preset.groups, Tree: b.tree, Mapping: config.Mapping,
		GroupBaseDN: config.GroupBaseDN, GroupFilter: config.GroupFilter, GroupCache: config.GroupCache,
		NameAttribute: config.NameAttribute, MemberOfAttribute: config.MemberOfAttribute,
		FromMemberOf: config.GroupsFrom == GroupsFromMemberOf, DirectGroupsOnly: config.DirectGroupsOnly,
	})
	addresses, _ := config.addresses() // Validate has reported their mistakes.
	var err error
	if b.replicas, err = directory.NewReplicas(directory.Config{
		Addresses: addresses, Tree: b.tree, Timeout: config.Timeout, MaxConnections: config.MaxConnections,
		BindDN: config.BindDN, BindPassword: config.BindPassword, AnonymousSearch: config.AnonymousSearch,
		IsFreeIPA: config.Preset == FreeIPA,
	}); err != nil {
		return nil, err
	}
	b.search = b.replicas.Search
	return b, nil
}

// Close waits for running logins and closes the connections.
func (b *Backend) Close() error {
	b.replicas.Close()
	return nil
}

// Pools reports the connections in use, for each server.
func (b *Backend) Pools() []backends.PoolStats { return b.replicas.Stats() }

// KeepWarm opens a connection of each kind in the background, and keeps them alive until Close, so that no login
// waits for one. It replaces them every few minutes. Without KeepWarm, all that begins with the first login.
func (b *Backend) KeepWarm() { b.replicas.KeepWarm(0) }

// ShareServiceAccount makes two backends heed each other's refusals, if they use one account on a common server.
// Otherwise each would try a wrong password for itself. Call it before b is used.
//
// Deprecated: It serves gambridge's own server. Use one Backend for each directory.
func (b *Backend) ShareServiceAccount(other *Backend) {
	isSameAccount := strings.EqualFold(b.config.BindDN, other.config.BindDN) &&
		b.config.BindPassword == other.config.BindPassword
	if isSameAccount &&
		slices.ContainsFunc(b.config.URLs, func(url string) bool { return slices.Contains(other.config.URLs, url) }) {
		b.replicas.Account = other.replicas.Account
	}
}

// Authenticate decides one login within the configured timeout.
func (b *Backend) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	if refusal, refused := login.Screen(); refused {
		return refusal, nil
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	b.replicas.KeepWarm(directory.WarmEvery)
	name := names.Read(login.Name, b.config.Domains)
	lockout.From(ctx).ReadAs(name.Name)
	if !b.config.searchesFirst() {
		return asMistake(b.bindDirectly(ctx, name, login))
	}
	return asMistake(b.searchThenBind(ctx, login))
}

// CountsGuesses tells a repository that failed logins are counted here, against the account's own id.
//
// Deprecated: Only gambridge's own packages need to call it.
func (b *Backend) CountsGuesses() bool { return true }

// asMistake makes a refusal of an error that no other server and no retry would fix.
func asMistake(result contract.Result, err error) (contract.Result, error) {
	if err != nil && !directory.IsServerFailure(err) && !directory.IsLimit(err) {
		return contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
	}
	return result, err
}

// searchThenBind takes two round trips: the search beside the proof of a connection, and the bind beside the groups.
func (b *Backend) searchThenBind(ctx context.Context, login contract.Login) (contract.Result, error) {
	start := time.Now()
	// The search shows that the server is there, so a connection that worked a moment ago needs no proof.
	awaitProof := b.replicas.ProveMeanwhile(ctx, start.Add(-directory.ProvedFor))
	entry, refusal, err := b.findUser(ctx, login.Name)
	if entry == nil {
		return refusal, err
	}
	var awaitReading func() directory.Searcher
	verdict, err := b.countedBind(ctx, entry, func() (contract.Result, error) {
		awaitReading = b.readAhead(ctx, b.search, entry, start)
		awaitProof()
		return b.replicas.BindUser(ctx, entry.DN, login.Password, start.Add(-directory.ProvedFor), nil)
	})
	if err != nil {
		return contract.Result{}, err
	}
	if verdict = b.withAccountState(verdict, entry, time.Now()); verdict.Status != contract.StatusOK {
		return verdict, nil
	}
	return b.describe(ctx, awaitReading(), entry, login, start)
}

// readAhead sends, in the background and all at once, the searches that describing this person will probably need.
// The function that it returns waits for them, and gives a searcher that has their answers at hand.
//
// What was learnt earlier only chooses which questions go early. Every answer is the server's, from this login, and
// a wrong guess costs a round trip and changes nothing. Whoever does not wait has discarded them.
func (b *Backend) readAhead(
	ctx context.Context, search directory.Searcher, entry *directory.Entry, asked time.Time,
) func() directory.Searcher {
	var likely []directory.Query
	if root := b.tree.KnownRoot(); root != nil {
		likely = append(b.groups.LikelyQueries(entry, *root, asked), b.emails.likelyQueries(entry, *root)...)
	}
	if len(likely) == 0 {
		return func() directory.Searcher { return search }
	}
	done := make(chan directory.Searcher, 1)
	go func() {
		if answers, err := search(ctx, likely...); err == nil {
			search = directory.Knowing(likely, answers, search)
		}
		done <- search
	}()
	return func() directory.Searcher { return <-done }
}

// countedBind runs the bind of a person whom a search has found, under the count of their failures.
func (b *Backend) countedBind(ctx context.Context, user *directory.Entry, bind lockout.Check) (contract.Result, error) {
	b.noteAccount(ctx, user)
	verdict, err := b.config.Throttle.Attempt(ctx, cmp.Or(user.Value(b.config.IDAttribute), user.DN), bind)
	if verdict.Status == contract.StatusUnknownUser {
		// The search found the person here, so a later backend must not be asked.
		return contract.Result{}, fmt.Errorf("the server that was asked for the bind does not know %s yet", user.DN)
	}
	return verdict, err
}

func (b *Backend) noteAccount(ctx context.Context, entry *directory.Entry) {
	audit.Found(ctx, cmp.Or(entry.Value(b.config.NameAttribute), entry.DN), entry.Value(b.config.IDAttribute))
}

func (b *Backend) refuseUnreadID(entry *directory.Entry) contract.Result {
	return contract.Refuse(contract.StatusMisconfigured, "%s shows no %s; check id_attribute and who may read it",
		entry.DN, b.config.IDAttribute)
}

// describe makes the user of an entry that may log in.
func (b *Backend) describe(
	ctx context.Context, search directory.Searcher, entry *directory.Entry, login contract.Login, asked time.Time,
) (contract.Result, error) {
	code := entry.Value(b.config.IDAttribute)
	if code == "" {
		return b.refuseUnreadID(entry), nil
	}
	groups, err := b.groups.Of(ctx, search, entry, asked)
	if err != nil {
		return contract.Result{}, fmt.Errorf("reading the groups of %s: %w", entry.DN, err)
	}
	if backends.Tracing(ctx) {
		for _, field := range b.config.Mapping.Fields() {
			backends.Trace(ctx, "attribute", "%s: %s", field, strings.Join(entry.Values(field), "; "))
		}
		b.config.Mapping.TraceGroups(ctx, groups)
	}
	result := b.config.Mapping.Apply(backends.Record{
		Code: code, Name: entry.Value(b.config.NameAttribute), Email: entry.Value(b.config.EmailAttribute),
		FirstName: entry.Value(b.config.FirstNameAttribute), LastName: entry.Value(b.config.LastNameAttribute),
		Field: entry.Values, Groups: groups,
	}, login)
	result.PasswordStamp = b.preset.passwordStamp(entry)
	objection, err := b.emails.objection(ctx, search, entry.DN, result.User.Email)
	if err != nil {
		return contract.Result{}, fmt.Errorf("looking for others with the email of %s: %w", entry.DN, err)
	}
	if objection != "" {
		result.User.Email = ""
		result.Notes = append(result.Notes, "the email was left out (shared_emails): "+objection)
	}
	return result, nil
}
