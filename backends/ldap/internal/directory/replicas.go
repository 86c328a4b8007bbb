package directory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/puddle/v2"
	"golang.org/x/sync/semaphore"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/base/repeat"
)

// Config describes the servers of one directory. Most fields are those of the backend's own Config.
type Config struct {
	Addresses                  []Address
	Tree                       *Tree
	BindDN, BindPassword       string
	AnonymousSearch, IsFreeIPA bool
	Timeout                    time.Duration
	MaxConnections             int
	// Lifetime is how long one connection is used. Zero means maxLifetime.
	Lifetime time.Duration
}

func (c *Config) searchesFirst() bool { return c.BindDN != "" || c.AnonymousSearch }

// Replicas are the servers of one directory.
type Replicas struct {
	Config
	servers []*server
	// Account may be replaced before the first use, to share one count of refused binds with other Replicas.
	Account *serviceAccount
	warming sync.Once
	// lastUserAnswer is when a user connection last worked.
	lastUserAnswer atomic.Pointer[time.Time]

	mu         sync.Mutex
	open       context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

// NewReplicas makes the pools. It connects only when they are first used.
func NewReplicas(config Config) (*Replicas, error) {
	config.Lifetime = cmp.Or(config.Lifetime, maxLifetime)
	r := &Replicas{Config: config, Account: &serviceAccount{
		name: config.BindDN, password: config.BindPassword, Now: time.Now,
		turn: semaphore.NewWeighted(1), byServer: map[string]*bindFailures{},
	}}
	for _, at := range config.Addresses {
		s, err := r.newServer(at)
		if err != nil {
			return nil, err
		}
		r.servers = append(r.servers, s)
	}
	r.open, r.stop = context.WithCancel(context.Background())
	return r, nil
}

func (r *Replicas) prepareService(ctx context.Context, c *Conn) error {
	// An unanswered bind may count as a failure, so a frozen server must show before it. A TLS handshake has shown it.
	if r.AnonymousSearch || !c.Secure {
		if err := c.Ping(ctx); err != nil || r.AnonymousSearch {
			return err
		}
	}
	return r.bindService(ctx, c)
}

// inBackground runs work, whose context ends at close, unless that has come already.
func (r *Replicas) inBackground(work func(context.Context)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open.Err() == nil {
		r.background.Go(func() { work(r.open) })
	}
}

// Close waits for the connections in use, and closes them all.
func (r *Replicas) Close() {
	r.mu.Lock()
	r.stop()
	r.mu.Unlock()
	for _, s := range r.servers {
		s.service.Close()
		s.users.Close()
	}
	r.background.Wait()
}

// Stats reports the connections in use, for each server.
func (r *Replicas) Stats() (pools []backends.PoolStats) {
	add := func(name string, stat *puddle.Stat) {
		pools = append(pools, backends.PoolStats{
			Name: name, InUse: int(stat.AcquiredResources()), Idle: int(stat.IdleResources()), Max: int(stat.MaxResources()),
		})
	}
	for _, s := range r.servers {
		add("service "+s.HostPort, s.service.Stat())
		add("users "+s.HostPort, s.users.Stat())
	}
	return pools
}

// KeepWarm starts to run [Replicas.Warm] in the background, until Close. Only its first call has an effect.
func (r *Replicas) KeepWarm(firstAfter time.Duration) {
	r.warming.Do(func() {
		r.inBackground(func(ctx context.Context) { repeat.Every(ctx, firstAfter, WarmEvery, r.Warm) })
	})
}

// Warm renews old connections and uses one of each kind.
// It leaves failures to the next login or readiness probe, which report them.
func (r *Replicas) Warm(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, r.Timeout)
	defer cancel()
	for _, s := range r.servers {
		s.renew(ctx, s.service)
		s.renew(ctx, s.users)
	}
	if r.searchesFirst() {
		if r.Tree.KnownRoot() == nil {
			_, _ = r.Tree.Root(ctx, r.Search)
		} else {
			_, _ = r.Search(ctx, EntryQuery(""))
		}
	}
	r.prove(ctx, time.Now())
}

