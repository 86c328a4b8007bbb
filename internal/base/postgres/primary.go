package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gambridge/gambridge/internal/base/repeat"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	// trustFor is how long a connection is used without asking its server again whether it takes writes.
	trustFor = time.Second
	// askWithin is the time that a server has for that answer.
	askWithin  = 2 * time.Second
	watchEvery = 5 * time.Second
	// askedAt is the key under which a connection keeps the time of that answer.
	askedAt = "asked at"
)

// Primary is a [driver.Connector] to whichever host takes writes. A server that has turned read-only may have missed
// later changes, so its connections are dropped, also those that only read. So are those of a primary whose standby has
// been promoted.
type Primary struct {
	hosts []driver.Connector
	// share is the time that each of several hosts has to connect, and then again to answer.
	share time.Duration
	// first is the index of the host that answered last, so that no connection waits for a host that is known to hang.
	first atomic.Int64
	// failedAt is when a connection last failed its check. All that were checked before then are dropped unasked.
	failedAt atomic.Pointer[time.Time]
	// AcceptsReadOnly lets a read-only host serve if no host takes writes.
	AcceptsReadOnly atomic.Bool

	timelines     timelines
	startWatching sync.Once
	watching      repeat.Jobs
}

// NewPrimary returns a connector. total is the time that all hosts share, as for [ShareTime].
func NewPrimary(config *pgx.ConnConfig, total time.Duration) *Primary {
	config = config.Copy()
	config.ValidateConnect = nil
	ShareTime(config, total)
	p := &Primary{share: config.ConnectTimeout}
	p.failedAt.Store(&time.Time{})
	for _, host := range eachHost(config) {
		p.hosts = append(p.hosts, stdlib.GetConnector(*host, stdlib.OptionResetSession(p.checkBeforeUse),
			stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return false })))
	}
	return p
}

// Close is called by database/sql.
func (p *Primary) Close() error {
	p.watching.Stop()
	return nil
}

// watchHosts asks all hosts now, and then the other hosts every few seconds. Only they can show a promotion: an old
// primary that is still running goes on saying that it takes writes.
func (p *Primary) watchHosts(ctx context.Context) {
	ask := func(ctx context.Context, skipped int) {
		var all sync.WaitGroup
		for i, host := range p.hosts {
			if i == skipped {
				continue
			}
			all.Go(func() {
				if conn, err := p.connectTo(ctx, host); err == nil {
					_ = conn.Close() // Its timeline has been noted.
					p.first.CompareAndSwap(-1, int64(i))
				}
			})
		}
		all.Wait()
	}
	p.first.Store(-1)
	ask(ctx, -1)
	p.first.CompareAndSwap(-1, 0)
	p.watching.Start("hosts", func(ctx context.Context) {
		repeat.Every(ctx, watchEvery, watchEvery, func(ctx context.Context) { ask(ctx, int(p.first.Load())) })
	})
}

// Driver implements [driver.Connector].
func (p *Primary) Driver() driver.Driver { return stdlib.GetDefaultDriver() }

// Connect implements [driver.Connector].
func (p *Primary) Connect(ctx context.Context) (driver.Conn, error) {
	if len(p.hosts) > 1 {
		p.startWatching.Do(func() { p.watchHosts(ctx) })
	}
	var failures []error
	var readOnly driver.Connector
	first := int(p.first.Load())
	for i := range p.hosts {
		at := (first + i) % len(p.hosts)
		conn, err := p.connectTo(ctx, p.hosts[at])
		if err == nil {
			p.first.Store(int64(at))
			return conn, nil
		}
		if failures = append(failures, err); readOnly == nil && errors.Is(err, errReadOnly) {
			readOnly = p.hosts[at]
		}
	}
	if readOnly != nil && p.AcceptsReadOnly.Load() {
		return readOnly.Connect(ctx)
	}
	return nil, errors.Join(failures...)
}

func (p *Primary) connectTo(ctx context.Context, host driver.Connector) (driver.Conn, error) {
	conn, err := host.Connect(ctx)
	if err != nil {
		return nil, err
	}
	// A pooler accepts a connection even if its server hangs. A single host has all of the caller's time.
	if len(p.hosts) > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, p.share)
		defer cancel()
	}
	if err := p.askIfWritable(ctx, conn.(*stdlib.Conn).Conn().PgConn()); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

// checkBeforeUse runs each time that a connection is taken from the pool. database/sql replaces a bad one.
func (p *Primary) checkBeforeUse(ctx context.Context, conn *pgx.Conn) error {
	asked, _ := conn.PgConn().CustomData()[askedAt].(time.Time)
	switch {
	case asked.Before(*p.failedAt.Load()):
		return driver.ErrBadConn
	case time.Since(asked) < trustFor:
		return nil
	}
	limited, cancel := context.WithTimeout(ctx, askWithin)
	defer cancel()
	err := p.askIfWritable(limited, conn.PgConn())
	if err == nil || errors.Is(err, errReadOnly) && p.AcceptsReadOnly.Load() {
		return nil
	}
	if ctx.Err() == nil { // Otherwise the caller has left, which says nothing about the server.
		p.failedAt.Store(new(time.Now()))
	}
	return driver.ErrBadConn
}

var errReadOnly = errors.New("is read-only")

func (p *Primary) askIfWritable(ctx context.Context, conn *pgconn.PgConn) error {
	asked, query := time.Now(), "SHOW transaction_read_only"
	if len(p.hosts) > 1 {
		query += "; " + selectTimeline
	}
	// A server that only resembles PostgreSQL may refuse the second statement, and then has no timeline.
	results, err := conn.Exec(ctx, query).ReadAll()
	_, isRefusal := errors.AsType[*pgconn.PgError](err)
	switch address := conn.Conn().RemoteAddr(); {
	case err != nil && (!isRefusal || len(results) == 0 || results[0].Err != nil):
		return err
	case len(results[0].Rows) != 1 || string(results[0].Rows[0][0]) != "off":
		return fmt.Errorf("the server at %s %w", address, errReadOnly)
	case len(results) == 2 && len(results[1].Rows) == 1 && !p.timelines.isNewest(results[1].Rows[0]):
		return fmt.Errorf("the server at %s is an old primary, since another host has been promoted; "+
			"if it is the right server, stop the promoted host and reload", address)
	}
	conn.CustomData()[askedAt] = asked
	return nil
}
