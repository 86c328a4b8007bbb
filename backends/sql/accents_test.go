package sql_test

import (
	"fmt"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const (
	composedName, decomposedName         = "jos\u00e9", "jose\u0301"
	composedPassword, decomposedPassword = "contrase\u00f1a", "contrasen\u0303a"
)

func TestAccentsMatchHoweverTheyAreWritten(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		exact := map[string]string{"mysql": " COLLATE utf8mb4_bin"}[db.Driver]
		db.Exec(t, strings.ReplaceAll("CREATE TABLE users (id INT, login TEXT, hash TEXT, plain TEXT, state TEXT)",
			"TEXT", "VARCHAR(80)"+exact))
		for id, row := range [][2]string{{composedName, composedPassword}, {"mun\u0303oz", decomposedPassword}} {
			hash, err := bcrypt.GenerateFromPassword([]byte(row[1]), bcrypt.MinCost)
			testserver.Check(t, err)
			db.Exec(t, "INSERT INTO users VALUES (?, ?, ?, ?, ?)", id, row[0], string(hash), row[1], "al di\u0301a")
		}
		for _, column := range []string{"hash AS password_hash", "plain = :password AS password_ok"} {
			backend := open(t, db, sql.Config{
				UserQuery:  "SELECT id AS code, state AS active, " + column + " FROM users WHERE login = :login",
				RolesQuery: "SELECT 'Direcci\u00f3n' FROM users WHERE login = :login", ActiveValues: []string{"al d\u00eda"},
				Mapping: backends.Mapping{Roles: []backends.RoleMapping{{Group: "Direccio\u0301n", Role: "boss"}}},

				DatabaseChecksPassword: strings.HasSuffix(column, "password_ok"),
			})
			for name, code := range map[string]string{
				composedName: "0", decomposedName: "0", "ｊｏｓé": "0", "mu\u00f1oz": "1", "mun\u0303oz": "1",
			} {
				for _, typed := range []string{composedPassword, decomposedPassword} {
					got := expect(t, backend, name, typed, contract.StatusOK).User
					if got.Code != code || fmt.Sprint(got.Roles) != "[boss]" {
						t.Errorf("%+q is %+v", name, got)
					}
				}
				expect(t, backend, name, "contrasena", contract.StatusWrongPassword)
			}
			expect(t, backend, "jose", composedPassword, contract.StatusUnknownUser)
		}
	})
}

func TestTwoRowsThatLookAlikeEachKeepTheirOwnName(t *testing.T) {
	db := testserver.SQLite(t)
	db.Exec(t, "CREATE TABLE users (code TEXT, login TEXT, password_hash TEXT)")
	db.Exec(t, "INSERT INTO users VALUES ('1', ?, 'one'), ('2', ?, 'two')", composedName, decomposedName)
	backend := open(t, db, sql.Config{
		UserQuery: "SELECT * FROM users WHERE login = :login", Password: password.Scheme{Format: password.Clear},
	})
	expect(t, backend, composedName, "one", contract.StatusOK)
	expect(t, backend, decomposedName, "two", contract.StatusOK)
	expect(t, backend, decomposedName, "one", contract.StatusWrongPassword)
}

func TestPostgreSQLWithoutAnEncoding(t *testing.T) {
	db := testserver.StartPostgreSQL(t).NewDatabase(t, "ENCODING 'SQL_ASCII' TEMPLATE template0")
	db.Exec(t, `CREATE TABLE users (code INT, login TEXT, password_hash TEXT, first_name TEXT, last_name TEXT);
		INSERT INTO users VALUES (1, 'bego', 'pw', E'Bego\xf1a', NULL), (2, E'jos\xe9', E'se\xf1a', '', '')`)
	config := sql.Config{
		UserQuery: "SELECT * FROM users WHERE login = :login", Password: password.Scheme{Format: password.Clear},
	}
	const advice = "SQL_ASCII, so PostgreSQL does not know how its accents are stored; say how in dsn"
	backend := open(t, db, config)
	if cause := expect(t, backend, "bego", "pw", contract.StatusMisconfigured).Cause; !strings.Contains(cause, advice) {
		t.Errorf("the cause is %q", cause)
	}
	if steps := fmt.Sprint(backend.Check(t.Context())); !strings.Contains(steps, advice) {
		t.Errorf("check says %s", steps)
	}
	db.DSN += "&client_encoding=LATIN1"
	for _, db := range []testserver.Database{db, testserver.BehindPgBouncer(t, db)} {
		backend = open(t, db, config)
		if got := expect(t, backend, "bego", "pw", contract.StatusOK).User.FirstName; got != "Begoña" {
			t.Errorf("the first name is %q", got)
		}
		expect(t, backend, composedName, "seña", contract.StatusOK)
		expect(t, backend, decomposedName, "seña", contract.StatusOK)
		expect(t, backend, "山田", "pw", contract.StatusUnknownUser)
		if steps := fmt.Sprint(backend.Check(t.Context())); strings.Contains(steps, "SQL_ASCII") {
			t.Errorf("check says %s", steps)
		}
	}
}
