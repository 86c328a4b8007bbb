package main

import (
	"fmt"
)

// staffOver is an endpoint and a provider over the backend users, whose type is staff.
// The rest goes into the repository's section, and into the type's entry.
func staffOver(backend, repository, staff string) string {
	return plainEndpoint + backend + provider +
		"repository:\n  database: {dsn: gam.db}\n  roles: [{name: Sales, external_id: sales}]\n" +
		"  default_authentication_type: staff\n  " + repository + "\n" +
		"  authentication_types: [{name: staff, type: backends, backends: [users], function: authentication_and_roles, " +
		staff + "}]\n"
}

func modify(dn, attribute, value string) string {
	return fmt.Sprintf("dn: %s\nchangetype: modify\nreplace: %s\n%[2]s: %s\n\n", dn, attribute, value)
}
