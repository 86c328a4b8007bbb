package backends_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

// A chain asks its sources in order, and keeps their codes apart.
func ExampleNewChain() {
	knowing := func(name string) contract.AuthenticatorFunc {
		return func(_ context.Context, login contract.Login) (contract.Result, error) {
			if login.Name != name {
				return contract.Refuse(contract.StatusUnknownUser, "no such row"), nil
			}
			return contract.Result{Status: contract.StatusOK, User: contract.User{Code: "1"}}, nil
		}
	}
	chain, err := backends.NewChain(
		backends.Link{Name: "staff", Authenticator: knowing("ana")},
		backends.Link{Name: "partners", Authenticator: knowing("bob")},
	)
	if err != nil {
		log.Panic(err)
	}

	for _, name := range []string{"ana", "bob"} {
		result, _ := chain.Authenticate(context.Background(), contract.Login{Name: name, Password: "any"})
		fmt.Println(name, result.User.Code)
	}
	// Output:
	// ana 1
	// bob partners:1
}
