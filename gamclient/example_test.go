package gamclient_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
)

func Example() {
	ctx := context.Background()
	dir, _ := os.MkdirTemp("", "example")
	defer os.RemoveAll(dir)
	// Any Authenticator will do here: ldap.New, sql.New, a soap.Client, or your own function.
	directory := contract.AuthenticatorFunc(func(_ context.Context, login contract.Login) (contract.Result, error) {
		if login.Name != "ana" || login.Password != "ana-demo" {
			return contract.Result{Status: contract.StatusWrongPassword}, nil
		}
		return contract.Result{Status: contract.StatusOK, User: contract.User{Code: "500", Roles: []string{"sales"}}}, nil
	})
	repository, err := gamclient.Open(ctx, gamclient.Config{
		Database: gamclient.Database{DSN: filepath.Join(dir, "gam.db")},
		Roles:    []gamclient.Role{{Name: "Sales", ExternalID: "sales"}},
		AuthenticationTypes: []gamclient.AuthenticationType{
			{Name: "staff", Authenticator: directory, Function: gamclient.AuthenticationAndRoles, Impersonate: gamclient.Local},
		},
	})
	if err != nil {
		log.Panic(err)
	}
	defer repository.Close()

	session, _ := repository.Login(ctx,
		gamclient.Credentials{AuthenticationType: "staff", Name: "ana", Password: "ana-demo"})
	fmt.Println(session.User.Name, session.User.AuthenticationType, session.User.Roles[0].Name)

	_, err = repository.Login(ctx, gamclient.Credentials{AuthenticationType: "staff", Name: "ana", Password: "guess"})
	fmt.Println(errors.Is(err, gamclient.ErrWrongCredentials))
	// Output:
	// ana local Sales
	// true
}
