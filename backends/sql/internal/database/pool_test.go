package sql

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	oraclenet "github.com/sijms/go-ora/v2/network"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// careless is a driver such as go-ora: it passes over a read that has timed out, and its close waits for the server.
type careless struct{ net.Conn }

func (c careless) run(context.Context, []request) ([]table, error) {
	_ = c.SetReadDeadline(time.Now())
	_, _ = c.Read(make([]byte, 1))
	return []table{{}}, c.SetReadDeadline(time.Time{})
}

func (c careless) prepare(context.Context, []string) error { return nil }

func (c careless) close() { _, _ = c.Read(make([]byte, 1)) }

func TestADriverIsNotTrustedToKnowASpoiltConnection(t *testing.T) {
	silent, opened := testserver.Listen(t).Addr().String(), 0
	p, err := newPool(&Config{Timeout: time.Minute, MaxConnections: 1},
		engine{classify: classifyOracle, opener: func(string, time.Duration) (opener, error) {
			return func(ctx context.Context, s *sockets) (session, error) {
				opened++
				connection, err := s.DialContext(ctx, "tcp", silent)
				return careless{connection}, err
			}, nil
		}})
	testserver.Check(t, err)
	for range 3 {
		if _, err := p.run(t.Context(), []request{{}}); err == nil {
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

func (s slowSession) run(ctx context.Context, _ []request) ([]table, error) {
	s.runs.Add(1)
	select {
	case <-time.After(s.takes):
		return []table{{}}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (slowSession) prepare(context.Context, []string) error { return nil }

func (slowSession) close() {}

func TestAHealthyQueryMayUseTheWholeTimeout(t *testing.T) {
	for _, c := range []struct {
		takes                  time.Duration
		callers, each, maxRuns int
	}{{4900 * time.Millisecond, 1, 1, 2}, {250 * time.Millisecond, 112, 4, 112 * 4}} {
		synctest.Test(t, func(t *testing.T) {
			b, err := New(Config{Driver: Oracle, DSN: "oracle://gam:secret@db.example.test/erp", UserQuery: "SELECT :login"})
			testserver.Check(t, err)
			defer b.Close()
			slow, scripted := slowSession{c.takes, &atomic.Int32{}}, b.engine
			scripted.opener = func(string, time.Duration) (opener, error) {
				return func(context.Context, *sockets) (session, error) { return slow, nil }, nil
			}
			b.pool, err = newPool(&b.config, scripted)
			testserver.Check(t, err)
			failures := testserver.InParallel(c.callers, func(int) (count int) {
				for range c.each {
					if _, err := b.queryAll(t.Context(), request{}); err != nil {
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

func TestOracleAsItsDriverDescribesIt(t *testing.T) {
	for code, want := range map[int]fault{
		903: faultQuery, 907: faultQuery, 920: faultQuery, 932: faultQuery,
		1017: faultAccount, 1033: faultOutage, 3113: faultOutage, 12541: faultOutage,
	} {
		if got := classifyOracle(fmt.Errorf("user_query: %w", oraclenet.NewOracleError(code))); got != want {
			t.Errorf("ORA-%d is %d, want %d", code, got, want)
		}
	}
	for reported, isPartOfTheValue := range map[string]bool{"NCHAR": true, "CHAR": false} {
		code := cell{columnType: typeName(Oracle, reported)}
		if testserver.Check(t, code.Scan("ana ")); code.lostSpaces() != isPartOfTheValue {
			t.Errorf("the space in a %s", reported)
		}
	}
	_, err := oracleOpener("oracle://gam:secret@db.example.test/erp", time.Second)
	testserver.Check(t, err)
}

// elsewhere passes a loopback connection off as one to another machine.
type elsewhere struct{ net.Conn }

func (elsewhere) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)} }

func TestCheckWarnsOfQueriesInTheClear(t *testing.T) {
	certificate := testserver.NewCertificate(t, "127.0.0.1")
	address := testserver.TDS{
		Certificate: &certificate, Answer: func(testserver.TDSQuery) testserver.TDSAnswer { return testserver.TDSAnswer{} },
	}.Start(t)
	for settings, warns := range map[string]bool{"": true, "?encrypt=true&TrustServerCertificate=true": false} {
		b, err := New(Config{
			Driver: SQLServer, DSN: "sqlserver://gam:" + testserver.Password + "@" + address + settings,
			UserQuery: "SELECT :login",
		})
		testserver.Check(t, err)
		if steps := b.checkConnection(t.Context()); len(steps) != 1 || steps[0].Err != nil {
			t.Fatalf("on this machine: %+v", steps)
		}
		l, err := b.pool.acquire(t.Context())
		testserver.Check(t, err)
		socket := l.Value().sockets.last()
		socket.Conn = elsewhere{socket.Conn}
		l.Release()
		if steps := fmt.Sprint(b.checkConnection(t.Context())); strings.Contains(steps, "write encrypt=true") != warns {
			t.Errorf("with %q: %s", settings, steps)
		}
		testserver.Check(t, b.Close())
	}
}

func TestWarmingNeverRepeatsARefusedAccount(t *testing.T) {
	proxy := testserver.StartProxy(t, testserver.TDS{}.Start(t))
	b, err := New(Config{Driver: SQLServer, DSN: "sqlserver://gam:typo@" + proxy.Address, UserQuery: "SELECT :login"})
	testserver.Check(t, err)
	defer b.Close()
	for range 3 {
		b.warm(t.Context())
	}
	if logins := proxy.Sent("g\x00a\x00m\x00"); logins != 1 {
		t.Errorf("%d logins", logins)
	}
}
