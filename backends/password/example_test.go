package password_test

import (
	"context"
	"fmt"

	"github.com/gambridge/gambridge/backends/password"
)

// The zero Scheme reads every hash that describes itself.
func ExampleScheme_Verify() {
	stored := []byte("$2y$10$QJagAbDKBFdQ53d1/lPsAuIZAdQTBypFL7E1jt/pC3F9aIG1dRxhy")
	verdict, err := password.Scheme{}.Verify(context.Background(), "ana-demo", stored, nil)
	fmt.Println(verdict.Match, verdict.Form, err)
	// Output: true bcrypt <nil>
}
