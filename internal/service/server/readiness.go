package server

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/gambridge/gambridge/internal/identity"
)

const (
	// readinessKept keeps an open route from being a way to load the backends.
	readinessKept    = time.Second
	readinessTimeout = 10 * time.Second
)

type readiness struct {
	mu     sync.Mutex
	until  time.Time
	report string
	ready  bool
}

func (g *generation) serveReadiness(w http.ResponseWriter, r *http.Request) {
	state := &g.readiness
	state.mu.Lock()
	if time.Now().After(state.until) {
		state.report, state.ready = g.probe(context.WithoutCancel(r.Context()))
		state.until = time.Now().Add(readinessKept)
	}
	report, status := state.report, http.StatusOK
	if !state.ready {
		status = http.StatusServiceUnavailable
	}
	state.mu.Unlock()
	http.Error(w, report, status)
}

// probe names what is down, and leaves why to the log.
func (g *generation) probe(ctx context.Context) (report string, ready bool) {
	ctx, cancel := context.WithTimeout(ctx, readinessTimeout)
	defer cancel()
	type part struct {
		name string
		ping func(context.Context) error
		err  error
	}
	var parts []*part
	for _, backend := range g.Backends {
		parts = append(parts, &part{name: "backend " + backend.Name, ping: backend.Ping})
	}
	if g.Repository != nil {
		parts = append(parts, &part{name: "repository", ping: identity.Of(g.Repository).TryLogin})
	}
	var pings sync.WaitGroup
	for _, p := range parts {
		pings.Go(func() { p.err = p.ping(ctx) })
	}
	pings.Wait()
	lines, ready := make([]string, len(parts)), true
	for i, p := range parts {
		if lines[i] = p.name + ": ok"; p.err != nil {
			lines[i], ready = p.name+": unavailable", false
			g.Logger.ErrorContext(ctx, "not ready", "part", p.name, "cause", p.err)
		}
	}
	return strings.Join(lines, "\n"), ready
}
