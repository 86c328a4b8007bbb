package sql

import (
	"context"
	"slices"
	"strings"
)

const postgresNames = `SELECT DISTINCT unnest(ARRAY[nspname, relname, attname])::text
	FROM pg_namespace n JOIN pg_class c ON relnamespace = n.oid JOIN pg_attribute ON attrelid = c.oid
	WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND attnum > 0 AND nspname NOT IN ('pg_catalog', 'information_schema')`

func curlyHint(query string) string {
	if !strings.ContainsAny(query, "‘’“”") {
		return ""
	}
	return "the query has curly quotes, as text pasted from a word processor does; type straight ones"
}

// quoteHint finds the names of a query that PostgreSQL has in other letter case. Without quotes, it reads them in
// lower case.
func (b *Backend) quoteHint(ctx context.Context, query string) string {
	if b.config.Driver != PostgreSQL {
		return ""
	}
	catalog, _ := b.query(ctx, statement{text: postgresNames}, arguments{}, maxRows) // With no names, there is no hint.
	var stored, fixes []string
	for _, row := range catalog.rows {
		stored = append(stored, row[0].text)
	}
	for _, t := range b.engine.syntax.terms(query) {
		if !t.mayBeColumn {
			continue
		}
		for written := range strings.SplitSeq(t.text, ".") {
			meant := strings.Trim(written, `"`)
			if meant == written {
				meant = strings.ToLower(written)
			}
			at := slices.IndexFunc(stored, func(name string) bool { return strings.EqualFold(name, meant) })
			if at < 0 || slices.Contains(stored, meant) {
				continue
			}
			if fix := quoteName(PostgreSQL, stored[at]) + " for " + written; !slices.Contains(fixes, fix) {
				fixes = append(fixes, fix)
			}
		}
	}
	if len(fixes) == 0 {
		return ""
	}
	return "in PostgreSQL a name with capitals needs double quotes, and must then match exactly: write " + strings.Join(
		fixes, ", ")
}
