package directory

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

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
	// WarmEvery is the time between two rounds of [Replicas.Warm].
	// It is well within maxIdle, and costs three small requests a minute.
	WarmEvery = 40 * time.Second
	// ProvedFor is how long before a login a user connection may last have worked, and still be sent a password.
	ProvedFor = time.Second
)

// server is one replica. Its pools are kept apart so that no search ever runs as a user.
type server struct {
	Address
	config         *Config
	service, users *puddle.Pool[*Conn]
	// downUntil is nil while the server works. Otherwise it is the time of the next look.
	downUntil atomic.Pointer[time.Time]
}

func servicePool(s *server) *puddle.Pool[*Conn] { return s.service }

func usersPool(s *server) *puddle.Pool[*Conn] { return s.users }

// Lease is a connection that is taken out of a server's pool.
type Lease struct {
	*puddle.Resource[*Conn]
	server *server
}

func (r *Replicas) newServer(at Address) (*server, error) {
	s := &server{Address: at, config: &r.Config}
	newPool := func(prepare func(context.Context, *Conn) error) (*puddle.Pool[*Conn], error) {
		return puddle.NewPool(&puddle.Config[*Conn]{
			Constructor: func(ctx context.Context) (*Conn, error) { return s.open(ctx, prepare) },
			Destructor:  (*Conn).Close,
			MaxSize:     int32(r.MaxConnections),
		})
	}
	var serviceErr, usersErr error
	s.service, serviceErr = newPool(func(ctx context.Context, c *Conn) error {
		err := r.prepareService(ctx, c)
		if isSetupError(err) {
			s.service.Reset() // Or those that are still bound would serve some logins, and hide it from readiness.
		}
		return err
	})
	// The kernel accepts connections for a frozen server, so each is proved before a password is sent.
	s.users, usersErr = newPool(func(ctx context.Context, c *Conn) error { return c.Ping(ctx) })
	return s, errors.Join(serviceErr, usersErr)
}

// open marks the server down if it gives no usable connection.
func (s *server) open(ctx context.Context, prepare func(context.Context, *Conn) error) (*Conn, error) {
	// Each step has its own limit. This one also covers the wait for other binds of the service account.
	ctx, cancel := context.WithTimeout(ctx, s.config.Timeout)
	defer cancel()
	dialing, cancelDialing := context.WithTimeout(ctx, s.StepTimeout)
	defer cancelDialing()
	c, err := s.Dial(dialing)
	if err == nil {
		if err = prepare(ctx, c); err == nil {
			return c, nil
		}
		c.Close()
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
func (s *server) acquire(ctx context.Context, pool *puddle.Pool[*Conn], isLast bool) (Lease, error) {
	if !isLast {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.StepTimeout)
		defer cancel()
	}
	for {
		lease, err := pool.Acquire(ctx)
		if err != nil {
			return Lease{}, err
		}
		c := lease.Value()
		c.reused = c.reused || time.Since(lease.CreationTime()) > ProvedFor // It was opened in the background.
		isFresh := lease.IdleDuration() < maxIdle && time.Since(lease.CreationTime()) < s.config.Lifetime
		if !c.reused || isFresh && c.isUsable() {
			return Lease{lease, s}, nil
		}
		lease.Destroy()
	}
}

// GiveBack returns the connection to its pool, or closes it if err or a timeout has spoilt it.
func (lease Lease) GiveBack(err error) {
	if err != nil && IsServerFailure(err) || !lease.Value().isUsable() {
		lease.Destroy()
		return
	}
	lease.Value().reused = true
	lease.Release()
}

// renew closes the connections that nobody uses, and replaces those whose lifetime is nearly over. The new ones are
// opened first, as far as the pool has room, so that no login has to wait for one.
func (s *server) renew(ctx context.Context, pool *puddle.Pool[*Conn]) {
	isOld := func(lease *puddle.Resource[*Conn]) bool {
		return time.Since(lease.CreationTime()) > s.config.Lifetime-2*WarmEvery
	}
	old := 0
	closeIdleIf(pool, func(lease *puddle.Resource[*Conn]) bool {
		isUnused := lease.IdleDuration() >= maxIdle
		if !isUnused && isOld(lease) {
			old++
		}
		return isUnused
	})
	started := time.Now()
	for range old {
		if pool.CreateResource(ctx) != nil {
			break
		}
	}
	closeIdleIf(pool, func(lease *puddle.Resource[*Conn]) bool {
		return isOld(lease) && lease.CreationTime().Before(started)
	})
}

func closeIdleIf(pool *puddle.Pool[*Conn], mustClose func(*puddle.Resource[*Conn]) bool) {
	if pool.Stat().IdleResources() == 0 {
		return
	}
	// The most recent come first, and must go back last to be taken first.
	for _, lease := range slices.Backward(pool.AcquireAllIdle()) {
		if mustClose(lease) {
			lease.Destroy()
		} else {
			lease.ReleaseUnused()
		}
	}
}
