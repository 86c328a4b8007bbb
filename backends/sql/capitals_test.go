package sql_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const selectUser = "SELECT 7 AS code, '" + right + "' AS password_hash "

func capitalsStep(t *testing.T, backend *sql.Backend) backends.Step {
	t.Helper()
	steps := backend.Check(t.Context())
	for _, step := range steps {
		testserver.Check(t, step.Err)
	}
	steps = slices.DeleteFunc(steps, func(step backends.Step) bool { return step.Name != "capitals" })
	return steps[len(steps)-1]
}

func openQuery(t *testing.T, db testserver.Database, query string) *sql.Backend {
	t.Helper()
	return open(t, db, sql.Config{UserQuery: query, Password: password.Scheme{Format: password.Clear}})
}

func TestCheckWarnsExactlyWhenALoginWouldMiss(t *testing.T) {
	types := map[string][]string{
		"sqlite":   {"TEXT", "TEXT COLLATE NOCASE"},
		"postgres": {"TEXT", "CHAR(20)", "CITEXT", "TEXT COLLATE blind"},
		"mysql":    {"VARCHAR(20)", "VARCHAR(20) COLLATE utf8mb4_bin", "VARCHAR(20) CHARSET latin1", "VARBINARY(20)"},
	}
	ownQueries := map[string][]string{
		"sqlite": {"WHERE login = :login COLLATE NOCASE", "WHERE login LIKE :login", "WHERE [login] IS :login"},
		"postgres": {
			`WHERE login::text COLLATE "C" ILIKE :login`, "WHERE login::citext = :login",
			`WHERE u."login" = :login::text`, "WHERE login IS NOT DISTINCT FROM :login",
		},
		"mysql": {"WHERE login = :login AND BINARY login = :login", "WHERE strcmp(`login`, :login) = 0"},
	}
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		if db.Driver == "postgres" {
			db.Exec(t, "CREATE EXTENSION citext")
			db.Exec(t, "CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level2', deterministic = false)")
		}
		queries := []string{"WITH few AS (SELECT * FROM users) " + selectUser + "FROM few WHERE login = :login"}
		if strings.HasSuffix(t.Name(), "MySQL_5.7") {
			queries = nil // It has no WITH.
		}
		for _, rest := range append(ownQueries[db.Driver],
			"WHERE login = :login", "WHERE :login = u.login ORDER BY id", "WHERE login = lower(:login)",
			"WHERE lower(login) = :login", "WHERE upper(login) = upper(:login);", "WHERE upper(login) = :login",
			"WHERE lower(rtrim(login)) = lower(:login)", "WHERE lower(:login) IN (login, other)",
			"WHERE id = 1 AND (login = :login OR lower(login) = :login)",
			"WHERE lower(other) = 'x' AND login = :login -- lower(login)",
			"JOIN (SELECT 1 AS one) j ON one = u.id AND u.login = :login",
			"WHERE EXISTS (SELECT 1 FROM users v WHERE v.id = u.id AND v.login = :login)",
		) {
			queries = append(queries, selectUser+"FROM users u "+rest)
		}
		for _, columnType := range types[db.Driver] {
			for _, name := range []string{"Ana", "ÑANDÚ"} {
				db.Exec(t, "CREATE TABLE users (id INT, login "+columnType+", other "+columnType+")")
				db.Exec(t, "INSERT INTO users VALUES (1, ?, 'x')", name)
				for _, query := range queries {
					expectCheckAgreesWithLogin(t, openQuery(t, db, query), name, columnType+": "+query)
				}
				db.Exec(t, "DROP TABLE users")
			}
		}
	})
}

func expectCheckAgreesWithLogin(t *testing.T, backend *sql.Backend, name, what string) {
	t.Helper()
	defer backend.Close()
	result, err := backend.Authenticate(t.Context(), contract.Login{Name: strings.ToLower(name), Password: right})
	testserver.Check(t, err)
	step := capitalsStep(t, backend)
	isMissed := result.Status != contract.StatusOK
	if step.Unwise != isMissed || strings.Contains(step.Detail, "not tried") {
		t.Errorf("%s\nthe login of %s gives %s, and check says: %s", what, name, result.Status, step.Detail)
	}
}

func TestCheckOfCapitalsWhenNoNameHasThem(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		exact := "TEXT"
		if db.Driver == "mysql" {
			exact += " COLLATE utf8mb4_bin"
		}
		db.Exec(t, "CREATE TABLE users (id INT, login "+exact+")")
		db.Exec(t, "CREATE TABLE nobody (login "+exact+")")
		db.Exec(t, "INSERT INTO users VALUES (1, 'ana')")
		for rest, want := range map[string]string{
			"FROM users WHERE login = :login":         "would miss",
			"FROM nobody WHERE login = lower(:login)": "would miss",
			"FROM users WHERE login = upper(:login)":  "would miss",
			"FROM users WHERE login = lower(:login)":  "finds",
			"FROM nobody WHERE lower(login) = :login": "finds",
			"FROM users WHERE id = :login":            "finds",
			"FROM users WHERE 'ana' = :login":         "not tried",
		} {
			step := capitalsStep(t, openQuery(t, db, selectUser+rest))
			if !strings.Contains(step.Detail, want) || step.Unwise != (want == "would miss") {
				t.Errorf("%s: got %+v, want %s", rest, step, want)
			}
		}
		config := clearText("")
		config.RolesQuery = "SELECT id FROM users WHERE login = :login"
		if step := capitalsStep(t, open(t, db, config)); !strings.Contains(step.Detail, "roles_query would miss") {
			t.Errorf("got %+v", step)
		}
	})
}
