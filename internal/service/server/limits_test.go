package server

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// These tests run on synctest's clock and on connections in memory, so their times are exact and take none.

// pipes is a listener whose queue is as long as any test needs.
type pipes struct {
	queue  chan net.Conn
	closed context.Context
	close  context.CancelFunc
}

func (p pipes) Accept() (net.Conn, error) {
	select {
	case connection := <-p.queue:
		return connection, nil
	case <-p.closed.Done():
		return nil, net.ErrClosed
	}
}

func (p pipes) Close() error { p.close(); return nil }

func (pipes) Addr() net.Addr { return &net.TCPAddr{} }

// serving has one endpoint, whose backend is never reached: the tests' logins have no name.
func serving(t *testing.T, test func(t *testing.T, p pipes)) {
	servingWith(t, "", test)
}

func servingWith(t *testing.T, more string, test func(t *testing.T, p pipes)) {
	c, err := config.Parse(more+"endpoints: [{path: /gam, backends: [users]}]\n"+
		"backends: {users: {type: sql, driver: sqlite, dsn: users.db, user_query: 'SELECT :login'}}", t.TempDir())
	testserver.Check(t, err)
	synctest.Test(t, func(t *testing.T) {
		p, stopped := pipes{queue: make(chan net.Conn, 5000)}, make(chan error)
		p.closed, p.close = context.WithCancel(t.Context())
		go func() { stopped <- Run(t.Context(), Options{Config: c, Log: io.Discard, Listener: p}) }()
		t.Cleanup(func() {
			testserver.Check(t, <-stopped)
			time.Sleep(time.Second) // After a refusal, net/http keeps a goroutine for half a second, and it must end here.
		})
		test(t, p)
	})
}

// send opens a connection, and writes as much of the text as the server takes.
func (p pipes) send(t *testing.T, text string) net.Conn {
	ours, theirs := net.Pipe()
	t.Cleanup(func() { _ = ours.Close() })
	p.queue <- theirs
	go fmt.Fprint(ours, text)
	return ours
}

// expectAnswer takes the status 0 for a connection that is closed without one.
func expectAnswer(t *testing.T, what string, connection net.Conn, status int, after time.Duration) {
	t.Helper()
	start, got := time.Now(), 0
	_ = connection.SetReadDeadline(start.Add(time.Hour)) // It fails on a pipe that the server has already closed.
	if response, err := http.ReadResponse(bufio.NewReader(connection), nil); err == nil {
		got = response.StatusCode
		_ = response.Body.Close()
	}
	if took := time.Since(start); got != status || took != after {
		t.Errorf("%s: HTTP %d after %v, want %d after %v", what, got, took, status, after)
	}
}

func post(size int) string {
	const login = `{"Login":""}`
	head := fmt.Sprintf("POST /gam HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n", size)
	return head + login + strings.Repeat(" ", size-len(login))
}

func unfinished(request string) string { return request[:len(request)-1] }

func TestEightLargeBodiesAreReadAtOnce(t *testing.T) {
	serving(t, func(t *testing.T, p pipes) {
		large := post(16<<10 + 1)
		for range 7 {
			p.send(t, unfinished(large))
		}
		synctest.Wait()
		expectAnswer(t, "the eighth", p.send(t, large), 200, 0)
		eighth := p.send(t, unfinished(large))
		synctest.Wait()
		expectAnswer(t, "a small one", p.send(t, post(16<<10-1)), 200, 0)
		expectAnswer(t, "the ninth", p.send(t, large), 503, 5*time.Second)
		time.AfterFunc(time.Second, func() { _ = eighth.Close() })
		expectAnswer(t, "one that waits for a place", p.send(t, large), 200, time.Second)
	})
}

func TestLargeBodiesTakeTurnsOnEveryRoute(t *testing.T) {
	const provider = "repository: {database: {dsn: gam.db}}\n" +
		"idp: {url: 'http://127.0.0.1', secret: 0123456789abcdef0123456789abcdef}\n"
	for _, route := range []string{"/oauth/gam/signin", "/oauth/gam/access_token", "/oauth/gam/callback/corp"} {
		servingWith(t, provider, func(t *testing.T, p pipes) {
			large := strings.Replace(post(40_000), "/gam HTTP/1.1",
				route+" HTTP/1.1\r\nContent-Type: application/x-www-form-urlencoded", 1)
			for range 8 {
				p.send(t, unfinished(large))
			}
			synctest.Wait()
			expectAnswer(t, "a small one", p.send(t, post(100)), 200, 0)
			expectAnswer(t, "the ninth at "+route, p.send(t, large), 503, 5*time.Second)
		})
	}
}

func TestABodyMayHave256KiB(t *testing.T) {
	serving(t, func(t *testing.T, p pipes) {
		expectAnswer(t, "at the limit", p.send(t, post(256<<10)), 200, 0)
		expectAnswer(t, "past it", p.send(t, post(256<<10+1)), 413, 0)
	})
}

func TestHeadersAreLimited(t *testing.T) {
	serving(t, func(t *testing.T, p pipes) {
		for size, status := range map[int]int{31 << 10: 200, 36 << 10: 431} { // net/http allows 4 KiB over its limit.
			request := "GET /healthz HTTP/1.1\r\nHost: x\r\nPadding: " + strings.Repeat("x", size) + "\r\n\r\n"
			expectAnswer(t, fmt.Sprint(size, " bytes"), p.send(t, request), status, 0)
		}
	})
}

func TestASlowCallerIsCutOff(t *testing.T) {
	serving(t, func(t *testing.T, p pipes) {
		expectAnswer(t, "half the headers", p.send(t, "POST /gam HTTP/1.1\r\nHost: x\r\n"), 0, 10*time.Second)
		slow := p.send(t, unfinished(post(100)))
		expectAnswer(t, "half the body", slow, 400, 20*time.Second)
		expectAnswer(t, "after that", slow, 0, 0)
	})
}

func TestConnectionsPast4096WaitToBeAccepted(t *testing.T) {
	serving(t, func(t *testing.T, p pipes) {
		for range 4095 {
			p.send(t, "")
		}
		last := p.send(t, post(100))
		expectAnswer(t, "the last that fits", last, 200, 0)
		time.AfterFunc(time.Second, func() { _ = last.Close() })
		expectAnswer(t, "one more", p.send(t, post(100)), 200, time.Second)
	})
}
