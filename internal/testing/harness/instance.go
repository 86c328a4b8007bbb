//go:build unix

package harness

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httputil"
	"os"

	"github.com/gambridge/gambridge/internal/service/server"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// instance is one server inside the test's process.
type instance struct {
	listener net.Listener
	reload   chan os.Signal
	ended    chan error
}

func (s *Site) startInstances() {
	s.T.Helper()
	if s.Instances == 1 {
		s.startInstance(s.listen(s.Address))
		return
	}
	var proxies []http.Handler
	for range s.Instances {
		listener := s.listen("127.0.0.1:0")
		s.startInstance(listener)
		proxies = append(proxies, s.proxyTo(listener.Addr().String()))
	}
	front, listener := &http.Server{Handler: inTurns(proxies)}, s.listen(s.Address)
	go func() { _ = front.Serve(listener) }()
	s.front = front
}

func (s *Site) listen(address string) net.Listener {
	s.T.Helper()
	listener, err := new(net.ListenConfig).Listen(s.T.Context(), "tcp", address)
	testserver.Check(s.T, err)
	s.T.Cleanup(func() { _ = listener.Close() })
	return listener
}

func (s *Site) startInstance(listener net.Listener) {
	s.T.Helper()
	c, err := s.Config()
	testserver.Check(s.T, err)
	running := &instance{listener: listener, reload: make(chan os.Signal, 1), ended: make(chan error, 1)}
	started := make(chan struct{})
	go func() {
		running.ended <- server.Run(context.Background(), server.Options{
			Config: c, Load: s.Config, Reload: running.reload, Log: s.log, Listener: listener,
			Started: func() { close(started) },
		})
	}()
	select {
	case <-started:
		s.instances = append(s.instances, running)
	case err := <-running.ended:
		s.T.Fatalf("the server did not start: %v", err)
	}
}

// proxyTo passes requests on as they came, with the same Host header and the same query.
func (s *Site) proxyTo(address string) http.Handler {
	return &httputil.ReverseProxy{
		Transport: s.Web.Transport,
		Rewrite: func(request *httputil.ProxyRequest) {
			request.Out.URL.Scheme, request.Out.URL.Host = "http", address
			request.Out.URL.RawQuery = request.In.URL.RawQuery
		},
	}
}

// stopInstances closes the listeners, which ends each server at once.
// An orderly stop would wait a quarter of a second for late requests, in every test.
func (s *Site) stopInstances() {
	if s.front != nil {
		_ = s.front.Close()
	}
	for _, running := range s.instances {
		_ = running.listener.Close()
		if err := <-running.ended; !errors.Is(err, net.ErrClosed) {
			s.T.Errorf("the server ended with: %v", err)
		}
	}
	s.front, s.instances = nil, nil
}
