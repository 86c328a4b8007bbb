package sql

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/gambridge/gambridge/internal/base/certs"
)

// sockets are those that a driver has opened for one session. Cutting them ends whatever the driver waits for, which
// a context does not: when cancelled, the Oracle and SQL Server drivers wait for the server to agree.
type sockets struct {
	mu    sync.Mutex
	open  []*socket
	isCut bool
	// certificate is the server's that ends first, if the driver shows them.
	certificate atomic.Pointer[x509.Certificate]
}

// watching returns settings that also note the server's certificate.
func (s *sockets) watching(config *tls.Config) *tls.Config {
	if config == nil {
		return nil
	}
	watched := config.Clone()
	watched.VerifyConnection = func(state tls.ConnectionState) error {
		if len(state.PeerCertificates) > 0 {
			s.certificate.Store(certs.FirstToEnd(state.PeerCertificates))
		}
		if config.VerifyConnection != nil {
			return config.VerifyConnection(state)
		}
		return nil
	}
	return watched
}

// DialContext is the dialer of every driver.
func (s *sockets) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	connection, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil || network == "udp" { // That is SQL Server's question for an instance's port.
		return connection, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isCut {
		_ = connection.Close()
		return nil, net.ErrClosed
	}
	s.open = append(s.open, &socket{Conn: connection})
	return s.open[len(s.open)-1].withRawAccess(), nil
}

func (s *sockets) cut() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.isCut = true
	for _, each := range s.open {
		_ = each.Close()
	}
}

// last returns the socket in use, after any redirection, or nil.
func (s *sockets) last() *socket {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.open) == 0 {
		return nil
	}
	return s.open[len(s.open)-1]
}

// socket remembers a failure, since a driver may forget it: go-ora goes on after a read that has timed out.
type socket struct {
	net.Conn
	hasFailed, sentTLS atomic.Bool
}

func (s *socket) Read(buffer []byte) (int, error) {
	n, err := s.Conn.Read(buffer)
	if err != nil {
		s.hasFailed.Store(true)
	}
	return n, err
}

func (s *socket) Write(data []byte) (int, error) {
	const applicationData, majorVersion = 23, 3
	s.sentTLS.Store(len(data) > 2 && data[0] == applicationData && data[1] == majorVersion)
	n, err := s.Conn.Write(data)
	if err != nil {
		s.hasFailed.Store(true)
	}
	return n, err
}

// withRawAccess lets MySQL's driver look for bytes that nobody asked for.
func (s *socket) withRawAccess() net.Conn {
	if raw, has := s.Conn.(syscall.Conn); has {
		return struct {
			*socket
			rawAccess
		}{s, raw}
	}
	return s
}

type rawAccess = syscall.Conn

// isExposed reports whether the last query went to another machine without TLS.
func (s *socket) isExposed() bool {
	address, isTCP := s.RemoteAddr().(*net.TCPAddr)
	return isTCP && !address.IP.IsLoopback() && !s.sentTLS.Load()
}
