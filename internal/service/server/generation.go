package server

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"

	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/soap"
)

// generation is one configuration in service. A request stays with the one that it began in.
type generation struct {
	*app.App
	// routes has the longest path first.
	routes       []route
	passwordPage http.Handler
	readiness    readiness
	requests     sync.WaitGroup
}

type route struct {
	config.Endpoint
	soap *soap.Handler
	json *custom.Handler
}

func (s *server) build(ctx context.Context, c *config.Config) (*generation, error) {
	a, err := app.New(c, s.shared, s.Log)
	if err != nil {
		return nil, err
	}
	a.IsServer = true
	if err := a.OpenRepository(ctx); err != nil {
		return nil, errors.Join(err, a.Close())
	}
	g := &generation{App: a, passwordPage: a.PasswordPage()}
	for _, settings := range c.Endpoints {
		endpoint, err := a.Endpoint(settings)
		if err != nil {
			return nil, errors.Join(err, a.Close())
		}
		logger := a.Logger.With("endpoint", settings.Name)
		g.routes = append(g.routes, route{
			settings,
			&soap.Handler{Authenticator: endpoint.Authenticator("soap"), ItemNames: settings.ItemNames, Logger: logger},
			&custom.Handler{Authenticator: endpoint.Authenticator("json"), Logger: logger},
		})
	}
	slices.SortFunc(g.routes, func(a, b route) int { return len(b.Path) - len(a.Path) })
	return g, nil
}

// adopt puts a configuration in service, and retires the one before.
func (s *server) adopt(ctx context.Context, c *config.Config) error {
	next, err := s.build(ctx, c)
	if err != nil {
		return err
	}
	s.shared.Adopt(c)
	next.KeepWarm()
	s.mu.Lock()
	previous := s.current
	s.current = next
	s.mu.Unlock()
	if previous != nil {
		s.retire(previous)
	}
	for _, warning := range c.Warnings {
		next.Logger.Warn(warning)
	}
	next.WarnOfSources(ctx)
	return nil
}

func (s *server) retire(g *generation) {
	s.retiring.Go(func() {
		g.requests.Wait()
		if err := g.Close(); err != nil {
			s.app().Logger.Warn("closing the previous configuration", "cause", err)
		}
	})
}

func (s *server) reload(ctx context.Context) {
	c, err := s.Load()
	if err == nil && (c.Listen != s.Config.Listen || c.MetricsListen != s.Config.MetricsListen ||
		(c.Certificate == nil) != (s.Config.Certificate == nil)) {
		err = errors.New("changing listen or metrics_listen, or turning tls on or off, needs a restart")
	}
	if err == nil {
		err = s.adopt(ctx, c)
	}
	if err != nil {
		s.app().Logger.Error("reload failed; the old configuration stays in use", "cause", err)
		return
	}
	s.app().Logger.Info("configuration reloaded")
}

func (s *server) app() *app.App {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.current.App
}

// enter returns the current generation, which stays open until the caller calls requests.Done.
func (s *server) enter() *generation {
	s.mu.RLock()
	defer s.mu.RUnlock()
	s.current.requests.Add(1)
	return s.current
}
