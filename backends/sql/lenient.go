package sql

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/gambridge/gambridge/contract"
)

// MySQL compares a text with a number by its leading digits, so that 7eleven equals 7 and ana equals 0.

var (
	digitsAlone    = regexp.MustCompile(`^\d+$`)
	textComparison = regexp.MustCompile(`(?i)\blower\((\w+\([\w.]+\)|[\w.]+)\)\s*=\s*lower\(:login\)`)
)

// maxLenientRows leaves room for the rows whose number is 0, which every word equals.
const maxLenientRows = maxRows

// loginPlaces lists the user query's placeholders for the name.
func (b *Backend) loginPlaces() (places []int) {
	for place, name := range b.statements.user.parameters {
		if name == parameterLogin {
			places = append(places, place)
		}
	}
	return places
}

func (b *Backend) mayCompareLeniently() bool {
	query := b.config.UserQuery
	isPlainlyText := len(textComparison.FindAllString(query, -1)) == strings.Count(strings.ToLower(query),
		":"+parameterLogin)
	return b.config.Driver == MySQL && !isPlainlyText
}

// findRows runs the user's query. Where the name may be taken for a number, a twin runs beside it: the name with
// nonsense after it. Rows that both find are in doubt.
func (b *Backend) findRows(ctx context.Context, login contract.Login) (table, error) {
	if !b.isLenient || digitsAlone.MatchString(login.Name) {
		return b.query(ctx, b.statements.user, arguments{login: login}, 1)
	}
	twin := login
	twin.Name += "#?#"
	var beside sync.WaitGroup
	var twins table
	var twinErr error
	beside.Go(func() { twins, twinErr = b.query(ctx, b.statements.user, arguments{login: twin}, maxLenientRows) })
	found, err := b.query(ctx, b.statements.user, arguments{login: login}, maxLenientRows)
	if beside.Wait(); err != nil || len(found.rows) == 0 {
		return found, err
	}
	if twinErr != nil && b.classify(twinErr) != faultInput {
		return table{}, twinErr
	}
	if slices.ContainsFunc(found.rows, twins.hasCodeOf) {
		strict, err := b.strictRows(ctx, login)
		if err != nil {
			return table{}, err
		}
		found.rows = slices.DeleteFunc(found.rows, func(row []cell) bool {
			return twins.hasCodeOf(row) && !strict.hasCodeOf(row)
		})
	}
	switch len(found.rows) {
	case 0:
		return table{}, errTakenForNumber
	case 1:
		return found, nil
	}
	return table{}, errTooManyRows
}

var errTakenForNumber = errors.New("user_query finds a row only by taking the name for a number")

// strictRows returns the rows that are found without the server's warning of a cut number: by the whole query, or by
// one of its uses of the name.
func (b *Backend) strictRows(ctx context.Context, login contract.Login) (strict table, err error) {
	whole, warnings := b.request(b.statements.user, arguments{login: login},
		maxLenientRows), request{text: "SHOW WARNINGS", limit: maxRows}
	// The first pair must warn, or the silence of the others means nothing.
	requests := []request{{text: "SELECT 'x' = 0", limit: 1}, warnings, whole, warnings}
	for _, place := range b.loginPlaces() {
		alone := b.request(b.statements.user, arguments{login: contract.Login{Parameters: login.Parameters}}, maxLenientRows)
		alone.values[place] = whole.values[place]
		requests = append(requests, alone, warnings)
	}
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	answers, err := b.pool.runOnOne(ctx, requests)
	if err != nil {
		return table{}, err
	}
	if strict.columns = answers[2].columns; !warnsOfCutNumber(answers[1]) {
		return strict, nil
	}
	for pair := range slices.Chunk(answers[2:], 2) {
		if !warnsOfCutNumber(pair[1]) {
			strict.rows = append(strict.rows, pair[0].rows...)
		}
	}
	return strict, nil
}

func warnsOfCutNumber(warnings table) bool {
	const truncatedValue = "1292"
	return slices.ContainsFunc(warnings.rows, func(row []cell) bool {
		return len(row) > 1 && row[1].text == truncatedValue
	})
}

func (t table) hasCodeOf(row []cell) bool {
	at := slices.Index(t.columns, columnCode)
	return at >= 0 && at < len(row) &&
		slices.ContainsFunc(t.rows, func(own []cell) bool { return own[at].text == row[at].text })
}
