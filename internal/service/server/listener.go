package server

import (
	"context"
	"net"
	"net/http"

	"golang.org/x/sync/semaphore"
)

const maxConnections = 4096

// limitedListener leaves further connections in the kernel's queue. It does not wrap them as netutil's
// does, because that hides CloseWrite, without which a client that sent too much gets a reset and not the refusal.
type limitedListener struct {
	net.Listener
	slots  *semaphore.Weighted
	open   context.Context
	cancel context.CancelFunc
}

func limit(listener net.Listener) *limitedListener {
	open, cancel := context.WithCancel(context.Background())
	return &limitedListener{listener, semaphore.NewWeighted(maxConnections), open, cancel}
}

func (l *limitedListener) Accept() (net.Conn, error) {
	if l.slots.Acquire(l.open, 1) != nil {
		return nil, net.ErrClosed
	}
	connection, err := l.Listener.Accept()
	if err != nil {
		l.slots.Release(1)
	}
	return connection, err
}

func (l *limitedListener) Close() error {
	l.cancel()
	return l.Listener.Close()
}

// track is the server's ConnState.
func (l *limitedListener) track(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed {
		l.slots.Release(1)
	}
}
