package ldap

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-ldap/ldap/v3"
	"github.com/jackc/puddle/v2"

	"github.com/gambridge/gambridge/internal/secrets"
)

const (
	// maxIdle is shorter than the time after which firewalls forget a connection.
	maxIdle = time.Minute
	// retryDownAfter is the time between looks at a server that failed.
	retryDownAfter = 2 * time.Second
	// retryAfterLostBind is longer, because a look cannot try a bind and so may find such a server well.
	retryAfterLostBind = 15 * time.Second
	// retryServiceAccountAfter keeps a wrong service password from being tried at every login.
	retryServiceAccountAfter = 10 * time.Second
)

// setupError is a failure that no other server and no retry would mend.
type setupError struct{ error }

func (e setupError) Unwrap() error { return e.error }

func isSetupError(err error) bool {
	_, is := errors.AsType[setupError](err)
	return is
}

// serviceRefusal is the directory's last refusal of the service account. All its servers share it.
type serviceRefusal struct {
	err   error
	until time.Time
}

// server is one replica. Its pools are kept apart so that no search ever runs as a user.
type server struct {
	address
	config         *Config
	service, users *puddle.Pool[*conn]
	refusal        *atomic.Pointer[serviceRefusal]
	// downUntil is nil while the server works. Otherwise it is the time of the next look.
	downUntil atomic.Pointer[time.Time]
	// serviceBind lets one bind learn that the password is wrong, before a burst of them locks the account.
	serviceBind sync.Mutex
}

func newServer(config *Config, at address, refusal *atomic.Pointer[serviceRefusal]) (*server, error) {
	s := &server{address: at, config: config, refusal: refusal}
	newPool := func(prepare func(context.Context, *conn) error) (*puddle.Pool[*conn], error) {
		return puddle.NewPool(&puddle.Config[*conn]{
			Constructor: func(ctx context.Context) (*conn, error) { return s.open(ctx, prepare) },
			Destructor:  (*conn).close,
			MaxSize:     int32(config.MaxConnections),
		})
	}
	var serviceErr, usersErr error
	s.service, serviceErr = newPool(s.bindServiceAccount)
	// The kernel accepts connections for a frozen server, so each is proved before a password is sent.
	s.users, usersErr = newPool(func(ctx context.Context, c *conn) error { return c.ping(ctx) })
	return s, errors.Join(serviceErr, usersErr)
}

func (s *server) open(ctx context.Context, prepare func(context.Context, *conn) error) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, s.config.stepTimeout())
	defer cancel()
	c, err := s.config.dial(ctx, s.address)
	if err == nil {
		if err = prepare(ctx, c); err == nil {
			return c, nil
		}
		c.close()
	}
	if !isSetupError(err) {
		s.markDown(retryDownAfter)
	}
	return nil, err
}

func (s *server) bindServiceAccount(ctx context.Context, c *conn) error {
	s.serviceBind.Lock()
	defer s.serviceBind.Unlock()
	if refusal := s.refusal.Load(); refusal != nil && time.Now().Before(refusal.until) {
		return refusal.err
	}
	_, err := c.bind(ctx, c.stepTimeout, s.config.BindDN, s.config.BindPassword)
	if err != nil && !isServerFailure(err) {
		err = setupError{fmt.Errorf("the directory refuses the service account %s: %w", s.config.BindDN, secrets.Error(err, s.config.BindPassword))}
		s.refusal.Store(&serviceRefusal{err, time.Now().Add(retryServiceAccountAfter)})
	}
	return err
}

func (s *server) markDown(lasting time.Duration) { s.downUntil.Store(new(time.Now().Add(lasting))) }

// look marks the server up if it takes a new connection.
func (s *server) look() {
	s.users.Reset() // A pool that is full of dead connections would open none.
	if s.users.CreateResource(context.Background()) == nil {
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
		if c := lease.Value(); !c.reused || !c.session.IsClosing() && lease.IdleDuration() < maxIdle {
			return lease, nil
		}
		lease.Destroy()
	}
}

func release(lease *puddle.Resource[*conn], err error) {
	if err != nil && isServerFailure(err) {
		lease.Destroy()
		return
	}
	lease.Value().reused = true
	lease.Release()
}

// isServerFailure reports whether another server might do better.
func isServerFailure(err error) bool {
	if isSetupError(err) || errors.Is(err, errTooManyValues) || ldap.IsErrorWithCode(err, ldap.ErrorFilterCompile) {
		return false
	}
	return !isAnswer(err) || ldap.IsErrorAnyOf(err, ldap.LDAPResultBusy, ldap.LDAPResultUnavailable, ldap.LDAPResultOther, ldap.LDAPResultTimeLimitExceeded)
}
