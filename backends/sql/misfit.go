package sql

import (
	"context"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/gambridge/gambridge/contract"
)

// nameDoesNotFit reports whether the typed name alone failed the query, as letters do against a column of numbers.
// The same errors can come from the user's own row, and then the next backend must not be asked.
func (b *Backend) nameDoesNotFit(ctx context.Context, login contract.Login, err error) bool {
	if b.classify(err) != faultInput {
		return false
	}
	try := func(compiled statement, name string) error {
		login.Name = name
		_, err := b.query(ctx, compiled, arguments{login: login}, maxRows)
		return err
	}
	switch typed := login.Name; b.config.Driver {
	case MySQL: // Its errors about character sets depend on no row, so a harmless name tells.
		return isCharacterSetError(err) && try(b.statements.user, "0") == nil
	case PostgreSQL: // A plan reads the values, and no row.
		plan := statement{text: "EXPLAIN " + b.statements.user.text, parameters: b.statements.user.parameters}
		return b.classify(try(plan, typed)) == faultInput && try(plan, "") == nil
	default:
		return false
	}
}

var (
	digitsAlone   = regexp.MustCompile(`^\d+$`)
	leadingNumber = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?`)
)

// maxLenientRows leaves room for the rows whose number is 0, which every word equals.
const maxLenientRows = 1000

// findRows runs the user's query. MySQL compares a text with a number by its leading digits, so that 7eleven equals 7
// and ana equals 0. Such rows are found out by a twin: a made-up name with the same leading digits.
func (b *Backend) findRows(ctx context.Context, login contract.Login) (table, error) {
	if b.config.Driver != MySQL || digitsAlone.MatchString(login.Name) {
		return b.query(ctx, b.statements.user, arguments{login: login}, 1)
	}
	askTwin := sync.OnceValues(func() (table, error) {
		twin := login
		twin.Name = "0#?#"
		if number := leadingNumber.FindString(login.Name); number != "" {
			twin.Name = number + "#?#"
		}
		return b.query(ctx, b.statements.user, arguments{login: twin}, maxLenientRows)
	})
	if b.needsTwin.Load() {
		go askTwin() //nolint:errcheck // Whoever needs the answer asks for it again.
	}
	found, err := b.query(ctx, b.statements.user, arguments{login: login}, maxLenientRows)
	if err != nil || len(found.rows) == 0 {
		return found, err
	}
	showsName := func(row []cell) bool {
		return slices.ContainsFunc(row, func(c cell) bool { return strings.EqualFold(c.text, login.Name) })
	}
	needsTwin := len(found.rows) > 1 || !showsName(found.rows[0])
	if b.needsTwin.Store(needsTwin); needsTwin {
		lenient, err := askTwin()
		if err != nil && b.classify(err) != faultInput {
			return table{}, err
		}
		found.rows = slices.DeleteFunc(found.rows, func(row []cell) bool { return !showsName(row) && lenient.hasCodeOf(row) })
	}
	if len(found.rows) > 1 {
		return table{}, errTooManyRows
	}
	return found, nil
}

func (t table) hasCodeOf(row []cell) bool {
	at := slices.Index(t.columns, columnCode)
	return at >= 0 && at < len(row) && slices.ContainsFunc(t.rows, func(own []cell) bool { return own[at].text == row[at].text })
}
