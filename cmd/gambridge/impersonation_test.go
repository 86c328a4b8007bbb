package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestALenientTableDoesNotLendAnothersAccount(t *testing.T) {
	db := testserver.MariaDB(t)
	db.Exec(t, "CREATE TABLE people (id INT, mail VARCHAR(99), pass VARCHAR(9))")
	db.Exec(t, "INSERT INTO people VALUES (1, 'josé@corp.example', 'pw')")
	for _, returned := range []string{"mail AS email", "mail AS name"} {
		s := harness.Serve(t,
			staffOver("backends:\n  users: {type: sql, driver: mysql, dsn: '"+db.DSN+"', password: {format: clear},\n"+
				"    user_query: 'SELECT id AS code, pass AS password_hash, "+returned+" FROM people WHERE mail = :login'}\n",
				"", "impersonate: local"))
		victim := s.User("add boss --no-password --email jose@corp.example --json") +
			s.User("add jose@corp.example --no-password --json")
		got := s.UserInfo(s.LogIn("jose@corp.example", "pw", 0).Access)
		harness.ExpectEqual(t, returned, fmt.Sprint(got.Username, " ", strings.Contains(victim, got.GUID)), "josé@corp.example false")
	}
}
