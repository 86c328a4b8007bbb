package database

import (
	"net"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// elsewhere passes a loopback connection off as one to another machine.
type elsewhere struct{ net.Conn }

func (elsewhere) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)} }

// PretendRemote makes the pool's connection look like one to another machine.
func (p *Pool) PretendRemote(t *testing.T) {
	l, err := p.acquire(t.Context())
	testserver.Check(t, err)
	socket := l.Value().sockets.last()
	socket.Conn = elsewhere{socket.Conn}
	l.Release()
}
