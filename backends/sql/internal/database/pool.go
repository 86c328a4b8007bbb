package sql

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/puddle/v2"
)

const (
	// maxIdle is shorter than the time after which firewalls forget a connection.
	maxIdle     = time.Minute
	maxLifetime = 30 * time.Minute
	// goodbyeTime is how long a sound connection may take to close politely, which keeps the server's log quiet.
	goodbyeTime = time.Second
)

// connection is a session with the sockets below it.
type connection struct {
	session
	sockets *sockets
}

type lease = *puddle.Resource[connection]

// pool holds the connections. It takes one back only when its exchange has ended well. Any other is cut, so no late
// answer can reach a later login.
type pool struct {
	*puddle.Pool[connection]
	// spare has room for one more connection, which is opened for a single query. See [pool.askTwice].
	spare  *puddle.Pool[connection]
	config *Config
	engine engine
	// lifetime is short on SQLite, where an open connection goes on reading a file that has been replaced.
	lifetime time.Duration
	// isRefused says that the last try to connect failed on the DSN's account, which more tries could lock.
	isRefused atomic.Bool
}

func newPool(config *Config, engine engine) (*pool, error) {
	open, err := engine.opener(config.DSN, config.Timeout)
	if err != nil {
		// The driver's own error may quote the DSN with its password.
		return nil, fmt.Errorf("dsn: the driver cannot read it, or a file that it names; it looks like %s", engine.exampleDSN)
	}
	p := &pool{config: config, engine: engine, lifetime: maxLifetime}
	if config.Driver == SQLite {
		p.lifetime = time.Second
	}
	withRoomFor := func(size int) (*puddle.Pool[connection], error) {
		return puddle.NewPool(&puddle.Config[connection]{
			Constructor: func(ctx context.Context) (connection, error) { return p.connect(ctx, open) },
			Destructor:  connection.end,
			MaxSize:     int32(size),
		})
	}
	var spareErr error
	p.Pool, err = withRoomFor(config.MaxConnections)
	p.spare, spareErr = withRoomFor(1)
	return p, errors.Join(err, spareErr)
}

// Close waits for the queries that the server is still running, and closes the connections.
func (p *pool) Close() {
	p.Pool.Close()
	p.spare.Close()
}

func (p *pool) connect(ctx context.Context, open opener) (c connection, err error) {
	ctx, cancel := context.WithTimeout(ctx, p.config.Timeout)
	defer cancel()
	c.sockets = &sockets{}
	keep := context.AfterFunc(ctx, c.sockets.cut)
	err = withoutCrash(func() (err error) {
		c.session, err = open(ctx, c.sockets)
		return err
	})
	if !keep() {
		if err == nil {
			c.end()
		}
		err = errNoAnswer(ctx)
	}
	if p.isRefused.Store(err != nil && p.engine.classify(err) == faultAccount); err != nil {
		c.sockets.cut()
	}
	return c, err
}

func (c connection) end() {
	defer time.AfterFunc(goodbyeTime, c.sockets.cut).Stop()
	_ = withoutCrash(func() error {
		c.close()
		return nil
	})
	c.sockets.cut()
}

// withoutCrash is needed because no server's recover covers the pool's goroutines.
func withoutCrash(call func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the driver crashed: %v", cause)
		}
	}()
	return call()
}

func errNoAnswer(ctx context.Context) error {
	return fmt.Errorf("the database did not answer: %w", ctx.Err())
}

func discard(l lease) {
	l.Value().sockets.cut()
	l.Destroy()
}

func (p *pool) discardIdle() {
	for _, l := range p.AcquireAllIdle() {
		discard(l)
	}
}

func (p *pool) acquire(ctx context.Context) (lease, error) {
	for {
		l, err := p.Acquire(ctx)
		if err != nil && ctx.Err() != nil {
			return nil, errNoAnswer(ctx)
		}
		if err != nil || l.IdleDuration() < maxIdle && time.Since(l.CreationTime()) < p.lifetime {
			return l, err
		}
		discard(l)
	}
}
