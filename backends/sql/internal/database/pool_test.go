package database

import (
	"context"
	"net"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// careless is a driver such as go-ora: it passes over a read that has timed out, and its close waits for the server.
type careless struct{ net.Conn }

func (c careless) run(context.Context, []Request) ([]Table, error) {
	_ = c.SetReadDeadline(time.Now())
	_, _ = c.Read(make([]byte, 1))
	return []Table{{}}, c.SetReadDeadline(time.Time{})
}

func (c careless) prepare(context.Context, string) error { return nil }

func (c careless) close() { _, _ = c.Read(make([]byte, 1)) }

func TestADriverIsNotTrustedToKnowASpoiltConnection(t *testing.T) {
	silent, opened := testserver.Listen(t).Addr().String(), 0
	p, err := New(Config{Timeout: time.Minute, MaxConnections: 1},
		Engine{classify: classifyOracle, opener: func(string, time.Duration) (opener, error) {
			return func(ctx context.Context, s *sockets) (session, error) {
				opened++
				connection, err := s.DialContext(ctx, "tcp", silent)
				return careless{connection}, err
			}, nil
		}})
	testserver.Check(t, err)
	for range 3 {
		if _, err := p.run(t.Context(), []Request{{}}); err == nil {
			t.Error("a broken exchange gave an answer")
		}
	}
	if p.Close(); opened != 6 {
		t.Errorf("three requests, each tried twice, had %d connections", opened)
	}
}

// slowSession answers after a while, unless its query is cancelled.
type slowSession struct {
	takes time.Duration
	runs  *atomic.Int32
}

func (s slowSession) run(ctx context.Context, _ []Request) ([]Table, error) {
	s.runs.Add(1)
	select {
	case <-time.After(s.takes):
		return []Table{{}}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (slowSession) prepare(context.Context, string) error { return nil }

func (slowSession) close() {}

func TestAHealthyQueryMayUseTheWholeTimeout(t *testing.T) {
	for _, c := range []struct {
		takes                  time.Duration
		callers, each, maxRuns int
	}{{4900 * time.Millisecond, 1, 1, 2}, {250 * time.Millisecond, 112, 4, 112 * 4}} {
		synctest.Test(t, func(t *testing.T) {
			slow, scripted := slowSession{c.takes, &atomic.Int32{}}, Engines[Oracle]
			scripted.opener = func(string, time.Duration) (opener, error) {
				return func(context.Context, *sockets) (session, error) { return slow, nil }, nil
			}
			p, err := New(Config{Driver: Oracle}, scripted)
			testserver.Check(t, err)
			defer p.Close()
			failures := testserver.InParallel(c.callers, func(int) (count int) {
				for range c.each {
					if _, err := p.QueryAll(t.Context(), Request{}); err != nil {
						count++
					}
				}
				return count
			})
			if failures[0] != c.callers || int(slow.runs.Load()) > c.maxRuns {
				t.Errorf("at %s for a query: %d runs; callers by their failures: %v", c.takes, slow.runs.Load(), failures)
			}
		})
	}
}

func TestWarmingNeverRepeatsARefusedAccount(t *testing.T) {
	proxy := testserver.StartProxy(t, testserver.TDS{}.Start(t))
	p, err := New(Config{Driver: SQLServer, DSN: "sqlserver://gam:typo@" + proxy.Address}, Engines[SQLServer])
	testserver.Check(t, err)
	defer p.Close()
	for range 3 {
		p.warm(t.Context())
	}
	if logins := proxy.Sent("g\x00a\x00m\x00"); logins != 1 {
		t.Errorf("%d logins", logins)
	}
}
