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
	"sync"
	"time"

	"github.com/go-ldap/ldap/v3"
	"github.com/jackc/puddle/v2"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/audit"
	"github.com/gambridge/gambridge/internal/guess"
	"github.com/gambridge/gambridge/internal/names"
	"github.com/gambridge/gambridge/internal/secrets"
)

// Backend is a [contract.Authenticator] over a directory.
type Backend struct {
	config     Config
	preset     preset
	attributes []string
	replicas   *replicas
	groups     *groupFinder
	emails     *emailGuard
	warming    sync.Once
	warmEvery  time.Duration
}

// New checks the configuration. It connects only when first used, so that a server can start during an outage.
func New(config Config) (*Backend, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	config = config.withDefaults()
	config.Mapping = withCanonicalGroups(config.Mapping)
	b := &Backend{config: config, preset: presets[config.Preset], warmEvery: warmEvery}
	b.attributes = slices.Concat(b.preset.state, config.Mapping.Fields(), []string{
		config.IDAttribute, config.NameAttribute, config.FirstNameAttribute,
		config.LastNameAttribute, config.EmailAttribute, config.MemberOfAttribute,
	})
	if config.ShadowAgeing {
		b.attributes = append(b.attributes, "shadowLastChange", "shadowMax")
	}
	var err error
	if b.groups, err = newGroupFinder(&b.config); err != nil {
		return nil, err
	}
	if b.emails, err = newEmailGuard(&b.config, b.groups.root); err != nil {
		return nil, err
	}
	if b.replicas, err = newReplicas(&b.config); err != nil {
		return nil, err
	}
	return b, nil
}

// Close waits for running logins and closes the connections.
func (b *Backend) Close() error {
	b.replicas.close()
	return nil
}

// Pools reports the connections in use, for each server.
func (b *Backend) Pools() []backends.PoolStats {
	var pools []backends.PoolStats
	add := func(name string, stat *puddle.Stat) {
		pools = append(pools, backends.PoolStats{
			Name: name, InUse: int(stat.AcquiredResources()), Idle: int(stat.IdleResources()), Max: int(stat.MaxResources()),
		})
	}
	for _, s := range b.replicas.servers {
		add("service "+s.hostPort, s.service.Stat())
		add("users "+s.hostPort, s.users.Stat())
	}
	return pools
}

// Authenticate decides one login within the configured timeout.
func (b *Backend) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	if refusal, refused := login.Screen(); refused {
		return refusal, nil
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	b.keepWarm(b.warmEvery)
	authenticate := b.searchThenBind
	if !b.config.searchesFirst() {
		authenticate = b.bindDirectly
	}
	name := parseName(login.Name, b.config.Domains)
	ctx = guess.ReadAs(ctx, names.Bare(login.Name, b.config.Domains))
	return asMistake(authenticate(ctx, name, login))
}

// asMistake makes a refusal of an error that no other server and no retry would fix.
func asMistake(result contract.Result, err error) (contract.Result, error) {
	if err != nil && !isServerFailure(err) && !isLimit(err) {
		return contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
	}
	return result, err
}

// searchThenBind takes two round trips: the search beside the proof of a connection, and the bind beside the groups.
func (b *Backend) searchThenBind(ctx context.Context, name typedName, login contract.Login) (contract.Result, error) {
	start := time.Now()
	// The search shows that the server is there, so a connection that worked a moment ago needs no proof.
	awaitProof := b.replicas.proveMeanwhile(ctx, start.Add(-provedFor))
	entry, refusal, err := b.findUser(ctx, name)
	if entry == nil {
		return refusal, err
	}
	var awaitReading func() searcher
	verdict, err := b.countedBind(ctx, entry, func() (contract.Result, error) {
		awaitReading = b.readAhead(ctx, b.replicas.search, entry, start)
		awaitProof()
		return b.bindUser(ctx, entry.DN, login.Password, start.Add(-provedFor), nil)
	})
	if err != nil {
		return contract.Result{}, err
	}
	if verdict = b.withAccountState(verdict, entry, time.Now()); verdict.Status != contract.StatusOK {
		return verdict, nil
	}
	return b.describe(ctx, awaitReading(), entry, login, start)
}

// countedBind runs the bind of a person whom a search has found, under the count of their failures.
func (b *Backend) countedBind(ctx context.Context, entry *ldap.Entry, bind guess.Check) (contract.Result, error) {
	b.noteAccount(ctx, entry)
	verdict, err := b.config.Throttle.Attempt(ctx, cmp.Or(value(entry, b.config.IDAttribute), entry.DN), bind)
	if verdict.Status == contract.StatusUnknownUser {
		// The search found the person here, so a later backend must not be asked.
		return contract.Result{}, fmt.Errorf("the server that was asked for the bind does not know %s yet", entry.DN)
	}
	return verdict, err
}

func (b *Backend) noteAccount(ctx context.Context, entry *ldap.Entry) {
	audit.Found(ctx, cmp.Or(value(entry, b.config.NameAttribute), entry.DN), value(entry, b.config.IDAttribute))
}

