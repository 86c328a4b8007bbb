package sql_test

import (
	"testing"

	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestAWordIsNoNumber(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		db.Exec(t, "CREATE TABLE users (id INT, document INT, mail VARCHAR(40), pass VARCHAR(40))")
		db.Exec(t, "INSERT INTO users VALUES (1, 7, '7up@x.test', ?), (2, 0, 'ana@x.test', ?), (3, 0, NULL, ?)",
			right, right, right)
		config := sql.Config{
			UserQuery: "SELECT id AS code, pass AS password_hash FROM users WHERE document = :login",
			Password:  password.Scheme{Format: password.Clear},
		}
		backend := open(t, db, config)
		for range 2 {
			expect(t, backend, "7eleven", right, contract.StatusUnknownUser)
			expect(t, backend, "ana", "wrong", contract.StatusUnknownUser)
			expect(t, backend, "7", right, contract.StatusOK)
		}
		if db.Driver == "postgres" {
			return // It refuses a word beside a number whatever else the query has.
		}
		config.UserQuery = "SELECT id AS code, pass AS password_hash, " +
			"mail AS email FROM users WHERE document = :login OR mail = :login"
		for name, want := range map[string]string{"ana@x.test": "2", "7up@x.test": "1"} {
			if code := expect(t, open(t, db, config), name, right, contract.StatusOK).User.Code; code != want {
				t.Errorf("%s is %s", name, code)
			}
		}
	})
}

func TestMySQLsNumbersShutNobodyOutAndLetNobodyIn(t *testing.T) {
	mysqlFamily.each(t, comparesStrictly)
}

func comparesStrictly(t *testing.T, db testserver.Database) {
	db.Exec(t, "CREATE TABLE users (id INT PRIMARY KEY, doc INT, login TEXT, pass TEXT)")
	db.Exec(t, "INSERT INTO users VALUES (7, 12345678, 'bob', ?), (2, 0, 'ana', ?), (3, 0, 'eve', ?)", right, right, right)
	for _, c := range []struct {
		where, name string
		want        contract.Status
	}{
		{"doc = SUBSTRING_INDEX(:login, '-', 1)", "12345678-5", 1}, {"login = :login OR doc = :login", "ana", 1},
		{"login = SUBSTRING_INDEX(:login, '@', 1) OR doc = :login", "ana@corp", 1}, {"id = :login", "7eleven", 2},
		{"doc = REPLACE(:login, '.', '')", "12.345.678junk", 2}, {"doc = REPLACE(:login, '.', '')", "12.345.678", 1},
		{"id = :login /* lower(login) = lower(:login) */", "7eleven", 2},
		{"login = SUBSTRING_INDEX(:login, '@', 1)", "ana@corp", 1},
		{"doc = SUBSTRING_INDEX(:login, '-', 1)", "12345678x-5", 2}, {"doc = SUBSTRING_INDEX(:login, '-', 1)", "-5", 2},
		{"id = CAST(:login AS UNSIGNED)", "7eleven", 2}, {"(:login) IN (login, doc) AND id <> 3", "7eleven", 2},
		{"login = LEFT(:login, LOCATE('@', :login) - 1)", "ana@corp", 1},
		{"login = SUBSTRING_INDEX(:login, '@', 1) AND 'corp' = LEFT(SUBSTRING_INDEX(:login, '@', -1), 4)", "ana@corp", 1},
		{"id = lower(:login)", "7eleven", 2}, {"login = :login OR doc = :login", right, 2},
	} {
		t.Log(c.where)
		config := sql.Config{
			UserQuery: "SELECT id AS code, pass AS password_hash, :login AS name FROM users WHERE " + c.where,
			Password:  password.Scheme{Format: password.Clear},
		}
		expect(t, open(t, db, config), c.name, right, c.want)
		config = sql.Config{
			UserQuery:              "SELECT id AS code, pass = :password AS password_ok FROM users WHERE " + c.where,
			DatabaseChecksPassword: true,
		}
		expect(t, open(t, db, config), c.name, right, c.want)
	}
}
