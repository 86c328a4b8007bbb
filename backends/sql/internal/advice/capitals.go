package advice

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/gamlimit"
)

const madeUpName = "Ana"

// typeWithoutCase matches the engines' names for numbers and UUIDs.
var typeWithoutCase = regexp.MustCompile(
	`^(UNSIGNED )?((TINY|SMALL|MEDIUM|BIG)?INT|NUM|DEC|FLOAT|DOUBLE|REAL|UUID|UNIQ)`,
)

// CheckCapitals asks the engine whether a query finds a stored name with capitals, since GAM sends
// every name in lower case. Only the engine knows what its collations, types and functions do.
func (a Adviser) CheckCapitals(ctx context.Context, key, query string) backends.Step {
	step := backends.Step{Name: "capitals"}
	step.Detail = "not tried, since " + key + " uses :login in an unusual way; log in as someone whose name has them"
	for _, compared := range a.DB.Syntax.Comparisons(query) {
		trial := a.newCaseTrial(ctx, compared)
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
	sqltext.Comparison
	db      *database.Pool
	columns []storedColumn
}

type storedColumn struct{ name, columnType string }

func (a Adviser) newCaseTrial(ctx context.Context, compared sqltext.Comparison) caseTrial {
	trial := caseTrial{Comparison: compared, db: a.DB}
	for _, t := range compared.Condition {
		if !t.MayBeColumn || trial.place(t.Text) >= 0 {
			continue
		}
		empty, err := trial.run(ctx, "SELECT "+t.Text+" FROM "+trial.From+" WHERE 1 = 0", database.Arguments{})
		if err == nil && len(empty.Types) == 1 {
			trial.columns = append(trial.columns, storedColumn{t.Text, empty.Types[0]})
		}
	}
	return trial
}

func (c caseTrial) place(name string) int {
	return slices.IndexFunc(c.columns, func(column storedColumn) bool { return strings.EqualFold(column.name, name) })
}

func (c caseTrial) run(ctx context.Context, query string, given database.Arguments) (database.Table, error) {
	return c.db.QueryText(ctx, c.With+" "+query, given)
}

// missedName returns a name that would not be found in this column, a stored one if it can.
func (c caseTrial) missedName(ctx context.Context, column storedColumn) (missed string, tried bool) {
	if typeWithoutCase.MatchString(column.columnType) {
		return "", true
	}
	stored, err := c.run(ctx, "SELECT "+column.name+" FROM "+c.From, database.Arguments{})
	for _, name := range oneOfEachSpelling(stored) {
		if isMissed, _ := c.misses(ctx, column, name); isMissed {
			return name, true
		}
	}
	// A query that changes the case of :login alone counts on how names are stored, and they have borne that out.
	sawEveryName := err == nil && len(stored.Rows) > 0
	countsOnStoredCase := sawEveryName && sqltext.ContainsWord(c.Condition, "lower", "upper", "lcase", "ucase")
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
	condition := slices.Clone(c.Condition)
	for i, t := range condition {
		if place := c.place(t.Text); t.MayBeColumn && place >= 0 {
			condition[i].Text = " " + storedAlias(place) + " "
		}
	}
	query := "SELECT 1 FROM (" + c.madeUpRow(column) + ") made_up WHERE " + sqltext.Join(condition)
	given := database.Arguments{Login: contract.Login{Name: login}, Code: database.Cell{Text: stored, Native: stored}}
	found, err := c.run(ctx, query, given)
	return len(found.Rows) > 0, err
}

func storedAlias(place int) string { return "stored_" + strconv.Itoa(place) }

// madeUpRow returns a query for one row, which has :code in this column and NULL in the others.
func (c caseTrial) madeUpRow(column storedColumn) string {
	var model, row []string
	for i, each := range c.columns {
		value := "NULL"
		if each == column {
			value = ":" + sqltext.Code
		}
		if c.db.Driver == database.MySQL { // In a UNION, MySQL 8 does not convert a value to the column's character set.
			each.name = "COALESCE(MAX(" + each.name + "), " + value + ")"
		}
		model, row = append(model, each.name+" AS "+storedAlias(i)), append(row, value)
	}
	query := "SELECT " + strings.Join(model, ", ") + " FROM " + c.From + " WHERE 1 = 0"
	if c.db.Driver == database.MySQL {
		return query
	}
	return query + " UNION ALL " + c.db.SelectValues(strings.Join(row, ", "))
}

// oneOfEachSpelling keeps the trial short: names with the same kinds of letter fare alike.
func oneOfEachSpelling(stored database.Table) []string {
	type spelling struct{ capitals, small, foreignCapitals, foreign bool }
	seen := map[spelling]bool{}
	var names []string
	for _, row := range stored.Rows {
		name := strings.TrimSpace(row[0].Text)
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

// StoredNames reads the columns that a query compares with :login, and says whether it can find no other name.
func (a Adviser) StoredNames(ctx context.Context, query string) (names []string, areAll bool, err error) {
	comparisons := a.DB.Syntax.Comparisons(query)
	areAll = len(comparisons) > 0
	for _, compared := range comparisons {
		trial := a.newCaseTrial(ctx, compared)
		areAll = areAll && trial.comparesPlainly()
		for _, column := range trial.columns {
			stored, err := trial.run(ctx, "SELECT "+column.name+" FROM "+trial.From, database.Arguments{})
			if err != nil && !errors.Is(err, database.ErrTooManyRows) && a.DB.FaultOf(err) == database.FaultOutage {
				return nil, false, err
			}
			areAll = areAll && err == nil
			for _, row := range stored.Rows {
				if name := strings.TrimSpace(row[0].Text); name != "" {
					names = append(names, name)
				}
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names), areAll, nil
}

// comparesPlainly reports that what people type is what the columns hold, but for letter case and padding.
func (c caseTrial) comparesPlainly() bool {
	return len(c.columns) > 0 && !slices.ContainsFunc(c.Condition, func(t sqltext.Term) bool {
		t.Text = strings.TrimSpace(t.Text)
		isPlain := t.Is(":"+sqltext.Login, "=", "in", "or", "and", "(", ")", ",", "lower", "upper", "trim", "ltrim", "rtrim")
		return !isPlain && c.place(t.Text) < 0
	})
}