// findUser reads the attributes of a login, and any more that are named.
func (b *Backend) findUser(ctx context.Context, name typedName, more ...string) (*ldap.Entry, contract.Result, error) {
	filter := b.userFilter(ldap.EscapeFilter(name.login), ldap.EscapeFilter(name.address))
	attributes := append(slices.Clip(b.attributes), more...)
	entry, refusal, err := findOne(ctx, b.replicas.search,
		query{b.config.BaseDN, ldap.ScopeWholeSubtree, filter, attributes, 2})
	if refusal.Status == contract.StatusUnknownUser && strings.Contains(name.login, `\`) {
		refusal.Cause += "; the name's domain is not in domains"
	}
	return entry, refusal, err
}

// findOne returns the entry, or else a refusal or an error.
func findOne(ctx context.Context, search searcher, q query) (*ldap.Entry, contract.Result, error) {
	backends.Trace(ctx, "search", "%s in %s", q.filter, q.base)
	entries, err := search.one(ctx, q)
	switch {
	case err != nil:
		return nil, contract.Result{}, fmt.Errorf("searching %s for the user: %w", q.base, err)
	case len(entries) == 0 || entries[0].DN == "": // A bind with no DN would be anonymous.
		return nil, contract.Refuse(contract.StatusUnknownUser, "no entry matches"), nil
	case len(entries) > 1:
		return nil, contract.Refuse(contract.StatusMisconfigured, "ambiguous user: both %s and %s match",
			entries[0].DN, entries[1].DN), nil
	}
	backends.Trace(ctx, "entry", "%s", entries[0].DN)
	return entries[0], contract.Result{}, nil
}

// bindUser sends the password, once. If it is accepted and then is not nil, then gives the result, on the user's
// connection.
func (b *Backend) bindUser(
	ctx context.Context, name, password string, provedSince time.Time, then func(searcher) (contract.Result, error),
) (result contract.Result, err error) {
	s, lease, err := b.replicas.userConnection(ctx, provedSince)
	if err != nil {
		return contract.Result{}, err
	}
	defer func() { b.replicas.releaseUser(lease, err) }()
	verdict, _, err := b.sendPassword(ctx, s, lease.Value(), name, password)
	if err != nil || verdict.Status != contract.StatusOK || then == nil {
		return verdict, err
	}
	return then(lease.Value().searchAll)
}

// sendPassword also says whether the connection is now the user's, as it is with a password that must be changed.
func (b *Backend) sendPassword(
	ctx context.Context, s *server, c *conn, name, password string,
) (verdict contract.Result, isBound bool, err error) {
	controls, err := c.bind(ctx, b.config.Timeout, name, password)
	if err != nil && isServerFailure(err) {
		s.markDown(retryAfterLostBind)
		if !expired(ctx) {
			s.dropConnections()
		}
		return contract.Result{}, false, fmt.Errorf("%s: the user's bind failed and is not repeated: %w",
			s.url, secrets.Error(err, password))
	}
	verdict = bindVerdict(controls, err, b.config.Preset)
	if err != nil && strings.Contains(verdict.Cause, err.Error()) {
		verdict.Cause = strings.Replace(verdict.Cause, err.Error(), secrets.Screen(err.Error(), password), 1)
	}
	backends.Trace(ctx, "bind", "as %s on %s: %s", name, s.url, verdict.Status)
	return verdict, err == nil, nil
}

func (b *Backend) refuseUnreadID(entry *ldap.Entry) contract.Result {
	return contract.Refuse(contract.StatusMisconfigured, "%s shows no %s; check id_attribute and who may read it",
		entry.DN, b.config.IDAttribute)
}

// describe makes the user of an entry that may log in.
func (b *Backend) describe(
	ctx context.Context, search searcher, entry *ldap.Entry, login contract.Login, asked time.Time,
) (contract.Result, error) {
	code := value(entry, b.config.IDAttribute)
	if code == "" {
		return b.refuseUnreadID(entry), nil
	}
	groups, err := b.groups.of(ctx, search, entry, asked)
	if err != nil {
		return contract.Result{}, fmt.Errorf("reading the groups of %s: %w", entry.DN, err)
	}
	if backends.Tracing(ctx) {
		for _, field := range b.config.Mapping.Fields() {
			backends.Trace(ctx, "attribute", "%s: %s", field, strings.Join(values(entry, field), "; "))
		}
		b.config.Mapping.TraceGroups(ctx, groups)
	}
	result := b.config.Mapping.Apply(backends.Record{
		Code: code, Name: value(entry, b.config.NameAttribute), Email: value(entry, b.config.EmailAttribute),
		FirstName: value(entry, b.config.FirstNameAttribute), LastName: value(entry, b.config.LastNameAttribute),
		Field:  func(name string) []string { return values(entry, name) },
		Groups: groups,
	}, login)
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
