package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
)

const (
	// trustFor is how long a connection is used without asking its server again whether it takes writes.
	trustFor = time.Second
	// askWithin is the time that a server has for that answer.
	askWithin = 2 * time.Second
	// askedAt is the key under which a connection keeps the time of that answer.
	askedAt = "asked at"
)

// Primary is a [driver.Connector] to whichever host takes writes. A server that has turned read-only may have missed
// later changes, so its connections are dropped, also those that only read.
type Primary struct {
	hosts []driver.Connector
	// first is the index of the host that answered last, so that no connection waits for a host that is known to hang.
	first atomic.Int64
	// failedAt is when a connection last failed its check. All that were checked before then are dropped unasked.
	failedAt atomic.Pointer[time.Time]
	// AcceptsReadOnly lets a read-only host serve if no host takes writes.
	AcceptsReadOnly atomic.Bool
}

// NewPrimary returns a connector. total is the time that all hosts share, as for [ShareTime].
func NewPrimary(config *pgx.ConnConfig, total time.Duration) *Primary {
	p := &Primary{}
	p.failedAt.Store(&time.Time{})
	config = config.Copy()
	config.ValidateConnect = nil
	ShareTime(config, total)
	for _, host := range eachHost(config) {
		p.hosts = append(p.hosts, stdlib.GetConnector(*host, stdlib.OptionResetSession(p.checkBeforeUse),
			stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return false })))
	}
	return p
}

// MoveOn drops all connections, and makes the next host the first to be tried. Call it when a commit has hung: a primary
// whose synchronous replica has been promoted still says that it takes writes, but never finishes one.
func (p *Primary) MoveOn(began time.Time) {
	// Of the commits that hung together, only the first moves on.
	if last := p.failedAt.Load(); last.Before(began) && p.failedAt.CompareAndSwap(last, new(time.Now())) {
		p.first.Add(1)
	}
}

// Driver implements [driver.Connector].
func (p *Primary) Driver() driver.Driver { return stdlib.GetDefaultDriver() }

// Connect implements [driver.Connector].
func (p *Primary) Connect(ctx context.Context) (driver.Conn, error) {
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
	// A new connection has all of the caller's time, since a pooler may make it wait for its turn.
	if err := askIfWritable(ctx, conn.(*stdlib.Conn).Conn().PgConn()); err != nil {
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
	err := askIfWritable(limited, conn.PgConn())
	if err == nil || errors.Is(err, errReadOnly) && p.AcceptsReadOnly.Load() {
		return nil
	}
	if ctx.Err() == nil { // Otherwise the caller has left, which says nothing about the server.
		p.failedAt.Store(new(time.Now()))
	}
	return driver.ErrBadConn
}

var errReadOnly = errors.New("is read-only")

func askIfWritable(ctx context.Context, conn *pgconn.PgConn) error {
	asked := time.Now()
	results, err := conn.Exec(ctx, "SHOW transaction_read_only").ReadAll()
	switch {
	case err != nil:
		return err
	case len(results) != 1 || len(results[0].Rows) != 1 || string(results[0].Rows[0][0]) != "off":
		return fmt.Errorf("the server at %s %w", conn.Conn().RemoteAddr(), errReadOnly)
	}
	conn.CustomData()[askedAt] = asked
	return nil
}
