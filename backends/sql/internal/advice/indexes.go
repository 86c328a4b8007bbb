package advice

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
)

// largeTable is the number of rows above which a scan at every login is worth a warning.
const largeTable = 5000

// CheckIndexes warns of each large table that a query scans, and shows the indexes that would help.
func (a Adviser) CheckIndexes(ctx context.Context, key, query string) (steps []backends.Step) {
	terms := a.DB.Syntax.Terms(query)
	var tables []string
	for _, alias := range a.scannedTables(ctx, query) {
		tables = append(tables, sqltext.TableCalled(terms, alias))
	}
	slices.Sort(tables)
	for _, name := range slices.Compact(tables) {
		if !a.isLarge(ctx, name) {
			continue
		}
		advice := cmp.Or(strings.Join(a.indexAdvice(ctx, terms, name), " "), "Index the columns that the query compares.")
		steps = append(steps, backends.Step{Name: "index", Unwise: true, Detail: fmt.Sprintf(
			"at every login, %s reads the whole table %s, which has more than %d rows. %s", key, name, largeTable, advice)})
	}
	return steps
}

func (a Adviser) isLarge(ctx context.Context, name string) bool {
	query := "SELECT 1 FROM " + name + " LIMIT 1 OFFSET " + strconv.Itoa(largeTable)
	beyond, err := a.DB.QueryAll(ctx, database.Request{Text: query, Limit: 1})
	return err == nil && len(beyond[0].Rows) > 0
}

// indexAdvice returns a sentence for each expression over the table's columns that the query looks up.
// Plain columns that only join tables count only if there is no other such expression.
func (a Adviser) indexAdvice(ctx context.Context, terms []sqltext.Term, table string) []string {
	var lookups, joins []string
	for _, pair := range sqltext.Equalities(terms) {
		own, other := pair[0], pair[1]
		isParameter := func(t sqltext.Term) bool { return len(t.Text) > 1 && t.Text[0] == ':' && t.Text != "::" }
		isLookup := slices.ContainsFunc(other, isParameter)
		if slices.ContainsFunc(own, isParameter) || !isLookup && !slices.ContainsFunc(other, sqltext.MayBeColumn) {
			continue
		}
		advice := a.adviseIndex(ctx, table, terms, own)
		if advice == "" || slices.Contains(lookups, advice) || slices.Contains(joins, advice) {
			continue
		}
		if isLookup || len(own) > 1 {
			lookups = append(lookups, advice)
		} else {
			joins = append(joins, advice)
		}
	}
	if len(lookups) > 0 {
		return lookups
	}
	return joins
}

// adviseIndex returns "" if the expression is not over one column of this table.
func (a Adviser) adviseIndex(ctx context.Context, table string, terms, expression []sqltext.Term) string {
	at := slices.IndexFunc(expression, sqltext.MayBeColumn)
	if at < 0 || slices.ContainsFunc(expression[at+1:], sqltext.MayBeColumn) {
		return ""
	}
	qualifier, column := sqltext.SplitQualifier(expression[at].Text)
	empty, err := a.DB.QueryAll(ctx, database.Request{Text: "SELECT " + column + " FROM " + table + " WHERE 1 = 0"})
	if err != nil || qualifier != "" && sqltext.TableCalled(terms, qualifier) != table {
		return ""
	}
	expression = slices.Clone(expression)
	expression[at].Text = column
	indexed, rewrite := sqltext.Join(expression), ""
	switch {
	case a.DB.Driver == database.MySQL:
		if len(expression) > 1 {
			rewrite = fmt.Sprintf("Write %s in place of %s, since the usual collations ignore case anyway. ", column, indexed)
		}
		if indexed = column; strings.HasSuffix(empty[0].Types[0], "TEXT") {
			indexed += "(100)" // MySQL indexes only the start of such a column.
		}
	case len(expression) > 1 && !sqltext.IsCalled(expression, 0) || sqltext.ContainsWord(expression, "::"):
		indexed = "(" + indexed + ")"
	}
	name := notInName.ReplaceAllString("gambridge_"+table+"_"+column, "")
	return fmt.Sprintf("%sThis helps: CREATE INDEX %s ON %s (%s);", rewrite, name, table, indexed)
}

var notInName = regexp.MustCompile(`\W`)

// planReader finds out which tables a query reads from end to end.
type planReader struct {
	// explain is written before a query to get its plan.
	explain string
	// scanned takes one row of the plan, and returns the alias or the name of a table that is scanned, or "".
	scanned func(plan database.Table, row []database.Cell) string
}

var (
	postgresScan = regexp.MustCompile(`Seq Scan on (?:"[^"]*"|\S+) ?("[^"]*"|\S*)`)
	sqliteScan   = regexp.MustCompile(`^(?:SCAN (?:TABLE )?(.+?)(?: USING .*)?|SEARCH (.+) USING AUTOMATIC .*)$`)
)

// planReaders lacks SQL Server and Oracle, which give a plan only to a session with further rights.
var planReaders = map[string]planReader{
	database.PostgreSQL: {"EXPLAIN (COSTS OFF) ", func(_ database.Table, row []database.Cell) string {
		found := postgresScan.FindStringSubmatch(row[0].Text)
		switch {
		case found == nil:
			return ""
		case found[1] == "" || numberedAlias.MatchString(found[1]):
			return strings.TrimSpace(strings.TrimSuffix(strings.TrimPrefix(found[0], "Seq Scan on "), found[1]))
		}
		return found[1]
	}},
	database.MySQL: {"EXPLAIN ", func(plan database.Table, row []database.Cell) string {
		plan.Rows = [][]database.Cell{row}
		if access := plan.First("type").Text; access == "ALL" || access == "index" {
			return plan.First("table").Text
		}
		return ""
	}},
	database.SQLite: {"EXPLAIN QUERY PLAN ", func(_ database.Table, row []database.Cell) string {
		if found := sqliteScan.FindStringSubmatch(row[len(row)-1].Text); found != nil {
			return found[1] + found[2]
		}
		return ""
	}},
}

// numberedAlias matches the alias that PostgreSQL makes up for the second use of a table, such as users_1.
var numberedAlias = regexp.MustCompile(`_\d+"?$`)

// sampleValues stand in for the parameters, since a plan for NULL reads nothing. One of them fits most types.
var sampleValues = []string{"1", "00000000-0000-0000-0000-000000000001"}

// scannedTables returns the aliases or names of the tables that a query scans. It returns none if there is no plan.
func (a Adviser) scannedTables(ctx context.Context, query string) (scanned []string) {
	reader, hasPlans := planReaders[a.DB.Driver]
	compiled, err := a.DB.Syntax.Compile(query, sqltext.AnyParameter)
	if !hasPlans || err != nil {
		return nil
	}
	for _, sample := range sampleValues {
		values := slices.Repeat([]any{sql.NullString{String: sample, Valid: true}}, len(compiled.Parameters))
		request := database.Request{Text: reader.explain + compiled.Text, Values: values, Limit: database.MaxRows}
		plans, err := a.DB.QueryAll(ctx, request)
		if err != nil {
			continue
		}
		for _, row := range plans[0].Rows {
			if name := reader.scanned(plans[0], row); name != "" {
				scanned = append(scanned, name)
			}
		}
		break
	}
	return scanned
}
