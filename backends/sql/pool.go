package sql

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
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

// pool takes a connection back only when its exchange has ended well. Any other is cut, so no late answer can reach
// a later login, and no login waits for a driver to clean up.
type pool struct {
	*puddle.Pool[connection]
	config *Config
	engine engine
	// lifetime is short on SQLite, where an open connection goes on reading a file that has been replaced.
	lifetime time.Duration
	// isRefused says that the last try to connect failed on the DSN's account, which more tries could lock.
	isRefused atomic.Bool
}

func newPool(config *Config, engine engine) (*pool, error) {
	open, err := engine.opener(config.DSN)
	if err != nil {
		// The driver's own error may quote the DSN with its password.
		return nil, fmt.Errorf("dsn: the driver cannot read it, or a file that it names; it looks like %s", engine.exampleDSN)
	}
	p := &pool{config: config, engine: engine, lifetime: maxLifetime}
	if config.Driver == SQLite {
		p.lifetime = time.Second
	}
	p.Pool, err = puddle.NewPool(&puddle.Config[connection]{
		Constructor: func(ctx context.Context) (connection, error) { return p.connect(ctx, open) },
		Destructor:  connection.end,
		MaxSize:     int32(config.MaxConnections),
	})
	return p, err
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

// exchange runs work on a connection and gives that up. It returns by the deadline even if the driver does not, as
// SQLite's sleeps on through a locked file.
func (p *pool) exchange(
	ctx context.Context, l lease, work func(context.Context, connection) ([]table, error),
) ([]table, error) {
	type outcome struct {
		tables []table
		err    error
	}
	done, c := make(chan outcome, 1), l.Value()
	keep := context.AfterFunc(ctx, c.sockets.cut)
	go func() {
		var o outcome
		o.err = withoutCrash(func() (err error) {
			o.tables, err = work(ctx, c)
			return err
		})
		socket, wasCut := c.sockets.last(), !keep()
		switch hasFailed := socket != nil && socket.hasFailed.Load(); {
		case wasCut:
			o = outcome{err: errNoAnswer(ctx)}
			discard(l)
		case hasFailed && o.err == nil:
			o = outcome{err: errors.New("the connection failed in the middle of an answer")}
			discard(l)
		case o.err == nil, !hasFailed && p.engine.survives(o.err):
			l.Release()
		default:
			discard(l)
		}
		done <- o
	}()
	select {
	case o := <-done:
		return o.tables, o.err
	case <-ctx.Done():
		return nil, errNoAnswer(ctx)
	}
}

// run answers the requests in one round trip: on one connection if the engine takes them together, else side by side.
// Its error names the request that failed.
func (p *pool) run(ctx context.Context, requests []request) ([]table, error) {
	if len(requests) == 1 || p.engine.takesBatches {
		return p.runOnOne(ctx, requests)
	}
	tables, failures := make([]table, len(requests)), make([]error, len(requests))
	var all sync.WaitGroup
	for i := range requests {
		all.Go(func() {
			var one []table
			if one, failures[i] = p.runOnOne(ctx, requests[i:i+1]); failures[i] == nil {
				tables[i] = one[0]
			}
		})
	}
	all.Wait()
	return tables, cmp.Or(failures...)
}

func (p *pool) runOnOne(ctx context.Context, requests []request) (tables []table, err error) {
	l, err := p.acquire(ctx)
	if err == nil {
		tables, err = p.exchange(ctx, l, func(ctx context.Context, c connection) ([]table, error) {
			return c.run(ctx, requests)
		})
	}
	if key := requests[max(len(tables), 1)-1].key; err != nil && key != "" {
		err = fmt.Errorf("%s: %w", key, err)
	}
	return tables, err
}
