// Package app wires a configuration into running parts: backends, endpoints, the repository and the provider.
package app

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/base/logging"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/store"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/source"
)

// Source is what the LDAP and SQL backends have in common.
type Source interface {
	contract.Authenticator
	contract.Rechecker
	lockout.Source
	io.Closer
	Ping(ctx context.Context) error
	Check(ctx context.Context) []backends.Step
	Names(ctx context.Context) (names []string, areAll bool, err error)
	Preview(ctx context.Context, login contract.Login) (contract.Result, error)
	Pools() []backends.PoolStats
}

// Backend is an open source with its name.
type Backend struct {
	Name string
	Source
	// directory is nil for a table.
	directory *ldap.Backend
}

// App is one configuration, running. A reload builds another.
type App struct {
	Config   *config.Config
	Logger   *slog.Logger
	Backends []Backend
	// Repository and Provider are nil until OpenRepository, and without their sections.
	Repository *gamclient.Repository
	Provider   *idp.Provider
	// IsServer lets the provider work in the background. Set it before OpenRepository.
	IsServer bool

	shared  *Shared
	closers []func() error
}

// New opens the log and the backends. It connects to nothing yet.
func New(c *config.Config, shared *Shared, log io.Writer) (*App, error) {
	logger, closeLog, err := logging.Open(c.Log, log)
	if err != nil {
		return nil, err
	}
	a := &App{Config: c, Logger: logger, shared: shared, closers: []func() error{closeLog}}
	for _, backend := range c.Backends {
		source, err := a.open(backend)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("backend %s: %w", backend.Name, err), a.Close())
		}
		directory, _ := source.(*ldap.Backend)
		a.Backends = append(a.Backends, Backend{Name: backend.Name, Source: source, directory: directory})
		a.closers = append(a.closers, source.Close)
	}
	return a, nil
}

func (a *App) open(backend config.Backend) (Source, error) {
	if backend.SQL != nil {
		return sql.New(*backend.SQL)
	}
	directory, err := ldap.New(*backend.LDAP)
	for _, earlier := range a.Backends {
		if earlier.directory != nil && err == nil {
			directory.ShareServiceAccount(earlier.directory)
		}
	}
	return directory, err
}

// KeepWarm opens connections in the background, so that even the first login finds them ready.
func (a *App) KeepWarm() {
	for _, backend := range a.Backends {
		if source, can := backend.Source.(interface{ KeepWarm() }); can {
			source.KeepWarm()
		}
	}
}

// Close closes everything, the log last.
func (a *App) Close() error {
	var problems []error
	for _, closer := range slices.Backward(a.closers) {
		problems = append(problems, closer())
	}
	return errors.Join(problems...)
}

// FailedLogins is the count of failed logins, which outlives a reload.
func (a *App) FailedLogins() *lockout.Counter { return &a.shared.guesses }

// chainOf chains some backends, each asked through what ask makes of it. The chain has no throttles of its own: each
// login brings the shared count with it.
func (a *App) chainOf(names []string, ask func(Backend) contract.Authenticator) (*backends.Chain, error) {
	var links []backends.Link
	for _, name := range names {
		at := slices.IndexFunc(a.Backends, func(b Backend) bool { return b.Name == name })
		if at < 0 {
			return nil, fmt.Errorf("there is no backend %q", name)
		}
		link := a.Config.Backends[at].Link
		if link.Authenticator = ask(a.Backends[at]); a.Backends[at].directory != nil {
			link.Directory = a.Backends[at].directory
		}
		links = append(links, link)
	}
	return backends.NewChain(links...)
}

func (a *App) chain(settings config.Chain) (contract.Authenticator, error) {
	chain, err := a.chainOf(settings.Backends, func(b Backend) contract.Authenticator { return b })
	if err != nil || !settings.HideUnknownUsers {
		return chain, err
	}
	return backends.HideUnknownUsers(chain, nil), nil
}

// OpenRepository opens the repository's database and builds the provider, if the configuration has them.
func (a *App) OpenRepository(ctx context.Context) error {
	return a.OpenRepositoryWith(ctx, gamclient.Open)
}

// ReadRepository is [App.OpenRepository] for a command that only reads. A database of an earlier format keeps that
// format, and the command reads an upgraded copy.
func (a *App) ReadRepository(ctx context.Context) error {
	return a.OpenRepositoryWith(ctx, func(ctx context.Context, settings gamclient.Config) (*gamclient.Repository, error) {
		at := store.Location{DSN: settings.Database.DSN, PostgreSQL: settings.Database.Driver == gamclient.PostgreSQL}
		isOutdated, err := store.IsOutdated(ctx, at)
		if err != nil {
			return nil, fmt.Errorf("opening the repository's database: %w", err)
		}
		if !isOutdated {
			return gamclient.Open(ctx, settings)
		}
		repository, _, err := gamclient.Rehearse(ctx, settings)
		return repository, err
	})
}

// OpenRepositoryWith is like [App.OpenRepository], and calls open in place of [gamclient.Open].
func (a *App) OpenRepositoryWith(
	ctx context.Context, open func(context.Context, gamclient.Config) (*gamclient.Repository, error),
) (err error) {
	if a.Config.Repository == nil {
		return nil
	}
	settings, err := a.RepositoryConfig()
	if err != nil {
		return err
	}
	if a.Repository, err = open(ctx, settings); err != nil {
		return err
	}
	identity.Of(a.Repository).Passwords = &a.shared.guesses
	a.closers = append(a.closers, a.Repository.Close)
	if !a.IsServer {
		identity.Of(a.Repository).ProviderJobs.Stop()
		identity.Of(a.Repository).AcceptReadOnly()
	}
	if a.Config.IDP != nil {
		provider := *a.Config.IDP
		provider.Logger = a.Logger
		a.Provider, err = idp.New(a.Repository, provider)
	}
	return err
}

// RepositoryConfig returns the repository's settings, with this app's backends in them.
func (a *App) RepositoryConfig() (settings gamclient.Config, err error) {
	settings = a.Config.Repository.Config
	settings.Logger, settings.OnLogin = a.Logger, a.shared.Metrics.repositoryLogin
	settings.AuthenticationTypes = slices.Clone(settings.AuthenticationTypes)
	for i, t := range settings.AuthenticationTypes {
		if chain, isChain := a.Config.Repository.Chains[t.Name]; isChain {
			if settings.AuthenticationTypes[i].Authenticator, err = a.chain(chain); err != nil {
				return settings, err
			}
		}
	}
	var all source.Chain
	for i, backend := range a.Config.Backends {
		all = append(all, source.Backend{
			Name: backend.Name, CodePrefix: backend.CodePrefix, UUIDCodes: backend.UUIDCodes, Authenticator: a.Backends[i],
		})
	}
	source.Set(&settings, all)
	return settings, nil
}
