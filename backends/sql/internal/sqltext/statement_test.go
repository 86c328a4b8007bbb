package sql

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func FuzzComparisons(f *testing.F) {
	f.Add("WITH a AS (SELECT :login) SELECT 1 FROM t JOIN u ON (u.n = :login) WHERE lower(:login) IN (t.a, [b])")
	f.Add("SELECT ) FROM :login = ((")
	f.Fuzz(func(t *testing.T, query string) {
		for _, found := range engines[SQLite].syntax.comparisons(query) {
			if !containsWord(found.condition, ":login") {
				t.Errorf("%q gives the condition %q", query, join(found.condition))
			}
		}
	})
}

func TestParametersLeaveCastsQuotesAndCommentsAlone(t *testing.T) {
	for _, c := range []struct {
		driver      Driver
		query, want string
	}{
		{
			SQLite, "SELECT ':a''b:c', \":d\", [:e], `:f` /* :g */ FROM t WHERE a = :LOGIN -- :h\n AND b = :param_Id;",
			"SELECT ':a''b:c', \":d\", [:e], `:f` /* :g */ FROM t WHERE a = ? -- :h\n AND b = ?",
		},
		{
			PostgreSQL,
			`SELECT :login::text, E'\':a', '\', $$:b$$, $x$ $$ :c $x$, a$b$, j ? 'k', v[1:2] /* /* :d */ :e */, :param_Id`,
			`SELECT $1::text, E'\':a', '\', $$:b$$, $x$ $$ :c $x$, a$b$, j ? 'k', v[1:2] /* /* :d */ :e */, $2`,
		},
		{
			MySQL, "SELECT 'it\\'s :a', @v := :login # :b\n, `update`, :param_Id",
			"SELECT 'it\\'s :a', @v := ? # :b\n, `update`, ?",
		},
		{
			SQLServer, "WITH u AS (SELECT N':a', [x]]:b], geography::Point(1) FROM #t WHERE a=:login) SELECT :param_Id",
			"WITH u AS (SELECT N':a', [x]]:b], geography::Point(1) FROM #t WHERE a=@p1) SELECT @p2",
		},
		{
			Oracle, "SELECT q'[it's :a]', nq'!:b!', TO_CHAR(d, 'HH24:MI') FROM t WHERE a = :login AND b = :param_Id ; -- end",
			"SELECT q'[it's :a]', nq'!:b!', TO_CHAR(d, 'HH24:MI') FROM t WHERE a = :1 AND b = :2 ",
		},
	} {
		got, err := engines[c.driver].syntax.compile(c.query, anyParameter)
		if err != nil || got.text != c.want || !slices.Equal(got.parameters, []string{"login", "param_Id"}) {
			t.Errorf("%s: got %q, %q, %v", c.driver, got.text, got.parameters, err)
		}
	}
}

func TestQueriesThatAreRefusedAtStart(t *testing.T) {
	for query, want := range map[string]string{
		"": "empty", "DELETE FROM t WHERE a = :login": "must be a SELECT", "SELECT :login; DROP TABLE t": "more than one",
		"WITH d AS (DELETE FROM t RETURNING *) SELECT :login": "must only read",
		"SELECT * INTO x FROM t WHERE a = :login":             "must only read",
		"SELECT :logn":             "no parameter :logn",
		"SELECT :login, :password": "no parameter :password", "SELECT ?": "in place of ?",
		"SELECT ':login": "not closed", "SELECT ':login'": "must use :login",
	} {
		if err := (Config{Driver: SQLite, DSN: "x", UserQuery: query}).Validate(); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %s", query, err, want)
		}
	}
}

func FuzzCompile(f *testing.F) {
	f.Add(`SELECT :login::text, E'\':a', $x$:b$x$, q'[:c]', [:d], "e" /* /* */ */ -- x`+"\n:param_A;", uint8(1))
	f.Fuzz(func(t *testing.T, query string, driver uint8) {
		dialect := engines[Drivers()[int(driver)%len(Drivers())]].syntax
		compiled, err := dialect.compile(query, anyParameter)
		if err != nil {
			return
		}
		if len(compiled.parameters) == 0 && !strings.HasPrefix(query, compiled.text) {
			t.Errorf("%q was changed to %q", query, compiled.text)
		}
		if strings.Count(compiled.text, dialect.placeholder) < len(compiled.parameters) {
			t.Errorf("%q lacks placeholders for %q", compiled.text, compiled.parameters)
		}
	})
}
