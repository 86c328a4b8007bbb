package app

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/identity"
	"github.com/gambridge/gambridge/internal/identity/admin"
	"github.com/gambridge/gambridge/internal/identity/store"
)

// Admin acts on the open repository, and writes to the audit trail.
func (a *App) Admin() admin.Admin {
	var domains []string
	for _, backend := range a.Backends {
		if backend.directory != nil {
			domains = append(domains, backend.directory.Domains()...)
		}
	}
	return admin.Admin{Repository: identity.Of(a.Repository), Audit: a.Logger, Domains: domains, LookUp: a.lookUp}
}

// lookUp sends a name down a type's chain as a login would, and checks no password.
func (a *App) lookUp(ctx context.Context, authenticationType, name string) (contract.Result, error) {
	names := a.Config.Repository.Chains[authenticationType].Backends
	chain, err := a.chainOf(names,
		func(b Backend) contract.Authenticator { return contract.AuthenticatorFunc(b.Preview) })
	if err != nil {
		return contract.Result{}, err
	}
	ctx, account := audit.Watch(ctx)
	result, err := chain.Authenticate(ctx, contract.Login{Name: strings.TrimSpace(name), Password: "unused"})
	switch {
	case result.Status == contract.StatusUnknownUser && slices.ContainsFunc(names, a.needsParameters):
		return result, fmt.Errorf("user_query needs a custom parameter, so %w", contract.ErrCannotRecheck)
	case err != nil || result.Status == contract.StatusOK || result.Status == contract.StatusUnknownUser:
		return result, err
	case account.ID == "":
		return result, errors.New(result.Cause)
	}
	// The account cannot log in today, but may tomorrow.
	result.Status, result.User = contract.StatusOK, contract.User{Code: account.ID}
	if !strings.HasSuffix(account.ID, account.Name) { // A source without names gives the id as the name.
		result.User.Properties = []contract.Property{{ID: contract.PropertyName, Value: account.Name}}
	}
	return result, nil
}

func (a *App) needsParameters(backend string) bool {
	settings, _ := a.Config.Backend(backend)
	return settings.SQL != nil && strings.Contains(strings.ToLower(settings.SQL.UserQuery), ":param_")
}

// WarnOfSources logs each source with stored links that waits for an administrator's decision.
func (a *App) WarnOfSources(ctx context.Context) {
	if a.Repository == nil {
		return
	}
	sources, _ := a.Admin().StoredSources(ctx) // A failure of the database shows at the first login.
	for _, stored := range sources {
		if stored.Problem != nil {
			a.Logger.WarnContext(ctx, "source needs a decision", "cause", stored.Problem)
		}
	}
}

// Undelivered counts the back-channel logouts that an application has not taken yet.
type Undelivered struct {
	ClientID string
	store.Undelivered
}

// UndeliveredLogouts returns a count for each application that has a backchannel_logout_uri.
func (a *App) UndeliveredLogouts(ctx context.Context) (counts []Undelivered, err error) {
	if a.Provider == nil {
		return nil, nil
	}
	err = identity.Of(a.Repository).Read(ctx, func(tx store.Tx) error {
		for _, application := range a.Config.IDP.Applications {
			if application.BackChannelLogoutURI == "" {
				continue
			}
			count, err := tx.Undelivered(application.ClientID)
			if err != nil {
				return err
			}
			counts = append(counts, Undelivered{application.ClientID, count})
		}
		return nil
	})
	return counts, err
}
