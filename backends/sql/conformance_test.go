package sql_test

import (
	"cmp"
	"database/sql"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/gambridge/gambridge/backends"
	tables "github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/conformance"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// TestConforms runs on the server of GAMBRIDGE_TEST_DRIVER and GAMBRIDGE_TEST_DSN alone, if they are set.
func TestConforms(t *testing.T) {
	if db, isNamed := testserver.Named(t); isNamed {
		conform(t, db)
		return
	}
	onEachEngine(t, conform)
	t.Run("PgBouncer", func(t *testing.T) { conform(t, testserver.BehindPgBouncer(t, testserver.PostgreSQL(t))) })
}

// conform makes two tables, and drops them again.
func conform(t *testing.T, db testserver.Database) {
	text := cmp.Or(map[string]string{"sqlserver": "NVARCHAR(80)", "oracle": "NVARCHAR2(80)"}[db.Driver], "VARCHAR(80)")
	for table, columns := range map[string]string{
		"gambridge_test_users": "id INT, login TEXT, pass CHAR(100), active CHAR(1), given TEXT, family TEXT, " +
			"mail TEXT, tel CHAR(20)",
		"gambridge_test_roles": "user_id INT, name TEXT",
	} {
		db.Exec(t, "CREATE TABLE "+table+" ("+strings.ReplaceAll(columns, "TEXT", text)+")")
		defer db.Exec(t, "DROP TABLE "+table)
	}
	orNull := func(text string) sql.NullString { return sql.NullString{String: text, Valid: text != ""} }
	for id, p := range conformance.People() {
		hash, err := bcrypt.GenerateFromPassword([]byte(p.Password), bcrypt.MinCost)
		testserver.Check(t, err)
		db.Exec(t, "INSERT INTO gambridge_test_users VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
			id, p.Login, string(hash), map[bool]string{false: "S", true: "n"}[p.Inactive],
			orNull(p.FirstName), orNull(p.LastName), orNull(p.Email), orNull(p.Phone))
		for _, group := range p.Groups {
			db.Exec(t, "INSERT INTO gambridge_test_roles VALUES (?, ?)", id, group)
		}
	}
	conformance.Run(t, func(t *testing.T, mapping backends.Mapping, throttle *backends.Throttle) contract.Authenticator {
		return open(t, db, tables.Config{
			UserQuery: `SELECT id AS "CODE", login AS name, pass AS Password_Hash, active, given AS first_name, family AS last_name, mail AS email, tel AS telephoneNumber
				FROM gambridge_test_users WHERE login = lower(:login) OR mail = :login`,
			RolesQuery: "SELECT name FROM gambridge_test_roles WHERE user_id = :code", Mapping: mapping, Throttle: throttle,
		})
	})
}
