package sql

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
)

const madeUpName = "Ana"

// typeWithoutCase matches the engines' names for numbers and UUIDs.
var typeWithoutCase = regexp.MustCompile(
	`^(UNSIGNED )?((TINY|SMALL|MEDIUM|BIG)?INT|NUM|DEC|FLOAT|DOUBLE|REAL|UUID|UNIQ)`,
)

// checkCapitals asks the engine whether a query finds a stored name with capitals, since GAM sends
// every name in lower case. Only the engine knows what its collations, types and functions do.
func (b *Backend) checkCapitals(ctx context.Context, key, query string) backends.Step {
	step := backends.Step{Name: "capitals"}
	step.Detail = "not tried, since " + key + " uses :login in an unusual way; log in as someone whose name has them"
	for _, compared := range b.engine.syntax.comparisons(query) {
		trial := b.newCaseTrial(ctx, compared)
		for _, column := range trial.columns {
			missed, tried := trial.missedName(ctx, column)
			if tried {
				step.Detail = key + " finds the stored names when GAM sends them in lower case"
			}
			if missed != "" {
				step.Detail, step.Unwise = capitalsWarning(key, column.name, missed), true
				return step
			}
		}
	}
	return step
}

func capitalsWarning(key, column, missed string) string {
	fix := "write lower(" + column + ") = lower(:login)"
	if strings.ContainsFunc(missed, isForeignCapital) {
		fix += ", or store such names in lower case if this database's lower() knows only A to Z"
	}
	return fmt.Sprintf("GAM sends the login in lower case, so %s would miss a name in %s, such as %q; %s",
		key, column, missed, fix)
}

// caseTrial runs a comparison on a made-up row that has the types and collations of the real columns.
type caseTrial struct {
	comparison
	backend *Backend
	columns []storedColumn
}

type storedColumn struct {
	name, columnType string
}

func (b *Backend) newCaseTrial(ctx context.Context, compared comparison) caseTrial {
	trial := caseTrial{comparison: compared, backend: b}
	for _, t := range compared.condition {
		if !t.mayBeColumn || trial.place(t.text) >= 0 {
			continue
		}
		empty, err := trial.run(ctx, "SELECT "+t.text+" FROM "+trial.from+" WHERE 1 = 0", arguments{})
		if err == nil && len(empty.types) == 1 {
			trial.columns = append(trial.columns, storedColumn{t.text, empty.types[0]})
		}
	}
	return trial
}

func (c caseTrial) place(name string) int {
	return slices.IndexFunc(c.columns, func(column storedColumn) bool { return strings.EqualFold(column.name, name) })
}

func (c caseTrial) run(ctx context.Context, query string, given arguments) (table, error) {
	compiled, err := c.backend.engine.syntax.compile(c.with+" "+query, anyParameter)
	if err != nil {
		return table{}, err
	}
	return c.backend.query(ctx, compiled, given, maxRows)
}

// missedName returns a name that would not be found in this column, a stored one if it can.
func (c caseTrial) missedName(ctx context.Context, column storedColumn) (missed string, tried bool) {
	if typeWithoutCase.MatchString(column.columnType) {
		return "", true
	}
	stored, err := c.run(ctx, "SELECT "+column.name+" FROM "+c.from, arguments{})
	for _, name := range oneOfEachSpelling(stored) {
		if isMissed, _ := c.misses(ctx, column, name); isMissed {
			return name, true
		}
	}
	// A query that changes the case of :login alone counts on how names are stored, and they have borne that out.
	sawEveryName := err == nil && len(stored.rows) > 0
	countsOnStoredCase := sawEveryName && containsWord(c.condition, "lower", "upper", "lcase", "ucase")
	isMissed, tried := c.misses(ctx, column, madeUpName)
	if isMissed && !countsOnStoredCase {
		return madeUpName, true
	}
	return "", tried
}

// misses reports whether letter case alone keeps a stored name from being found.
func (c caseTrial) misses(ctx context.Context, column storedColumn, name string) (isMissed, tried bool) {
	sent, upper := gamlimit.AsSent(name), strings.ToUpper(name)
	// Only the first is the real case. If another is found, the trial itself is sound.
	for i, try := range []struct{ stored, login string }{{name, sent}, {sent, sent}, {upper, upper}} {
		found, err := c.finds(ctx, column, try.stored, try.login)
		if err != nil {
			return false, false
		}
		if found {
			return i > 0, true
		}
	}
	return false, false
}

func (c caseTrial) finds(ctx context.Context, column storedColumn, stored, login string) (bool, error) {
	condition := slices.Clone(c.condition)
	for i, t := range condition {
		if place := c.place(t.text); t.mayBeColumn && place >= 0 {
			condition[i].text = " " + storedAlias(place) + " "
		}
	}
	query := "SELECT 1 FROM (" + c.madeUpRow(column) + ") made_up WHERE " + join(condition)
	given := arguments{login: contract.Login{Name: login}, code: cell{text: stored, native: stored}}
	found, err := c.run(ctx, query, given)
	return len(found.rows) > 0, err
}

func storedAlias(place int) string { return "stored_" + strconv.Itoa(place) }

// madeUpRow returns a query for one row, which has :code in this column and NULL in the others.
func (c caseTrial) madeUpRow(column storedColumn) string {
	var model, row []string
	for i, each := range c.columns {
		value := "NULL"
		if each == column {
			value = ":" + parameterCode
		}
		if c.backend.config.Driver == MySQL { // In a UNION, MySQL 8 does not convert a value to the column's character set.
			each.name = "COALESCE(MAX(" + each.name + "), " + value + ")"
		}
		model, row = append(model, each.name+" AS "+storedAlias(i)), append(row, value)
	}
	query := "SELECT " + strings.Join(model, ", ") + " FROM " + c.from + " WHERE 1 = 0"
	if c.backend.config.Driver == MySQL {
		return query
	}
	return query + " UNION ALL " + c.backend.selectValues(strings.Join(row, ", "))
}

// oneOfEachSpelling keeps the trial short: names with the same kinds of letter fare alike.
func oneOfEachSpelling(stored table) []string {
	type spelling struct{ capitals, small, foreignCapitals, foreign bool }
	seen := map[spelling]bool{}
	var names []string
	for _, row := range stored.rows {
		name := strings.TrimSpace(row[0].text)
		kind := spelling{
			capitals:        strings.ContainsFunc(name, unicode.IsUpper),
			small:           strings.ContainsFunc(name, unicode.IsLower),
			foreignCapitals: strings.ContainsFunc(name, isForeignCapital),
			foreign:         strings.ContainsFunc(name, func(r rune) bool { return r > unicode.MaxASCII }),
		}
		if name != "" && !seen[kind] {
			seen[kind], names = true, append(names, name)
		}
	}
	return names
}

func isForeignCapital(r rune) bool { return r > unicode.MaxASCII && unicode.IsUpper(r) }
