//go:build unix

package testserver

import (
	"bytes"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Proxy stands between a client and a server, and breaks connections as networks do.
type Proxy struct {
	Address string

	mu         sync.Mutex
	target     string
	links      map[*link]bool
	sent       []byte
	lastAnswer []byte
	// loseAfter, when a client sends it, makes that connection lose the answer.
	loseAfter []byte
}

type link struct {
	client, server net.Conn
	silent, deaf   atomic.Bool
	// held is locked while the server's answers are kept back.
	held sync.Mutex
}

// StartProxy forwards to a loopback address.
func StartProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	listener := Listen(t)
	p := &Proxy{Address: listener.Addr().String(), target: target, links: map[*link]bool{}}
	t.Cleanup(p.CloseConnections)
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.mu.Lock()
			target := p.target
			p.mu.Unlock()
			server, err := new(net.Dialer).DialContext(context.Background(), "tcp", target)
			if err != nil {
				_ = client.Close()
				continue
			}
			l := &link{client: client, server: server}
			p.mu.Lock()
			p.links[l] = true
			p.mu.Unlock()
			go p.forward(l, client, server)
			go p.forward(l, server, client)
		}
	}()
	return p
}

func (p *Proxy) forward(l *link, from, to net.Conn) {
	defer func() {
		_, _ = from.Close(), to.Close()
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.links, l)
	}()
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		if err != nil || from == l.server && l.deaf.Load() {
			return
		}
		if l.silent.Load() {
			continue
		}
		if from == l.client {
			p.mu.Lock()
			p.sent = append(p.sent, buffer[:n]...)
			l.deaf.Store(p.loseAfter != nil && bytes.Contains(buffer[:n], p.loseAfter))
			p.mu.Unlock()
		}
		if from == l.server {
			l.held.Lock()
			p.remember(buffer[:n])
			l.held.Unlock()
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}

func (p *Proxy) each(act func(*link)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		act(l)
	}
}

// SwitchTo sends new connections to another server, as a load balancer does. The open ones stay.
func (p *Proxy) SwitchTo(target string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = target
}

// CloseConnections closes those that are open now.
func (p *Proxy) CloseConnections() {
	p.each(func(l *link) { _, _ = l.client.Close(), l.server.Close() })
}

// SilenceConnections makes those that are open now swallow everything, as a firewall that has forgotten them does.
func (p *Proxy) SilenceConnections() { p.each(func(l *link) { l.silent.Store(true) }) }

// StallConnections keeps back the answers on those that are open now, and delivers them late at release.
func (p *Proxy) StallConnections() (release func()) {
	var stalled []*link
	p.each(func(l *link) { stalled = append(stalled, l) })
	for _, l := range stalled {
		l.held.Lock()
	}
	return func() {
		for _, l := range stalled {
			l.held.Unlock()
		}
	}
}

func (p *Proxy) remember(answer []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.lastAnswer = bytes.Clone(answer)
}

// RepeatLastAnswer sends it to every client unasked.
func (p *Proxy) RepeatLastAnswer() { p.each(func(l *link) { _, _ = l.client.Write(p.lastAnswer) }) }

// LoseAnswerTo delivers a request that holds text, and then hangs up in place of the answer.
func (p *Proxy) LoseAnswerTo(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.loseAfter = []byte(text)
}

// Connections counts those that are open.
func (p *Proxy) Connections() (open int) {
	p.each(func(*link) { open++ })
	return open
}

// Sent counts how often clients have sent this text.
func (p *Proxy) Sent(text string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return bytes.Count(p.sent, []byte(text))
}
