package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/web/password"
	"github.com/gambridge/gambridge/internal/web/ui"
)

// passwordChange travels in the context, so that a change is chained, counted and hidden just as a login is.
type passwordChange struct {
	password.Request
	// source and code say whose password was, or may have been, changed, as that source spells it.
	source, code string
	isConfirmed  bool
}

type passwordChangeKey struct{}

// changer stands where a source's login would.
type changer struct {
	name   string
	change func(context.Context, contract.Login, string) (contract.Result, error)
}

func (c changer) Authenticate(ctx context.Context, _ contract.Login) (contract.Result, error) {
	asked, _ := ctx.Value(passwordChangeKey{}).(*passwordChange)
	result, err := c.change(ctx, asked.Login, asked.New)
	asked.isConfirmed = err == nil && result.Status == contract.StatusOK
	if asked.isConfirmed || errors.Is(err, backends.ErrChangeUnknown) {
		asked.source, asked.code = c.name, result.User.Code
	}
	return result, err
}

// PasswordPage builds the page, or returns nil if the configuration has none.
func (a *App) PasswordPage() (http.Handler, error) {
	settings := a.Config.PasswordPage
	if settings == nil {
		return nil, nil //nolint:nilnil // There is none.
	}
	// The repository counts the failures of its own users.
	var local contract.Authenticator = changer{"(local)", a.changeLocalPassword}
	usual := local
	if len(settings.Backends) > 0 {
		directories, err := a.changerChain(settings.Backends)
		if err != nil {
			return nil, err
		}
		usual = a.counted(locking(backends.HideUnknownUsers(directories, nil)))
	}
	page := &password.Page{
		Path: settings.Path, Language: a.Config.Language, OffersLocal: a.Repository != nil && len(settings.Backends) > 0,
	}
	page.Change = func(ctx context.Context, request password.Request) (contract.Result, error) {
		source := usual
		if request.IsLocal && page.OffersLocal {
			source = local
		}
		return a.changePassword(ctx, source, &passwordChange{Request: request})
	}
	if a.Provider != nil {
		page.SignInURL = strings.TrimSuffix(a.Config.IDP.URL, "/") + "/oauth/gam/signin"
		page.HidesLocal = a.Config.IDP.LoginPage.HideLocal
		page.Logo, _ = ui.Picture(a.Config.IDP.LoginPage.Logo) // The provider has passed it.
	}
	return page, nil
}

// locking adds the repository's lock_after, if there is one, or the page would give more guesses than the login page.
func locking(next contract.Authenticator) contract.Authenticator {
	return contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
		attempt := lockout.From(ctx)
		attempt.Obey(attempt.Keep)
		return next.Authenticate(ctx, login)
	})
}

func (a *App) changerChain(directories []string) (*backends.Chain, error) {
	var links []backends.Link
	for _, name := range directories {
		// The configuration admits only directories here.
		backend := a.Backends[slices.IndexFunc(a.Backends, func(b Backend) bool { return b.Name == name })]
		links = append(links, backend.link(backends.Link{Name: name}, changer{name, backend.directory.ChangePassword}))
	}
	return backends.NewChain(links...)
}

func (a *App) changePassword(
	ctx context.Context, source contract.Authenticator, c *passwordChange,
) (contract.Result, error) {
	ctx, account := audit.Watch(ctx)
	result, err := a.ask(context.WithValue(ctx, passwordChangeKey{}, c), source, c.Login)
	logger := a.Logger.With("login", names.ForLog(c.Login.Name),
		"backend", cmp.Or(c.source, result.Backend), "account", names.ForLog(account.Name))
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

// endSessionsOf looks for the person under each type that has this backend in its chain.
func (a *App) endSessionsOf(ctx context.Context, backend, code string) (err error) {
	if a.Repository == nil {
		return nil
	}
	if code == "" {
		return errors.New("their entry cannot be read, or user_filter leaves it out")
	}
	for name, settings := range a.Config.Repository.Chains {
		chain, chainErr := a.plainChain(settings.Backends)
		if chainErr != nil {
			return chainErr
		}
		if id, has := chain.Code(backend, code); has {
			err = errors.Join(err, a.Repository.EndLinkedSessions(ctx, name, id))
		}
	}
	return err
}
