// Package server runs an App over HTTP: listening, TLS, reloading and stopping.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
)

const (
	maxHeaderBytes = 32 << 10
	// stopGrace is the time in which a request that is already on its way is still served after a stop.
	stopGrace = 250 * time.Millisecond
)

// Options says what to serve.
type Options struct {
	Config *config.Config
	// Each value on Reload calls Load for a new configuration.
	Reload <-chan os.Signal
	Load   func() (*config.Config, error)
	Log    io.Writer
	// Listener, if set, is used in place of the configured address.
	Listener net.Listener
	// Extra, if set, serves the paths that no endpoint has.
	Extra http.Handler
	// Started, if set, is called once requests are being accepted.
	Started func()
}

type server struct {
	Options
	shared   *app.Shared
	stopping atomic.Bool
	// large limits the big request bodies in memory at once.
	large chan struct{}

	mu       sync.RWMutex
	current  *generation
	retiring sync.WaitGroup
}

// RunFile is [Run] for a process that does nothing else. It gets the first configuration from Load too.
//
// It lets garbage grow to 5 MiB plus 40% of the live heap, where Go's default is 100%. That keeps a crowd of clients or
// a burst of Argon2 from doubling the memory. Without the ballast, a small heap would then be collected so often that a
// third of the logins a second were lost. The ballast is never touched, so it takes no memory. GOGC overrides all this.
func RunFile(ctx context.Context, options Options) (err error) {
	if os.Getenv("GOGC") == "" {
		ballast := make([]byte, 12<<20)
		defer runtime.KeepAlive(ballast)
		debug.SetGCPercent(40)
	}
	if options.Config, err = options.Load(); err != nil {
		return err
	}
	return Run(ctx, options)
}

// Run serves until ctx ends, and then finishes the requests in progress.
func Run(ctx context.Context, options Options) error {
	if len(options.Config.Endpoints) == 0 && options.Config.IDP == nil {
		return errors.New("there is nothing to serve: the configuration has neither endpoints nor idp")
	}
	s := &server{Options: options, shared: app.NewShared(options.Config), large: make(chan struct{}, maxLargeBodies)}
	if err := s.adopt(ctx, options.Config); err != nil {
		return err
	}
	defer func() {
		s.retire(s.current)
		s.retiring.Wait()
	}()
	failed := make(chan error, 2)
	if options.Config.MetricsListen != "" {
		metrics, err := s.serveMetrics(ctx, failed)
		if err != nil {
			return err
		}
		defer metrics.Close()
	}
	web := s.httpServer(s)
	listener, err := s.listen(ctx, web)
	if err != nil {
		return err
	}
	go func() { failed <- web.Serve(listener) }()
	s.app().Logger.Info("listening", "address", listener.Addr().String(), "tls", options.Config.Certificate != nil)
	if options.Started != nil {
		options.Started()
	}
	for {
		select {
		case <-options.Reload:
			s.reload(ctx)
		case err := <-failed:
			return errors.Join(err, web.Close())
		case <-ctx.Done():
			return s.stop(context.WithoutCancel(ctx), web, listener)
		}
	}
}

func (s *server) listen(ctx context.Context, web *http.Server) (listener net.Listener, err error) {
	if listener = s.Listener; listener == nil {
		if listener, err = new(net.ListenConfig).Listen(ctx, "tcp", s.Config.Listen); err != nil {
			return nil, fmt.Errorf("%w; stop what uses that address, or change listen", err)
		}
	}
	limited := limit(listener)
	listener, web.ConnState = limited, limited.track
	if s.Config.Certificate == nil {
		return listener, nil
	}
	return tls.NewListener(listener, &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.app().Config.Certificate, nil },
	}), nil
}

func (s *server) serveMetrics(ctx context.Context, failed chan<- error) (*http.Server, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.Config.MetricsListen)
	if err != nil {
		return nil, fmt.Errorf("%w; stop what uses that address, or change metrics_listen", err)
	}
	routes := http.NewServeMux()
	routes.Handle("GET /metrics", s.shared.Metrics.Handler(s.app))
	metrics := s.httpServer(routes)
	go func() { failed <- metrics.Serve(listener) }()
	s.app().Logger.Info("serving metrics", "address", listener.Addr().String())
	return metrics, nil
}

func (s *server) httpServer(handler http.Handler) *http.Server {
	return &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaderBytes, ErrorLog: log.New(connectionLog{s}, "", 0),
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 20 * time.Second, WriteTimeout: app.LoginTimeout + 30*time.Second,
		// Longer than the 100 s after which .NET drops an idle connection itself.
		IdleTimeout: 2 * time.Minute,
	}
}

// connectionLog puts net/http's own complaints, such as a failed TLS handshake, in the current log.
type connectionLog struct{ *server }

func (l connectionLog) Write(line []byte) (int, error) {
	l.app().Logger.Warn("connection failed", "cause", strings.TrimSpace(string(line)))
	return len(line), nil
}

// stop does not begin with Shutdown, which drops a request that arrives on an open connection at that moment.
func (s *server) stop(ctx context.Context, web *http.Server, listener net.Listener) error {
	s.app().Logger.Info("stopping")
	s.stopping.Store(true)
	_ = listener.Close() // Serve ends with an error that nobody reads.
	time.Sleep(stopGrace)
	ctx, cancel := context.WithTimeout(ctx, app.LoginTimeout+5*time.Second)
	defer cancel()
	if err := web.Shutdown(ctx); errors.Is(err, context.DeadlineExceeded) {
		return errors.Join(errors.New("some requests did not finish in time"), web.Close())
	}
	return nil
}
