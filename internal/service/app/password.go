package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"html/template"
	"log/slog"
	"net/http"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/web/password"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// passwordChange is one request of the password page. It is chained, counted and hidden just as a login is.
type passwordChange struct {
	password.Request
	// source and code say whose password was, or may have been, changed, as that source spells it.
	source, code string
	isConfirmed  bool
}

// at returns an authenticator that changes the password at one source, in place of logging in there.
func (c *passwordChange) at(
	source string, change func(context.Context, contract.Login, string) (contract.Result, error),
) contract.AuthenticatorFunc {
	return func(ctx context.Context, _ contract.Login) (contract.Result, error) {
		result, err := change(ctx, c.Login, c.New)
		c.isConfirmed = err == nil && result.Status == contract.StatusOK
		if c.isConfirmed || errors.Is(err, backends.ErrChangeUnknown) {
			c.source, c.code = source, result.User.Code
		}
		return result, err
	}
}

// PasswordPage builds the page, or returns nil if the configuration has none.
func (a *App) PasswordPage() http.Handler {
	settings := a.Config.PasswordPage
	if settings == nil {
		return nil
	}
	page := &password.Page{
		Path: settings.Path, OffersLocal: a.Repository != nil && len(settings.Backends) > 0,
	}
	var hider lockout.Hider
	page.Change = func(ctx context.Context, request password.Request) (contract.Result, error) {
		c := &passwordChange{Request: request}
		if len(settings.Backends) == 0 || request.IsLocal && page.OffersLocal {
			// The repository counts the failures of its own users.
			return a.changePassword(ctx, c.at("(local)", a.changeLocalPassword), c)
		}
		return a.changePassword(ctx, a.counted(a.atDirectories(c, &hider)), c)
	}
	var logo template.URL
	if a.Provider != nil {
		page.SignInURL = strings.TrimSuffix(a.Config.IDP.URL, "/") + "/oauth/gam/signin"
		page.HidesLocal = a.Config.IDP.LoginPage.HideLocal
		logo, _ = ui.Picture(a.Config.IDP.LoginPage.Logo) // The provider has passed it.
	}
	page.Texts = ui.NewCatalog(a.Config.Language, logo, nil)
	return page
}

// atDirectories returns an authenticator that changes the password at the directory that has the name.
func (a *App) atDirectories(c *passwordChange, hider *lockout.Hider) contract.AuthenticatorFunc {
	return func(ctx context.Context, login contract.Login) (contract.Result, error) {
		chain, err := a.chainOf(a.Config.PasswordPage.Backends, func(b Backend) contract.Authenticator {
			return c.at(b.Name, b.directory.ChangePassword) // The configuration admits only directories here.
		})
		if err != nil {
			return contract.Result{}, err
		}
		// The repository's lock_after applies too, or this page would allow more guesses than the login page.
		attempt := lockout.From(ctx)
		attempt.Obey(attempt.Retention)
		return hider.Ask(ctx, chain, nil, login)
	}
}

func (a *App) changePassword(
	ctx context.Context, source contract.Authenticator, c *passwordChange,
) (contract.Result, error) {
	ctx, account := audit.Watch(ctx)
	result, err := a.ask(ctx, source, c.Login)
	logger := a.Logger.With("login", audit.ShortName(c.Login.Name),
		"backend", cmp.Or(c.source, result.Backend), "account", audit.ShortName(account.Name))
	if c.source == "" {
		logger.WarnContext(ctx, "password not changed", "cause", cmp.Or(result.Cause, fmt.Sprint(err)))
		return result, err
	}
	notes := result.Notes
	if err := a.endSessionsOf(context.WithoutCancel(ctx), c.source, c.code); err != nil {
		notes = append(notes, "the person's sessions could not be ended; run gambridge user end-sessions: "+err.Error())
	}
	if !c.isConfirmed {
		logger.WarnContext(ctx, "password change unconfirmed",
			"code", c.code, "cause", err, "notes", strings.Join(notes, "; "))
		return contract.Result{}, backends.ErrChangeUnknown
	}
	level := slog.LevelInfo
	if len(notes) > 0 {
		level = slog.LevelWarn
	}
	logger.Log(ctx, level, "password changed", "code", c.code, "notes", strings.Join(notes, "; "))
	return contract.Result{Status: contract.StatusOK}, nil // Whatever the count says by now, it is done.
}

func (a *App) changeLocalPassword(
	ctx context.Context, login contract.Login, newPassword string,
) (contract.Result, error) {
	user, err := a.Repository.ChangePassword(ctx, login.Name, login.Password, newPassword)
	failure, _ := errors.AsType[*gamclient.Error](err)
	switch {
	case err == nil:
		return contract.Result{Status: contract.StatusOK, User: contract.User{Code: user.GUID}}, nil
	case errors.Is(err, gamclient.ErrInvalidInput):
		return contract.Result{}, backends.ErrTooShort
	case errors.Is(err, gamclient.ErrStorage), errors.Is(err, gamclient.ErrServiceNotResponding), failure == nil:
		return contract.Result{}, err
	case errors.Is(err, gamclient.ErrUserBlocked):
		return contract.Refuse(contract.StatusLocked, "%v", failure.Cause), nil
	case errors.Is(err, gamclient.ErrUserInactive):
		return contract.Refuse(contract.StatusInactive, "%v", failure.Cause), nil
	}
	return contract.Refuse(contract.StatusWrongPassword, "%v", failure.Cause), nil
}

// endSessionsOf ends the sessions of a directory's account, under every type. A local change has ended them already.
func (a *App) endSessionsOf(ctx context.Context, backend, id string) error {
	if a.Repository == nil {
		return nil
	}
	repository := identity.Of(a.Repository)
	switch at := repository.Backends.Index(backend); {
	case at < 0:
		return nil
	case id == "":
		return errors.New("their entry cannot be read, or user_filter leaves it out")
	default:
		return repository.EndSessionsOf(ctx, repository.Backends[at].Account(id), identity.PasswordChanged)
	}
}
