package soap_test

import (
	"context"
	"fmt"
	"net/http/httptest"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/soap"
)

// The handler is what GAM calls for an External Web Service. The client calls it in the same way.
func Example() {
	nobody := contract.AuthenticatorFunc(func(context.Context, contract.Login) (contract.Result, error) {
		return contract.Result{Status: contract.StatusUnknownUser}, nil
	})
	server := httptest.NewServer(&soap.Handler{Authenticator: nobody})
	defer server.Close()

	client := &soap.Client{URL: server.URL}
	result, err := client.Authenticate(context.Background(), contract.Login{Name: "ana", Password: "ana-demo"})
	fmt.Println(int(result.Status), result.Status, err)
	// Output: 2 unknown_user <nil>
}
