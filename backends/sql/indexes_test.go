package sql_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/service/setup"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func indexWarnings(t *testing.T, db testserver.Database, config sql.Config) string {
	t.Helper()
	var warnings []string
	for _, step := range open(t, db, config).Check(t.Context()) {
		if testserver.Check(t, step.Err); step.Name == "index" {
			warnings = append(warnings, step.Detail)
		}
	}
	return strings.Join(warnings, "\n")
}

var (
	printedIndex   = regexp.MustCompile(`CREATE INDEX [^;]*`)
	printedRewrite = regexp.MustCompile(`Write (\S+) in place of (\S+),`)
)

func TestThePrintedIndexesEndTheScans(t *testing.T) {
	onEachEngine(t, func(t *testing.T, db testserver.Database) {
		db.Exec(t, "CREATE TABLE digits AS SELECT 0 AS d UNION SELECT 1 UNION SELECT 2 UNION SELECT 3 UNION SELECT 4 "+
			"UNION SELECT 5 UNION SELECT 6 UNION SELECT 7 UNION SELECT 8 UNION SELECT 9")
		db.Exec(t, "CREATE TABLE users (id INT PRIMARY KEY, login VARCHAR(40) UNIQUE, pass TEXT, mail TEXT)")
		db.Exec(t, "CREATE TABLE grants (id INT, user_id INT, role_id INT)")
		db.Exec(t, "CREATE TABLE roles AS SELECT d AS id, 'role' AS name FROM digits")
		config := sql.Config{
			UserQuery:  setup.Table{Name: "users", Code: "id", Login: "login", Password: "pass", Email: "mail"}.Query(),
			RolesQuery: "SELECT r.name FROM roles r JOIN grants AS g ON r.id = g.role_id WHERE g.user_id = :code",
		}
		if warnings := indexWarnings(t, db, config); warnings != "" {
			t.Errorf("for empty tables: %s", warnings)
		}
		db.Exec(t, "INSERT INTO users SELECT n, concat('user', n), 'x', concat(n, '@x.test') "+
			"FROM (SELECT a.d + 10 * b.d + 100 * c.d + 1000 * e.d AS n FROM digits a, digits b, digits c, digits e) numbers")
		db.Exec(t, "INSERT INTO grants SELECT id, id, id % 10 FROM users")
		analyze := map[string]string{"mysql": "ANALYZE TABLE users, grants", "postgres": "ANALYZE", "sqlite": "ANALYZE"}
		db.Exec(t, analyze[db.Driver])
		warnings := indexWarnings(t, db, config)
		indexes := printedIndex.FindAllString(warnings, -1)
		if len(indexes) != 3 || !strings.Contains(warnings, "ON grants (user_id);") {
			t.Fatalf("want indexes for login, mail and user_id:\n%s", warnings)
		}
		for _, index := range indexes {
			db.Exec(t, index)
		}
		for _, rewrite := range printedRewrite.FindAllStringSubmatch(warnings, -1) {
			config.UserQuery = strings.ReplaceAll(config.UserQuery, rewrite[2], rewrite[1])
		}
		db.Exec(t, analyze[db.Driver])
		if left := indexWarnings(t, db, config); left != "" {
			t.Errorf("after following\n%s\ncheck still says\n%s", warnings, left)
		}
	})
}
