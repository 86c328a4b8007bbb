package sqltext_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
)

func TestParametersLeaveCastsQuotesAndCommentsAlone(t *testing.T) {
	for _, c := range []struct {
		driver      string
		query, want string
	}{
		{
			database.SQLite, "SELECT ':a''b:c', \":d\", [:e], `:f` /* :g */ FROM t WHERE a = :LOGIN -- :h\n AND b = :param_Id;",
			"SELECT ':a''b:c', \":d\", [:e], `:f` /* :g */ FROM t WHERE a = ? -- :h\n AND b = ?",
		},
		{
			database.PostgreSQL,
			`SELECT :login::text, E'\':a', '\', $$:b$$, $x$ $$ :c $x$, a$b$, j ? 'k', v[1:2] /* /* :d */ :e */, :param_Id`,
			`SELECT $1::text, E'\':a', '\', $$:b$$, $x$ $$ :c $x$, a$b$, j ? 'k', v[1:2] /* /* :d */ :e */, $2`,
		},
		{
			database.MySQL, "SELECT 'it\\'s :a', @v := :login # :b\n, `update`, :param_Id",
			"SELECT 'it\\'s :a', @v := ? # :b\n, `update`, ?",
		},
		{
			database.SQLServer,
			"WITH u AS (SELECT N':a', [x]]:b], geography::Point(1) FROM #t WHERE a=:login) SELECT :param_Id",
			"WITH u AS (SELECT N':a', [x]]:b], geography::Point(1) FROM #t WHERE a=@p1) SELECT @p2",
		},
		{
			database.Oracle,
			"SELECT q'[it's :a]', nq'!:b!', TO_CHAR(d, 'HH24:MI') FROM t WHERE a = :login AND b = :param_Id ; -- end",
			"SELECT q'[it's :a]', nq'!:b!', TO_CHAR(d, 'HH24:MI') FROM t WHERE a = :1 AND b = :2 ",
		},
	} {
		got, err := database.Engines[c.driver].Syntax.Compile(c.query, sqltext.AnyParameter)
		if err != nil || got.Text != c.want || !slices.Equal(got.Parameters, []string{"login", "param_Id"}) {
			t.Errorf("%s: got %q, %q, %v", c.driver, got.Text, got.Parameters, err)
		}
	}
}

func FuzzCompile(f *testing.F) {
	f.Add(`SELECT :login::text, E'\':a', $x$:b$x$, q'[:c]', [:d], "e" /* /* */ */ -- x`+"\n:param_A;", uint8(1))
	f.Fuzz(func(t *testing.T, query string, driver uint8) {
		dialect := database.Engines[string(sql.Drivers()[int(driver)%len(sql.Drivers())])].Syntax
		compiled, err := dialect.Compile(query, sqltext.AnyParameter)
		if err != nil {
			return
		}
		if len(compiled.Parameters) == 0 && !strings.HasPrefix(query, compiled.Text) {
			t.Errorf("%q was changed to %q", query, compiled.Text)
		}
		if strings.Count(compiled.Text, dialect.Placeholder) < len(compiled.Parameters) {
			t.Errorf("%q lacks placeholders for %q", compiled.Text, compiled.Parameters)
		}
	})
}
