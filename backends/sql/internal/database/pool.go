package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/internal/base/repeat"
)

const (
	defaultTimeout        = 5 * time.Second
	defaultMaxConnections = 8
	// maxIdle is shorter than the time after which firewalls forget a connection.
	maxIdle     = time.Minute
	maxLifetime = 30 * time.Minute
	// WarmEvery is the time between two rounds of [Pool.KeepWarm]. It is well within maxIdle.
	WarmEvery = 40 * time.Second
	// goodbyeTime is how long a sound connection may take to close politely, which keeps the server's log quiet.
	goodbyeTime = time.Second
)

// Config describes a database, and what a login asks of it.
type Config struct {
	Driver, DSN    string
	Timeout        time.Duration
	MaxConnections int
	// Statements are the queries of a login, and AtOnce is the most of them that run side by side.
	Statements []sqltext.Statement
	AtOnce     int
}

type lease = *puddle.Resource[connection]

// Pool holds the connections. It takes one back only when its exchange has ended well. Any other is cut, so no late
// answer can reach a later login.
type Pool struct {
	Config
	Engine
	connections *puddle.Pool[connection]
	// spare has room for one more connection, which is opened for a single query. See [Pool.askTwice].
	spare *puddle.Pool[connection]
	// lifetime is short on SQLite, where an open connection goes on reading a file that has been replaced.
	lifetime time.Duration
	// isRefused says that the last try to connect failed on the DSN's account, which more tries could lock.
	isRefused atomic.Bool

	warming    sync.Once
	background sync.WaitGroup
	closing    context.Context
	stop       context.CancelFunc
}

// New reads the DSN. It connects only when the pool is first used.
func New(config Config, engine Engine) (*Pool, error) {
	config.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	config.MaxConnections = cmp.Or(config.MaxConnections, defaultMaxConnections)
	if config.AtOnce = min(max(config.AtOnce, 1), config.MaxConnections); engine.takesBatches {
		config.AtOnce = 1
	}
	open, err := engine.opener(config.DSN, config.Timeout)
	if err != nil {
		// The driver's own error may quote the DSN with its password.
		return nil, fmt.Errorf("dsn: the driver cannot read it, or a file that it names; it looks like %s", engine.ExampleDSN)
	}
	p := &Pool{Config: config, Engine: engine, lifetime: maxLifetime}
	p.closing, p.stop = context.WithCancel(context.Background())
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
	p.connections, err = withRoomFor(config.MaxConnections)
	p.spare, spareErr = withRoomFor(1)
	return p, errors.Join(err, spareErr)
}

// Close waits for the queries that the server is still running, and closes the connections.
func (p *Pool) Close() {
	p.warming.Do(func() {})
	p.stop()
	p.background.Wait()
	p.connections.Close()
	p.spare.Close()
}

// Stats counts the connections.
func (p *Pool) Stats() backends.PoolStats {
	stat := p.connections.Stat()
	inUse := int(stat.AcquiredResources() + stat.ConstructingResources())
	idle, most := int(stat.IdleResources()), int(stat.MaxResources())
	return backends.PoolStats{Name: "database", InUse: inUse, Idle: idle, Max: most}
}

func (p *Pool) connect(ctx context.Context, open opener) (c connection, err error) {
	ctx, cancel := context.WithTimeout(ctx, p.Timeout)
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
	if p.isRefused.Store(err != nil && p.classify(err) == FaultAccount); err != nil {
		c.sockets.cut()
	}
	return c, err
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

func (p *Pool) discardIdle() {
	for _, l := range p.connections.AcquireAllIdle() {
		discard(l)
	}
}

func (p *Pool) acquire(ctx context.Context) (lease, error) {
	for {
		l, err := p.connections.Acquire(ctx)
		if err != nil && ctx.Err() != nil {
			return nil, errNoAnswer(ctx)
		}
		if err != nil || l.IdleDuration() < maxIdle && time.Since(l.CreationTime()) < p.lifetime {
			return l, err
		}
		discard(l)
	}
}

// KeepWarm starts to keep the connections of one login open, in the background. Only its first call has an effect.
func (p *Pool) KeepWarm(firstAfter time.Duration) {
	if p.Driver == SQLite {
		return
	}
	p.warming.Do(func() {
		p.background.Go(func() { repeat.Every(p.closing, firstAfter, WarmEvery, p.warm) })
	})
}

// warm leaves failures to the next login or readiness probe, which report them.
func (p *Pool) warm(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, p.Timeout)
	defer cancel()
	var all sync.WaitGroup
	kept := 0
	for _, l := range p.connections.AcquireAllIdle() {
		isOld := time.Since(l.CreationTime()) > maxLifetime-2*WarmEvery
		switch {
		case kept < p.AtOnce && !isOld:
			kept++
			all.Go(func() { p.prove(ctx, l) })
		case isOld || l.IdleDuration() >= WarmEvery:
			l.Destroy()
		default:
			l.ReleaseUnused()
		}
	}
	all.Wait()
	for range p.AtOnce {
		hasEnough := int(p.connections.Stat().IdleResources()) >= p.AtOnce
		if hasEnough || p.isRefused.Load() || p.connections.CreateResource(ctx) != nil {
			return
		}
		// The pool hands out the newest first.
		if l, err := p.acquire(ctx); err == nil {
			p.prove(ctx, l)
		}
	}
}

func (p *Pool) prove(ctx context.Context, l lease) {
	p.start(l, 1, func(ctx context.Context, c connection) ([]Table, error) {
		for _, statement := range p.Statements {
			if err := c.prepare(ctx, statement.Text); err != nil {
				return nil, err
			}
		}
		return c.run(ctx, []Request{{Text: p.SelectValues("1"), Limit: 1}})
	}).wait(ctx)
}
