package ldap_test

import (
	"context"
	"fmt"
	"log"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
)

// A backend connects only when it is first needed. An empty password is refused before that, since a directory
// would take it for an anonymous bind.
func Example() {
	backend, err := ldap.New(ldap.Config{
		Preset:       ldap.ActiveDirectory,
		URLs:         []string{"ldaps://dc1.corp.example", "ldaps://dc2.corp.example"},
		BindDN:       "svc-gam@corp.example",
		BindPassword: "the service account's password",
		BaseDN:       "DC=corp,DC=example",
		Mapping:      backends.Mapping{Roles: []backends.RoleMapping{{Group: "Sales", Role: "sales"}}},
	})
	if err != nil {
		log.Panic(err)
	}
	defer backend.Close()

	result, err := backend.Authenticate(context.Background(), contract.Login{Name: "ana", Password: ""})
	fmt.Println(result.Status, err)
	// Output: wrong_password <nil>
}
