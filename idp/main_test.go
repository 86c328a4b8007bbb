package idp_test

import (
	"context"
	"os"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

func TestMain(m *testing.M) { os.Exit(testserver.Main{M: m}.Run()) }

// application may read everything about a user. Only shop may use the password grant.
func application(name string) idp.Application {
	home := "https://" + name + ".test/"
	return idp.Application{
		Application:  gamclient.Application{ClientID: name, Scopes: gamclient.Scopes{"fullcontrol"}},
		ClientSecret: harness.SecretOf(name), RedirectURIs: []string{home + "callback"},
		SignOutURL: home + "signout", AfterSignOutURIs: []string{home}, PasswordGrant: name == "shop",
	}
}

var directory = contract.AuthenticatorFunc(func(ctx context.Context, login contract.Login) (contract.Result, error) {
	switch {
	case login.Name == "notice":
		return contract.Result{Status: 77, Message: "<b>Call us</b>"}, nil
	case login.Name != "ana":
		return contract.Result{Status: contract.StatusUnknownUser}, nil
	case login.Password != right:
		return contract.Result{Status: contract.StatusWrongPassword}, nil
	}
	return testserver.RecordedResult(contract.Version2), ctx.Err()
})

// newSite has the type staff, which asks directory, and the applications shop, crm and wiki. change may be nil.
func newSite(t testing.TB, db testserver.Database, change func(*gamclient.Config, *idp.Config)) *harness.Site {
	t.Helper()
	return harness.Embed(t, db, func(repository *gamclient.Config, provider *idp.Config) {
		repository.Roles = []gamclient.Role{{Name: "Sales", ExternalID: "sales"}}
		repository.DefaultAuthenticationType = "staff"
		repository.AuthenticationTypes = []gamclient.AuthenticationType{
			{Name: "staff", Authenticator: directory, Function: gamclient.AuthenticationAndRoles},
		}
		provider.MaxRenewals = 2
		provider.Applications = []idp.Application{application("shop"), application("crm"), application("wiki")}
		if change != nil {
			change(repository, provider)
		}
	})
}

func onEachDatabase(t *testing.T, test func(t *testing.T, db testserver.Database)) {
	t.Run("SQLite", func(t *testing.T) { test(t, testserver.SQLite(t)) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, testserver.PostgreSQL(t)) })
}

func onEachStore(t *testing.T, test func(t *testing.T, s *harness.Site)) {
	onEachDatabase(t, func(t *testing.T, db testserver.Database) { test(t, newSite(t, db, nil)) })
}
