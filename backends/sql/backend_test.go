package sql_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/conformance"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

var expect = conformance.Expect

func TestMain(m *testing.M) { os.Exit(testserver.Main{M: m}.Run()) }

type databases map[string]func(testing.TB) testserver.Database

func (d databases) each(t *testing.T, test func(*testing.T, testserver.Database)) {
	for name, create := range d {
		t.Run(name, func(t *testing.T) { test(t, create(t)) })
	}
}

var mysqlFamily = databases{
	"MariaDB": testserver.MariaDB, "MySQL 5.7": testserver.MySQL5, "MySQL 8.4": testserver.MySQL8,
}

func onEachServer(t *testing.T, test func(*testing.T, testserver.Database)) {
	databases{"PostgreSQL": testserver.PostgreSQL}.each(t, test)
	mysqlFamily.each(t, test)
}

func onEachEngine(t *testing.T, test func(*testing.T, testserver.Database)) {
	databases{"SQLite": testserver.SQLite}.each(t, test)
	onEachServer(t, test)
}

// noTable is a FROM clause of one row, without which MySQL 5.7 takes no WHERE.
const noTable = " FROM (SELECT 1 AS one) one_row"

func open(t *testing.T, db testserver.Database, config sql.Config) *sql.Backend {
	t.Helper()
	config.Driver, config.DSN = sql.Driver(db.Driver), db.DSN
	backend, err := sql.New(config)
	testserver.Check(t, err)
	t.Cleanup(func() { _ = backend.Close() })
	return backend
}

// clearText selects one user, ana, from no table at all.
func clearText(columns string) sql.Config {
	return sql.Config{
		UserQuery: "SELECT 7 AS code, '" + right + "' AS password_hash" + columns + noTable + " WHERE :login = 'ana'",
		Password:  password.Scheme{Format: password.Clear},
	}
}

func TestActive(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		for value, want := range map[string]contract.Status{
			"1": 1, "TRUE": 1, "'Y'": 1, "'s  '": 1, "'Sí'": 1, "0": 4,
			"FALSE": 4, "'N'": 4, "NULL": 9, "''": 9, "'A'": 9, "2": 9,
		} {
			backend := open(t, db, clearText(", "+value+" AS active"))
			expect(t, backend, "ana", "wrong", contract.StatusWrongPassword)
			expect(t, backend, "ana", right, want)
		}
	})
}

func TestColumnTypesParametersAndAttributeQueries(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		types := map[string][2]string{
			"sqlite": {"BLOB", "BOOLEAN"}, "postgres": {"BYTEA", "BOOLEAN"}, "mysql": {"BINARY(16)", "BIT(1)"},
		}[db.Driver]
		db.Exec(t, fmt.Sprintf("CREATE TABLE users (id %[1]s, login TEXT, branch TEXT, pass %[1]s, active %s, "+
			"born DATE, big BIGINT)", types[0], types[1]))
		db.Exec(t, fmt.Sprintf("CREATE TABLE phones (user_id %s, kind TEXT, number TEXT)", types[0]))
		id, md5OfPw30 := []byte("\x00\x11\x22\x33\x44\x55\x66\x77\x88\x99\xaa\xbb\xcc\xdd\xee "), []byte(
			"\x93\xe5\x31\x56\xf5\xe5\xb6\x13\x08\x6a\xda\x7d\xc6\xef\x99 ")
		db.Exec(t,
			`INSERT INTO users VALUES (?, 'ana', '7"', ?, TRUE, '1990-02-01', 9007199254740993), (NULL, 'ana', '8', NULL, TRUE, NULL, NULL)`, id, md5OfPw30)
		db.Exec(t, "INSERT INTO phones VALUES (?, 'Home', '1'), (?, 'Job', '2'), (?, 'Fax', NULL)", id, id, id)
		got := expect(t, open(t, db, sql.Config{
			UserQuery: "SELECT id AS code, pass AS password_hash, active, " +
				"born, big FROM users WHERE login = :login AND branch = COALESCE(:param_Absent, :param_Branch)",
			Password: password.Scheme{Format: password.MD5},
			Mapping: backends.Mapping{
				Properties: []backends.PropertyMapping{
					{ID: "Birthday", Value: backends.Value{Field: "born"}}, {ID: "Phone", Value: backends.Value{Field: "big"}},
				},
			},
			AttributeQueries: []sql.AttributeQuery{
				{ID: "Phones", Query: "SELECT kind, number FROM phones WHERE user_id = :code ORDER BY kind"},
				{ID: "Numbers", Query: "SELECT number FROM phones WHERE user_id = :code AND kind = 'Job'"},
			},
		}), "ana", "pw30", contract.StatusOK).User
		if diff := cmp.Diff(contract.User{
			Code:       "00112233445566778899aabbccddee20",
			Properties: []contract.Property{{ID: "Birthday", Value: "1990-02-01"}, {ID: "Phone", Value: "9007199254740993"}},
			Attributes: []contract.Attribute{
				{
					ID: "Phones", IsMultiValue: true, Value: "Phones",
					MultiValues: []contract.MultiValue{{ID: "Home", Value: "1"}, {ID: "Job", Value: "2"}},
				},
				{ID: "Numbers", IsMultiValue: true, Value: "Numbers", MultiValues: []contract.MultiValue{{ID: "1", Value: "2"}}},
			},
		}, got); diff != "" {
			t.Error(diff)
		}
	})
}

