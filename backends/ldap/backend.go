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
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/lockout"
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
	name := names.Read(login.Name, b.config.Domains)
	lockout.From(ctx).ReadAs(name.Name)
	if !b.config.searchesFirst() {
		return asMistake(b.bindDirectly(ctx, name, login))
	}
	return asMistake(b.searchThenBind(ctx, login))
}

// asMistake makes a refusal of an error that no other server and no retry would fix.
func asMistake(result contract.Result, err error) (contract.Result, error) {
	if err != nil && !isServerFailure(err) && !isLimit(err) {
		return contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
	}
	return result, err
}

// searchThenBind takes two round trips: the search beside the proof of a connection, and the bind beside the groups.
func (b *Backend) searchThenBind(ctx context.Context, login contract.Login) (contract.Result, error) {
	start := time.Now()
	// The search shows that the server is there, so a connection that worked a moment ago needs no proof.
	awaitProof := b.replicas.proveMeanwhile(ctx, start.Add(-provedFor))
	entry, refusal, err := b.findUser(ctx, login.Name)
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
func (b *Backend) countedBind(ctx context.Context, entry *ldap.Entry, bind lockout.Check) (contract.Result, error) {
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
