package sql

import (
	"context"
	"database/sql"
	"regexp"
	"slices"
	"strings"
)

// planReader finds out which tables a query reads from end to end.
type planReader struct {
	// explain is written before a query to get its plan.
	explain string
	// scanned takes one row of the plan, and returns the alias or the name of a table that is scanned, or "".
	scanned func(plan table, row []cell) string
}

var (
	postgresScan = regexp.MustCompile(`Seq Scan on (?:"[^"]*"|\S+) ?("[^"]*"|\S*)`)
	sqliteScan   = regexp.MustCompile(`^(?:SCAN (?:TABLE )?(.+?)(?: USING .*)?|SEARCH (.+) USING AUTOMATIC .*)$`)
)

// planReaders lacks SQL Server and Oracle, which give a plan only to a session with further rights.
var planReaders = map[Driver]planReader{
	PostgreSQL: {"EXPLAIN (COSTS OFF) ", func(_ table, row []cell) string {
		found := postgresScan.FindStringSubmatch(row[0].text)
		switch {
		case found == nil:
			return ""
		case found[1] == "" || numberedAlias.MatchString(found[1]):
			return strings.TrimSpace(strings.TrimSuffix(strings.TrimPrefix(found[0], "Seq Scan on "), found[1]))
		}
		return found[1]
	}},
	MySQL: {"EXPLAIN ", func(plan table, row []cell) string {
		plan.rows = [][]cell{row}
		if access := plan.first("type").text; access == "ALL" || access == "index" {
			return plan.first("table").text
		}
		return ""
	}},
	SQLite: {"EXPLAIN QUERY PLAN ", func(_ table, row []cell) string {
		if found := sqliteScan.FindStringSubmatch(row[len(row)-1].text); found != nil {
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
func (b *Backend) scannedTables(ctx context.Context, query string) (scanned []string) {
	reader, hasPlans := planReaders[b.config.Driver]
	compiled, err := b.engine.syntax.compile(query, anyParameter)
	if !hasPlans || err != nil {
		return nil
	}
	for _, sample := range sampleValues {
		values := slices.Repeat([]any{sql.NullString{String: sample, Valid: true}}, len(compiled.parameters))
		plans, err := b.queryAll(ctx, request{text: reader.explain + compiled.text, values: values, limit: maxRows})
		if err != nil {
			continue
		}
		for _, row := range plans[0].rows {
			if name := reader.scanned(plans[0], row); name != "" {
				scanned = append(scanned, name)
			}
		}
		break
	}
	return scanned
}
