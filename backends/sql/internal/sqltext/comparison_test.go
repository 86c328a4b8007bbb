package sqltext_test

import (
	"testing"

	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
)

func FuzzComparisons(f *testing.F) {
	f.Add("WITH a AS (SELECT :login) SELECT 1 FROM t JOIN u ON (u.n = :login) WHERE lower(:login) IN (t.a, [b])")
	f.Add("SELECT ) FROM :login = ((")
	f.Fuzz(func(t *testing.T, query string) {
		for _, found := range database.Engines[database.SQLite].Syntax.Comparisons(query) {
			if !sqltext.ContainsWord(found.Condition, ":login") {
				t.Errorf("%q gives the condition %q", query, sqltext.Join(found.Condition))
			}
		}
	})
}