func TestSetupFaultsAreStatus9(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		withRoles, withField := clearText(""), clearText("")
		withRoles.RolesQuery = "SELECT name FROM no_roles WHERE id = :code"
		withField.Mapping.Properties = []backends.PropertyMapping{{ID: "Phone", Value: backends.Value{Field: "tel"}}}
		for cause, config := range map[string]sql.Config{
			"no_users": {UserQuery: "SELECT 1 FROM no_users WHERE a = :login"}, "no_roles": withRoles, `"tel"`: withField,
			"ends in a space": {UserQuery: "SELECT 'admin ' AS code, 'x' AS password_hash" + noTable + " WHERE :login = 'ana'"},
			"salt_order": {
				UserQuery: "SELECT 1 AS code, 'x' AS password_hash, 's' AS salt" + noTable + " WHERE :login = 'ana'",
				Password:  password.Scheme{Format: password.MD5},
			},
			"format: md5": {
				UserQuery: "SELECT 1 AS code, 'a9a186cbfb5e1cf221cb5d82128843b3' AS password_hash" + noTable +
					" WHERE :login = 'ana'",
			},
			"twice":    clearText(", 1 AS active, 0 AS active"),
			"unusable": {UserQuery: "SELECT 1 AS code, NULL AS password_hash" + noTable + " WHERE :login = 'ana'"},
		} {
			got := expect(t, open(t, db, config), "ana", right, contract.StatusMisconfigured).Cause
			if !strings.Contains(got, cause) {
				t.Errorf("the cause is %q, want %s", got, cause)
			}
		}
	})
}

func TestTheDatabaseChecksThePassword(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		config := sql.Config{DatabaseChecksPassword: true, Throttle: backends.NewThrottle(2, time.Hour)}
		config.UserQuery = "SELECT 7 AS code, length(:password) = 11 AS password_ok" + noTable +
			" WHERE lower(:login) = 'ana'"
		backend := open(t, db, config)
		expect(t, backend, "ana", right, contract.StatusOK)
		expect(t, backend, "bob", right, contract.StatusUnknownUser)
		expect(t, backend, "ana", "wrong", contract.StatusWrongPassword)
		expect(t, backend, "ANA", "wrong", contract.StatusWrongPassword)
		expect(t, backend, "ana", right, contract.StatusThrottled)
		config.UserQuery = "SELECT 7 AS code, 1 AS password_ok, lower(:password)" + noTable + " WHERE :login = 'ana'"
		config.Throttle = nil
		expect(t, open(t, db, config), "ana", "anything", contract.StatusMisconfigured)
	})
}

func TestPostgreSQLQuirks(t *testing.T) {
	server := testserver.StartPostgreSQL(t)
	db := server.NewDatabase(t, "ENCODING 'LATIN1' TEMPLATE template0")
	db.Exec(t,
		`CREATE TABLE users AS SELECT 7 AS code, 12345 AS document, 'pw'::text AS password_hash, U&'Mu\00F1oz' AS last_name; CREATE SEQUENCE counter`)
	config := sql.Config{
		UserQuery:  "SELECT * FROM users WHERE document = :login",
		RolesQuery: "SELECT 'r' WHERE '7'::text = :code", Password: password.Scheme{Format: password.Clear},
	}
	backend := open(t, db, config)
	if got := expect(t, backend, "12345", "pw", contract.StatusOK).User; got.LastName != "Muñoz" || len(got.Roles) != 1 {
		t.Errorf("got %+v", got)
	}
	expect(t, backend, "not a number", "pw", contract.StatusUnknownUser)
	for _, condition := range []string{"last_name::int = 1", "document = :param_Branch"} { // Neither is the name's fault.
		config.UserQuery = "SELECT * FROM users WHERE document = :login AND " + condition
		expect(t, open(t, db, config), "12345", "pw", contract.StatusMisconfigured)
	}
	db.Exec(t, "ALTER TABLE users ADD COLUMN active boolean DEFAULT false") // Outdates the prepared statement.
	expect(t, backend, "12345", "pw", contract.StatusInactive)

	if cause := expect(t, open(t, db, clearText(", nextval('counter')")), "ana",
		right, contract.StatusMisconfigured).Cause; !strings.Contains(cause, "read-only") {
		t.Errorf("a write in disguise gives %q", cause)
	}
	quoting := sql.Config{
		DatabaseChecksPassword: true,
		UserQuery:              "SELECT 7 AS code, (:password::text)::int = 1 AS password_ok WHERE :login = 'ana'",
	}
	if cause := expect(t, open(t, db, quoting), "ana", right,
		contract.StatusMisconfigured).Cause; strings.Contains(cause, right) {
		t.Errorf("the password is in %q", cause)
	}
}

