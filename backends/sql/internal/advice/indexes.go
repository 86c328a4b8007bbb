package sql

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/backends"
)

// largeTable is the number of rows above which a scan at every login is worth a warning.
const largeTable = 5000

// checkIndexes warns of each large table that a query scans, and shows the indexes that would help.
func (b *Backend) checkIndexes(ctx context.Context, key, query string) (steps []backends.Step) {
	terms := b.engine.syntax.terms(query)
	var tables []string
	for _, alias := range b.scannedTables(ctx, query) {
		tables = append(tables, tableCalled(terms, alias))
	}
	slices.Sort(tables)
	for _, name := range slices.Compact(tables) {
		if !b.isLarge(ctx, name) {
			continue
		}
		advice := cmp.Or(strings.Join(b.indexAdvice(ctx, terms, name), " "), "Index the columns that the query compares.")
		steps = append(steps, backends.Step{Name: "index", Unwise: true, Detail: fmt.Sprintf(
			"at every login, %s reads the whole table %s, which has more than %d rows. %s", key, name, largeTable, advice)})
	}
	return steps
}

func (b *Backend) isLarge(ctx context.Context, name string) bool {
	query := "SELECT 1 FROM " + name + " LIMIT 1 OFFSET " + strconv.Itoa(largeTable)
	beyond, err := b.queryAll(ctx, request{text: query, limit: 1})
	return err == nil && len(beyond[0].rows) > 0
}

// tableCalled returns the table that a query gives this alias or name, as the query writes it.
func tableCalled(terms []term, alias string) string {
	isAlias := func(name string) bool { return strings.EqualFold(unquote(name), unquote(alias)) }
	for at := 1; at < len(terms); at++ {
		if !terms[at].mayBeColumn || !isInTableList(terms, at) {
			continue
		}
		name, after := terms[at].text, terms[at+1:]
		if len(after) > 1 && after[0].is("as") {
			after = after[1:]
		}
		if _, bare := splitQualifier(name); isAlias(name) || isAlias(bare) || len(after) > 0 && isAlias(after[0].text) {
			return name
		}
	}
	return alias
}

// isInTableList reports whether a term stands where FROM or JOIN expects a table.
func isInTableList(terms []term, at int) bool {
	if !terms[at-1].is(",") {
		return terms[at-1].is("from", "join")
	}
	for before := at - 1; before >= 0 && terms[before].depth >= terms[at].depth; before-- {
		if t := terms[before]; t.depth == terms[at].depth && (t.is("from", "select") || t.is(afterTables...)) {
			return t.is("from")
		}
	}
	return false
}

// indexAdvice returns a sentence for each expression over the table's columns that the query looks up.
// Plain columns that only join tables count only if there is no other such expression.
func (b *Backend) indexAdvice(ctx context.Context, terms []term, table string) []string {
	var lookups, joins []string
	for _, pair := range equalities(terms) {
		own, other := pair[0], pair[1]
		isParameter := func(t term) bool { return len(t.text) > 1 && t.text[0] == ':' && t.text != "::" }
		isLookup := slices.ContainsFunc(other, isParameter)
		if slices.ContainsFunc(own, isParameter) || !isLookup && !slices.ContainsFunc(other, mayBeColumnTerm) {
			continue
		}
		advice := b.adviseIndex(ctx, terms, table, own)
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
func (b *Backend) adviseIndex(ctx context.Context, terms []term, table string, expression []term) string {
	at := slices.IndexFunc(expression, mayBeColumnTerm)
	if at < 0 || slices.ContainsFunc(expression[at+1:], mayBeColumnTerm) {
		return ""
	}
	qualifier, column := splitQualifier(expression[at].text)
	empty, err := b.queryAll(ctx, request{text: "SELECT " + column + " FROM " + table + " WHERE 1 = 0"})
	if err != nil || qualifier != "" && tableCalled(terms, qualifier) != table {
		return ""
	}
	expression = slices.Clone(expression)
	expression[at].text = column
	indexed, rewrite := join(expression), ""
	switch {
	case b.config.Driver == MySQL:
		if len(expression) > 1 {
			rewrite = fmt.Sprintf("Write %s in place of %s, since the usual collations ignore case anyway. ", column, indexed)
		}
		if indexed = column; strings.HasSuffix(empty[0].types[0], "TEXT") {
			indexed += "(100)" // MySQL indexes only the start of such a column.
		}
	case len(expression) > 1 && !isCalled(expression, 0) || containsWord(expression, "::"):
		indexed = "(" + indexed + ")"
	}
	name := notInName.ReplaceAllString("gambridge_"+table+"_"+column, "")
	return fmt.Sprintf("%sThis helps: CREATE INDEX %s ON %s (%s);", rewrite, name, table, indexed)
}

var notInName = regexp.MustCompile(`\W`)

// equalities returns the two sides of each =, both ways round. A side is a name or a call, with its casts.
func equalities(terms []term) (pairs [][2][]term) {
	for at, t := range terms {
		if !t.is("=") || at == 0 {
			continue
		}
		endsSide := func(i int) bool {
			isEdge := isEdgeOfCondition(terms, i) || terms[i].is("not", "as", "from", "else", "end")
			return terms[i].depth < t.depth || terms[i].depth == t.depth && isEdge
		}
		start, end := at, at+1
		for start > 0 && !endsSide(start-1) {
			start--
		}
		for end < len(terms) && !endsSide(end) {
			end++
		}
		left, right := terms[start:at], terms[at+1:end]
		pairs = append(pairs, [2][]term{left, right}, [2][]term{right, left})
	}
	return pairs
}

// splitQualifier splits u.login into u and login.
func splitQualifier(name string) (qualifier, bare string) {
	if at := strings.LastIndex(name, "."); at >= 0 {
		return name[:at], name[at+1:]
	}
	return "", name
}

func unquote(name string) string { return strings.Trim(name, "\"`[]") }
