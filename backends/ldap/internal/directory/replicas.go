package ldap

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/puddle/v2"
)

// replicas are the servers of one directory.
type replicas struct {
	config  *Config
	servers []*server
	account *serviceAccount
	// lastUserAnswer is when a user connection last worked.
	lastUserAnswer atomic.Pointer[time.Time]

	mu         sync.Mutex
	open       context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

func newReplicas(config *Config) (*replicas, error) {
	addresses, err := config.addresses()
	if err != nil {
		return nil, err
	}
	r := &replicas{config: config, account: newServiceAccount(config)}
	for _, at := range addresses {
		s, err := newServer(config, at, r.prepareService)
		if err != nil {
			return nil, err
		}
		r.servers = append(r.servers, s)
	}
	r.open, r.stop = context.WithCancel(context.Background())
	return r, nil
}

func (r *replicas) prepareService(ctx context.Context, c *conn, url string) error {
	// An unanswered bind may count as a failure, so a frozen server must show before it. A TLS handshake has shown it.
	if _, isSecured := c.raw.(*tls.Conn); r.config.AnonymousSearch || !isSecured {
		if err := c.ping(ctx); err != nil || r.config.AnonymousSearch {
			return err
		}
	}
	return r.account.bind(ctx, c, url)
}

// inBackground runs work, whose context ends at close, unless that has come already.
func (r *replicas) inBackground(work func(context.Context)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open.Err() == nil {
		r.background.Go(func() { work(r.open) })
	}
}

func (r *replicas) close() {
	r.mu.Lock()
	r.stop()
	r.mu.Unlock()
	for _, s := range r.servers {
		s.service.Close()
		s.users.Close()
	}
	r.background.Wait()
}

// inOrder puts the servers that failed last. They are looked at in the background, so that no login waits for one.
func (r *replicas) inOrder() []*server {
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
		if time.Now().After(*until) && s.downUntil.CompareAndSwap(until, new(time.Now().Add(r.config.Timeout))) {
			r.inBackground(s.look)
		}
	}
	return append(up, down...)
}

// upServers lists the servers that have not failed.
func (r *replicas) upServers() []*server {
	return slices.DeleteFunc(slices.Clone(r.servers), func(s *server) bool { return s.downUntil.Load() != nil })
}

// use runs work on a connection that survives it, going from a stale connection to a new one and from server
// to server. work may run several times, so it must not send a user's password. The caller releases the lease.
func (r *replicas) use(
	ctx context.Context, pool func(*server) *puddle.Pool[*conn], work func(*puddle.Resource[*conn]) error,
) (*server, *puddle.Resource[*conn], error) {
	var failures []error
	servers := r.inOrder()
	for i, s := range servers {
		lease, err := s.use(ctx, pool(s), i == len(servers)-1, work)
		if err == nil {
			return s, lease, nil
		}
		if !isServerFailure(err) && !isSetupError(err) {
			return nil, nil, err
		}
		if !isSetupError(err) { // A refusal of the service account names its server already.
			err = fmt.Errorf("%s: %w", s.url, err)
		}
		if !slices.ContainsFunc(failures, func(known error) bool { return known.Error() == err.Error() }) {
			failures = append(failures, err)
		}
		if expired(ctx) {
			break
		}
	}
	return nil, nil, errors.Join(failures...)
}

// use gives the server up only when a new connection fails, since a reused one may just be stale.
func (s *server) use(
	ctx context.Context, pool *puddle.Pool[*conn], isLast bool, work func(*puddle.Resource[*conn]) error,
) (*puddle.Resource[*conn], error) {
	for {
		lease, err := s.acquire(ctx, pool, isLast)
		if err != nil {
			return nil, err
		}
		if err = work(lease); err == nil {
			return lease, nil
		}
		wasReused := lease.Value().reused
		release(lease, err)
		// A login that has run out of time says nothing about the server.
		if !isServerFailure(err) || expired(ctx) {
			return nil, err
		}
		s.dropConnections()
		if !wasReused {
			s.markDown(retryDownAfter)
			return nil, err
		}
	}
}

// expired does not wait for the context's timer, which may fire after the socket's.
func expired(ctx context.Context) bool {
	deadline, set := ctx.Deadline()
	return ctx.Err() != nil || set && !time.Now().Before(deadline)
}

// search is the [searcher] of the service account. If a server refuses a query, the other replicas are asked too,
// since the fault may be that server's own, as when it has lost its data or its access rules.
func (r *replicas) search(ctx context.Context, queries ...query) ([]answer, error) {
	var answers []answer
	ask := func(lease *puddle.Resource[*conn]) (err error) {
		answers, err = lease.Value().searchAll(ctx, queries...)
		return err
	}
	first, lease, err := r.use(ctx, servicePool, ask)
	if err != nil {
		return nil, err
	}
	release(lease, nil)
	firstAnswers, refused := answers, countRefused(answers)
	if refused == 0 {
		return answers, nil
	}
	for _, other := range slices.DeleteFunc(r.upServers(), func(s *server) bool { return s == first }) {
		if lease, err := other.use(ctx, other.service, false, ask); err == nil {
			if release(lease, nil); countRefused(answers) < refused {
				first.markDown(retryOddServerAfter)
				return answers, nil
			}
		}
	}
	return firstAnswers, nil
}

func countRefused(answers []answer) (count int) {
	for _, a := range answers {
		if a.err != nil {
			count++
		}
	}
	return count
}

// userConnection returns a connection that has worked since the given time, because a bind is never repeated:
// a second try with a wrong password would count twice towards a lockout.
func (r *replicas) userConnection(ctx context.Context, since time.Time) (*server, *puddle.Resource[*conn], error) {
	return r.use(ctx, usersPool, func(lease *puddle.Resource[*conn]) error {
		if c := lease.Value(); c.reused && lease.IdleDuration() > time.Since(since) {
			return c.ping(ctx)
		}
		return nil
	})
}

func (r *replicas) releaseUser(lease *puddle.Resource[*conn], err error) {
	if err == nil || isAnswer(err) {
		r.lastUserAnswer.Store(new(time.Now()))
	}
	release(lease, err)
}
