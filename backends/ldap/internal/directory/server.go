package ldap

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/go-ldap/ldap/v3"
	"github.com/jackc/puddle/v2"
)

const (
	// maxIdle is shorter than the time after which firewalls forget a connection.
	maxIdle = time.Minute
	// retryDownAfter is the time between looks at a server that failed.
	retryDownAfter = 2 * time.Second
	// retryOddServerAfter is for a server that takes connections, but fails at a bind or a search. It is longer,
	// because a look does not try those and so may find the server well.
	retryOddServerAfter = 15 * time.Second
	// maxLifetime bounds the use of one connection, so that logins follow a change in DNS or at a load balancer.
	maxLifetime = 5 * time.Minute
)

// setupError is a failure that no retry would fix: an administrator must act.
type setupError struct{ error }

func (e setupError) Unwrap() error { return e.error }

func isSetupError(err error) bool {
	_, is := errors.AsType[setupError](err)
	return is
}

// server is one replica. Its pools are kept apart so that no search ever runs as a user.
type server struct {
	address
	config         *Config
	service, users *puddle.Pool[*conn]
	lifetime       time.Duration
	// downUntil is nil while the server works. Otherwise it is the time of the next look.
	downUntil atomic.Pointer[time.Time]
}

func newServer(config *Config, at address, prepareService func(context.Context, *conn, string) error) (*server, error) {
	s := &server{address: at, config: config, lifetime: maxLifetime}
	newPool := func(prepare func(context.Context, *conn) error) (*puddle.Pool[*conn], error) {
		return puddle.NewPool(&puddle.Config[*conn]{
			Constructor: func(ctx context.Context) (*conn, error) { return s.open(ctx, prepare) },
			Destructor:  (*conn).close,
			MaxSize:     int32(config.MaxConnections),
		})
	}
	var serviceErr, usersErr error
	s.service, serviceErr = newPool(func(ctx context.Context, c *conn) error {
		err := prepareService(ctx, c, at.url)
		if isSetupError(err) {
			s.service.Reset() // Or those that are still bound would serve some logins, and hide it from readiness.
		}
		return err
	})
	// The kernel accepts connections for a frozen server, so each is proved before a password is sent.
	s.users, usersErr = newPool(func(ctx context.Context, c *conn) error { return c.ping(ctx) })
	return s, errors.Join(serviceErr, usersErr)
}

// open marks the server down if it gives no usable connection.
func (s *server) open(ctx context.Context, prepare func(context.Context, *conn) error) (*conn, error) {
	// Each step has its own limit. This one also covers the wait for other binds of the service account.
	ctx, cancel := context.WithTimeout(ctx, s.config.Timeout)
	defer cancel()
	dialing, cancelDialing := context.WithTimeout(ctx, s.config.stepTimeout())
	defer cancelDialing()
	c, err := s.config.dial(dialing, s.address)
	if err == nil {
		if err = prepare(ctx, c); err == nil {
			return c, nil
		}
		c.close()
	}
	if isSetupError(err) {
		s.markDown(retryOddServerAfter)
	} else {
		s.markDown(retryDownAfter)
	}
	return nil, err
}

func (s *server) markDown(lasting time.Duration) { s.downUntil.Store(new(time.Now().Add(lasting))) }

// look marks the server up if it takes a new connection.
func (s *server) look(ctx context.Context) {
	s.dropConnections() // A pool that is full of dead connections would open none.
	if s.users.CreateResource(ctx) != nil {
		return
	}
	if !s.config.searchesFirst() || s.service.CreateResource(ctx) == nil {
		s.downUntil.Store(nil)
	}
}

// dropConnections is for when one connection has died: whatever killed it has killed the others.
func (s *server) dropConnections() {
	s.service.Reset()
	s.users.Reset()
}

// acquire waits for one step only if another server could be asked instead.
func (s *server) acquire(ctx context.Context, pool *puddle.Pool[*conn], isLast bool) (*puddle.Resource[*conn], error) {
	if !isLast {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.config.stepTimeout())
		defer cancel()
	}
	for {
		lease, err := pool.Acquire(ctx)
		if err != nil {
			return nil, err
		}
		c := lease.Value()
		c.reused = c.reused || time.Since(lease.CreationTime()) > provedFor // It was opened in the background.
		isFresh := lease.IdleDuration() < maxIdle && time.Since(lease.CreationTime()) < s.lifetime
		if !c.reused || isFresh && c.isUsable() {
			return lease, nil
		}
		lease.Destroy()
	}
}

func release(lease *puddle.Resource[*conn], err error) {
	if err != nil && isServerFailure(err) || !lease.Value().isUsable() {
		lease.Destroy()
		return
	}
	lease.Value().reused = true
	lease.Release()
}

// isServerFailure reports an outage: the server gave no answer, or said that it cannot work now.
func isServerFailure(err error) bool {
	if isSetupError(err) || errors.Is(err, errTooManyValues) || ldap.IsErrorWithCode(err, ldap.ErrorFilterCompile) {
		return false
	}
	return !isAnswer(err) || isControllerTrouble(err) || ldap.IsErrorAnyOf(err, ldap.LDAPResultBusy,
		ldap.LDAPResultUnavailable, ldap.LDAPResultOther, ldap.LDAPResultTimeLimitExceeded)
}

func servicePool(s *server) *puddle.Pool[*conn] { return s.service }

func usersPool(s *server) *puddle.Pool[*conn] { return s.users }