func TestMySQLCollations(t *testing.T) { mysqlFamily.each(t, tellsCollationsApart) }

func tellsCollationsApart(t *testing.T, db testserver.Database) {
	db.Exec(t, "CREATE TABLE users (code INT, login TEXT CHARSET latin1, password_hash TEXT, "+
		"a TEXT COLLATE utf8mb4_spanish_ci, b TEXT COLLATE utf8mb4_danish_ci)")
	expect(t, open(t, db, sql.Config{UserQuery: "SELECT * FROM users WHERE login = :login"}),
		"山田", right, contract.StatusUnknownUser)
	expect(t, open(t, db, sql.Config{UserQuery: "SELECT * FROM users WHERE login = :login AND a = b"}),
		"ana", right, contract.StatusMisconfigured)
}

func TestAPaddedCodeIsTrimmed(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		db.Exec(t, "CREATE TABLE users (code CHAR(8), password_hash CHAR(8))")
		db.Exec(t, "INSERT INTO users VALUES ('ana     ', 'pw      ')")
		backend := open(t, db, sql.Config{
			UserQuery: "SELECT * FROM users WHERE rtrim(code) = :login", Password: password.Scheme{Format: password.Clear},
		})
		if code := expect(t, backend, "ana", "pw", contract.StatusOK).User.Code; code != "ana" {
			t.Errorf("Code is %q", code)
		}
	})
}

func TestAMissingSQLiteFileIsNotCreated(t *testing.T) {
	path := filepath.Join(t.TempDir(), "typo.db")
	expect(t, open(t, testserver.Database{Driver: "sqlite", DSN: path}, clearText("")),
		"ana", right, contract.StatusUnavailable)
	if _, err := os.Stat(path); err == nil {
		t.Error("the file exists now")
	}
}

func TestABadDSNIsNotQuoted(t *testing.T) {
	for _, driver := range sql.Drivers()[1:] {
		for _, rest := range []string{"u:hush%zz@host:port", "u:p@hush/w#rd@127.0.0.1/db", "u:p@hush?d@127.0.0.1/db"} {
			config := clearText("")
			config.Driver, config.DSN = driver, string(driver)+"://"+rest
			if _, err := sql.New(config); err == nil || strings.Contains(err.Error(), "hush") {
				t.Errorf("%s: %v", config.DSN, err)
			}
		}
	}
}

func TestTranslatedErrors(t *testing.T) {
	server := testserver.StartPostgreSQL(t)
	server.RestartInSpanish(t)
	db := server.NewDatabase(t, "")
	db.Exec(t, "CREATE TABLE users AS SELECT 7 AS code, 'x' AS password_hash")
	backend := open(t, db, sql.Config{UserQuery: "SELECT * FROM users WHERE code = :login -- a number"})
	if cause := expect(t, backend, "ana", right, contract.StatusUnknownUser).Cause; !strings.Contains(cause, "sintaxis") {
		t.Errorf("the cause is %q", cause)
	}
}

func TestMariaDBStaysReadOnly(t *testing.T) {
	db := testserver.MariaDB(t)
	db.Exec(t, "CREATE SEQUENCE counter")
	cause := expect(t, open(t, db, clearText(", nextval(counter)")), "ana", right, contract.StatusMisconfigured).Cause
	if !strings.Contains(cause, "READ ONLY") {
		t.Errorf("a write in disguise gives %q", cause)
	}
}

func TestMySQLWithoutAutocommitSeesEachChange(t *testing.T) { mysqlFamily.each(t, seesEachChange) }

func seesEachChange(t *testing.T, db testserver.Database) {
	db.Exec(t, "CREATE TABLE users AS SELECT 1 AS code, 'old' AS password_hash")
	db.DSN += "?autocommit=0"
	backend := open(t, db, sql.Config{
		UserQuery: "SELECT * FROM users WHERE code = :login", Password: password.Scheme{Format: password.Clear},
	})
	expect(t, backend, "1", "old", contract.StatusOK)
	db.Exec(t, "UPDATE users SET password_hash = 'new'")
	expect(t, backend, "1", "old", contract.StatusWrongPassword)
}
