package custom_test

import (
	"context"
	"fmt"
	"net/http/httptest"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
)

// The handler is what GAM calls for its Custom type, through an adapter. The client calls it in the same way.
func Example() {
	nobody := contract.AuthenticatorFunc(func(context.Context, contract.Login) (contract.Result, error) {
		return contract.Result{Status: contract.StatusUnknownUser}, nil
	})
	server := httptest.NewServer(&custom.Handler{Authenticator: nobody})
	defer server.Close()

	client := &custom.Client{URL: server.URL}
	result, err := client.Authenticate(context.Background(), contract.Login{Name: "ana", Password: "ana-demo"})
	fmt.Println(int(result.Status), result.Status, err)
	// Output: 2 unknown_user <nil>
}
