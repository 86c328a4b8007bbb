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
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/names"
	"github.com/gambridge/gambridge/internal/passwordpage"
)

// passwordChange travels in the context, so that a change is chained, counted and hidden just as a login is.
type passwordChange struct {
	passwordpage.Request
	// source and code say whose password was changed, as that source spells it.
	source, code string
}

type passwordChangeKey struct{}

// changer is a link of a chain.
type changer struct {
	name   string
	change func(context.Context, *passwordChange) (contract.Result, error)
}

func (c changer) Authenticate(ctx context.Context, _ contract.Login) (contract.Result, error) {
	asked, _ := ctx.Value(passwordChangeKey{}).(*passwordChange)
	result, err := c.change(ctx, asked)
	if err == nil && result.Status == contract.StatusOK {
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
	var links []backends.Link
	for _, name := range settings.Backends {
		at := slices.IndexFunc(a.Backends, func(b Backend) bool { return b.Name == name })
		directory, _ := a.Backends[at].Source.(*ldap.Backend) // The configuration admits no other.
		links = append(links, backends.Link{Name: name, Authenticator: changer{name, func(ctx context.Context, c *passwordChange) (contract.Result, error) {
			if c.IsLocal {
				return contract.Refuse(contract.StatusUnknownUser, "a local account was asked for"), nil
			}
			return directory.ChangePassword(ctx, c.Login, c.New)
		}}})
	}
	// Local users have the repository's limit too. So must every other name, or it would tell them apart.
	var localLimit *backends.Throttle
	if a.Repository != nil {
		const name = "(local)"
		links = append(links, backends.Link{Name: name, Authenticator: changer{name, a.changeLocalPassword}})
		localLimit = backends.NewThrottle(a.Config.Repository.LockAfter, a.Config.Repository.LockFor)
	}
	chain, err := backends.NewChain(links...)
	if err != nil {
		return nil, err
	}
	counted := a.counted(backends.HideUnknownUsers(chain, localLimit))
	page := passwordpage.Page{Path: settings.Path, Language: a.Config.Language}
	page.Change = func(ctx context.Context, request passwordpage.Request) (contract.Result, error) {
		return a.changePassword(ctx, counted, &passwordChange{Request: request})
	}
	if a.Provider != nil {
		page.SignInURL = strings.TrimSuffix(a.Config.IDP.URL, "/") + "/oauth/gam/signin"
	}
	return page, nil
}

func (a *App) changePassword(ctx context.Context, counted contract.Authenticator, c *passwordChange) (contract.Result, error) {
	result, err := a.ask(context.WithValue(ctx, passwordChangeKey{}, c), counted, c.Login)
	if c.source == "" {
		cause := cmp.Or(result.Cause, fmt.Sprint(err))
		a.Logger.WarnContext(ctx, "password not changed", "login", names.ForLog(c.Login.Name), "backend", result.Backend, "cause", cause)
		return result, err
	}
	level, notes := slog.LevelInfo, result.Notes
	if err := a.endSessionsOf(context.WithoutCancel(ctx), c.source, c.code); err != nil {
		notes = append(notes, "the person's sessions could not be ended; run gambridge user end-sessions: "+err.Error())
	}
	if len(notes) > 0 {
		level = slog.LevelWarn
	}
	a.Logger.Log(ctx, level, "password changed", "login", names.ForLog(c.Login.Name), "backend", c.source, "code", c.code, "notes", strings.Join(notes, "; "))
	return contract.Result{Status: contract.StatusOK}, nil // Whatever the count says by now, it is done.
}

func (a *App) changeLocalPassword(ctx context.Context, c *passwordChange) (contract.Result, error) {
	user, err := a.Repository.ChangePassword(ctx, c.Login.Name, c.Login.Password, c.New)
	failure, _ := errors.AsType[*gamclient.Error](err)
	switch {
	case err == nil:
		return contract.Result{Status: contract.StatusOK, User: contract.User{Code: user.GUID}}, nil
	case errors.Is(err, gamclient.ErrInvalidInput):
		return contract.Result{}, backends.ErrTooShort
	case errors.Is(err, gamclient.ErrStorage), errors.Is(err, gamclient.ErrServiceNotResponding), failure == nil:
		return contract.Result{}, err
	}
	// Also for a block or a lock, so that the count of this page alone decides when it says so.
	return contract.Refuse(contract.StatusWrongPassword, "%v", failure.Cause), nil
}

// endSessionsOf looks for the person under each type that has this backend in its chain.
func (a *App) endSessionsOf(ctx context.Context, backend, code string) (err error) {
	if a.Repository == nil {
		return nil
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
