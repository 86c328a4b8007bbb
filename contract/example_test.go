package contract_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/gambridge/gambridge/contract"
)

// Any function can decide logins. Answer makes its result fit to send to GAM.
func Example() {
	table := contract.AuthenticatorFunc(func(_ context.Context, login contract.Login) (contract.Result, error) {
		if login.Name != "ana" {
			return contract.Result{}, errors.New("the database is down")
		}
		return contract.Result{
			Status: contract.StatusOK, User: contract.User{Code: "500", Roles: []string{"sales", "sales"}},
		}, nil
	})

	result := contract.Answer(context.Background(), table, contract.Login{Name: "ana", Password: "ana-demo"})
	fmt.Println(result.Status, result.User.Roles)

	result = contract.Answer(context.Background(), table, contract.Login{Name: "bob", Password: "bob-demo"})
	fmt.Println(result.Status, "-", result.Cause)
	// Output:
	// ok [sales]
	// unavailable - the database is down
}