// inOrder puts the servers that failed last. They are looked at in the background, so that no login waits for one.
func (r *Replicas) inOrder() []*server {
	if len(r.servers) == 1 {
		return r.servers
	}
	var up, down []*server
	for _, s := range r.servers {
		until := s.downUntil.Load()
		if until == nil {
			up = append(up, s)
			continue
		}
		down = append(down, s)
		if time.Now().After(*until) && s.downUntil.CompareAndSwap(until, new(time.Now().Add(r.Timeout))) {
			r.inBackground(s.look)
		}
	}
	return append(up, down...)
}

// upServers lists the servers that have not failed.
func (r *Replicas) upServers() []*server {
	return slices.DeleteFunc(slices.Clone(r.servers), func(s *server) bool { return s.downUntil.Load() != nil })
}

// use runs work on a connection that survives it, going from a stale connection to a new one and from server
// to server. work may run several times, so it must not send a user's password. The caller releases the lease.
func (r *Replicas) use(
	ctx context.Context, pool func(*server) *puddle.Pool[*Conn], work func(Lease) error,
) (Lease, error) {
	var failures []error
	servers := r.inOrder()
	for i, s := range servers {
		lease, err := s.use(ctx, pool(s), i == len(servers)-1, work)
		if err == nil {
			return lease, nil
		}
		if !IsServerFailure(err) && !isSetupError(err) {
			return Lease{}, err
		}
		if !isSetupError(err) { // A refusal of the service account names its server already.
			err = fmt.Errorf("%s: %w", s.URL, err)
		}
		if !slices.ContainsFunc(failures, func(known error) bool { return known.Error() == err.Error() }) {
			failures = append(failures, err)
		}
		if expired(ctx) {
			break
		}
	}
	return Lease{}, errors.Join(failures...)
}

// use gives the server up only when a new connection fails, since a reused one may just be stale.
func (s *server) use(
	ctx context.Context, pool *puddle.Pool[*Conn], isLast bool, work func(Lease) error,
) (Lease, error) {
	for {
		lease, err := s.acquire(ctx, pool, isLast)
		if err != nil {
			return Lease{}, err
		}
		if err = work(lease); err == nil {
			return lease, nil
		}
		wasReused := lease.Value().reused
		lease.GiveBack(err)
		// A login that has run out of time says nothing about the server.
		if !IsServerFailure(err) || expired(ctx) {
			return Lease{}, err
		}
		s.dropConnections()
		if !wasReused {
			s.markDown(retryDownAfter)
			return Lease{}, err
		}
	}
}

// expired does not wait for the context's timer, which may fire after the socket's.
func expired(ctx context.Context) bool {
	deadline, set := ctx.Deadline()
	return ctx.Err() != nil || set && !time.Now().Before(deadline)
}

// Search is the service account's [Searcher]. If a server refuses a query, the other replicas are asked
// too, since the fault may be that server's own, as when it has lost its data or its access rules.
func (r *Replicas) Search(ctx context.Context, queries ...Query) ([]Answer, error) {
	var answers []Answer
	ask := func(lease Lease) (err error) {
		answers, err = lease.Value().SearchAll(ctx, queries...)
		return err
	}
	first, err := r.use(ctx, servicePool, ask)
	if err != nil {
		return nil, err
	}
	first.GiveBack(nil)
	firstAnswers, refused := answers, countRefused(answers)
	if refused == 0 {
		return answers, nil
	}
	for _, other := range slices.DeleteFunc(r.upServers(), func(s *server) bool { return s == first.server }) {
		if lease, err := other.use(ctx, other.service, false, ask); err == nil {
			if lease.GiveBack(nil); countRefused(answers) < refused {
				first.server.markDown(retryOddServerAfter)
				return answers, nil
			}
		}
	}
	return firstAnswers, nil
}

func countRefused(answers []Answer) (count int) {
	for _, a := range answers {
		if a.Err != nil {
			count++
		}
	}
	return count
}

// AsService runs work once, on a connection of the service account that has just answered.
func (r *Replicas) AsService(ctx context.Context, work func(*Conn) error) error {
	lease, err := r.use(ctx, servicePool, func(lease Lease) error { return lease.Value().Ping(ctx) })
	if err != nil {
		return err
	}
	defer lease.GiveBack(nil)
	return work(lease.Value())
}
