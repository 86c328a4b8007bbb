package app

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/service/config"
)

// LoginTimeout bounds a login through every backend of a chain.
const LoginTimeout = 60 * time.Second

// Endpoint is all that happens to a login between the wire and the backends.
type Endpoint struct {
	app      *App
	settings config.Endpoint
	// Chain asks the backends, and counts failures. It neither decrypts nor logs.
	Chain contract.Authenticator
}

// Endpoint builds one endpoint. If the repository is open, that is where its failed logins are counted.
func (a *App) Endpoint(settings config.Endpoint) (*Endpoint, error) {
	chain, err := a.chain(settings.Chain)
	return &Endpoint{app: a, settings: settings, Chain: a.counted(chain)}, err
}

func (a *App) counted(chain contract.Authenticator) contract.Authenticator {
	if a.Repository != nil {
		return a.Repository.Guard(chain)
	}
	return contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
		return (&lockout.Attempt{Counter: &a.shared.guesses, Login: login}).Ask(ctx, chain)
	})
}

// Authenticator answers the logins that arrive in one wire form. It never returns an error, and logs one line for each.
func (e *Endpoint) Authenticator(form string) contract.Authenticator {
	return contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
		start := time.Now()
		ctx, _ = audit.Watch(ctx)
		name := "" // Stays empty if the key does not fit, so that no noise is logged.
		var next contract.Authenticator = contract.AuthenticatorFunc(
			func(ctx context.Context, plain contract.Login) (contract.Result, error) {
				name = plain.Name
				return e.app.ask(ctx, e.Chain, plain)
			})
		if e.settings.PreviousKey != nil {
			next = contract.Decrypting(next, e.settings.Key, e.settings.PreviousKey)
		} else if e.settings.Key != nil {
			next = contract.Decrypting(next, e.settings.Key)
		}
		result := contract.Answer(ctx, next, login)
		result.Message = e.settings.Messages[result.Status]
		looksEncrypted := gamlimit.LooksEncrypted(login.Name) && gamlimit.LooksEncrypted(login.Password)
		lacksKey := e.settings.Key == nil && looksEncrypted
		if lacksKey && result.Status != contract.StatusOK {
			result.Notes = append(result.Notes, "the login looks encrypted; give this endpoint GAM's encryption key")
		}
		e.record(ctx, form, login.Version, name, result, time.Since(start))
		return result, nil
	})
}

func (a *App) ask(ctx context.Context, chain contract.Authenticator, login contract.Login) (contract.Result, error) {
	running := a.shared.running.Add(1)
	defer a.shared.running.Add(-1)
	if running > int64(a.Config.MaxLogins) {
		return contract.Result{}, fmt.Errorf("overloaded: %d logins are in progress already (max_logins)", a.Config.MaxLogins)
	}
	ctx, cancel := context.WithTimeout(ctx, LoginTimeout)
	defer cancel()
	return chain.Authenticate(ctx, login)
}

func (e *Endpoint) record(
	ctx context.Context, form string, version contract.Version, name string, result contract.Result, took time.Duration,
) {
	e.app.shared.Metrics.login(e.settings.Name, result, took)
	attrs := append(make([]slog.Attr, 0, 12),
		slog.String("endpoint", e.settings.Name), slog.String("form", form), slog.String("version", string(version)),
		slog.String("login", audit.ShortName(name)),
		slog.Int("status", int(result.Status)), slog.String("outcome",
			result.Status.String()), slog.Float64("ms", float64(took.Microseconds())/1000))
	account := audit.AccountIn(ctx)
	for _, optional := range [][2]string{
		{"backend", result.Backend}, {"code", cmp.Or(result.User.Code, audit.ShortName(account.ID))},
		{"account", audit.ShortName(account.Name)},
		{"cause", result.Cause}, {"notes", strings.Join(result.Notes, "; ")},
	} {
		if optional[1] != "" {
			attrs = append(attrs, slog.String(optional[0], optional[1]))
		}
	}
	level := slog.LevelInfo
	if result.Status == contract.StatusUnavailable || result.Status == contract.StatusMisconfigured {
		level = slog.LevelError
	} else if result.Status == contract.StatusThrottled || len(result.Notes) > 0 {
		level = slog.LevelWarn
	}
	e.app.Logger.LogAttrs(ctx, level, "login", attrs...)
}
