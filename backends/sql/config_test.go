package sql_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/backends/sql"
)

func TestQueriesThatAreRefusedAtStart(t *testing.T) {
	for query, want := range map[string]string{
		"": "empty", "DELETE FROM t WHERE a = :login": "must be a SELECT", "SELECT :login; DROP TABLE t": "more than one",
		"WITH d AS (DELETE FROM t RETURNING *) SELECT :login": "must only read",
		"SELECT * INTO x FROM t WHERE a = :login":             "must only read",
		"SELECT :logn":             "no parameter :logn",
		"SELECT :login, :password": "no parameter :password", "SELECT ?": "in place of ?",
		"SELECT ':login": "not closed", "SELECT ':login'": "must use :login",
	} {
		err := sql.Config{Driver: sql.SQLite, DSN: "x", UserQuery: query}.Validate()
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %s", query, err, want)
		}
	}
}
