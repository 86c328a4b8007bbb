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

const (
	// maxLenientRows leaves room for the rows whose number is 0, which every word equals.
	maxLenientRows = maxRows
	// nonsense, after a text, changes that text but not the number that MySQL takes it for.
	nonsense = "#?#"
)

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
	twin.Name += nonsense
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

// strictRows returns the rows that are found without taking a word for a number: by the whole query, or by one of its
// operands alone. It settles the doubt about a query that cuts the name, and the nonsense with it, before comparing.
// So here the nonsense is added to each finished operand. The server's warnings cannot tell, because MySQL gives none
// for a bound value.
func (b *Backend) strictRows(ctx context.Context, login contract.Login) (strict table, err error) {
	terms := b.engine.syntax.terms(b.config.UserQuery)
	operands := loginOperands(terms)
	choices := [][]span{operands}
	if len(operands) > 1 {
		choices = slices.AppendSeq(choices, slices.Chunk(operands, 1))
	}
	var requests []request
	for _, chosen := range choices {
		for _, rewrite := range []func(string) string{func(operand string) string { return operand }, withNonsense} {
			query := rewriteOperands(terms, operands, chosen, rewrite)
			compiled, err := b.engine.syntax.compile(query, anyParameter)
			if err != nil {
				return table{}, err
			}
			compiled.key = b.statements.user.key
			requests = append(requests, b.request(compiled, arguments{login: login}, maxLenientRows))
		}
	}
	answers, err := b.queryAll(ctx, requests...)
	if err != nil {
		return table{}, err
	}
	strict.columns = answers[0].columns
	for pair := range slices.Chunk(answers, 2) {
		strict.rows = append(strict.rows, slices.DeleteFunc(pair[0].rows, pair[1].hasCodeOf)...)
	}
	return strict, nil
}

// withNonsense returns an operand that equals a stored value only if MySQL takes a word for a number.
// An operand that is a proper number becomes NULL, which equals nothing.
func withNonsense(operand string) string {
	return "IF(CONVERT(" + operand + " USING ascii) REGEXP '^-?[0-9]+([.][0-9]+)?$', NULL, " +
		"CONCAT(" + operand + ", '" + nonsense + "'))"
}

// rewriteOperands returns the query with the chosen operands rewritten, and NULL for the name in the others.
func rewriteOperands(terms []term, operands, chosen []span, rewrite func(string) string) string {
	terms = slices.Clone(terms)
	for _, operand := range operands {
		own := terms[operand.start:operand.end]
		if slices.Contains(chosen, operand) {
			rewritten := term{text: rewrite(join(own)), space: " "}
			clear(own)
			own[0] = rewritten
			continue
		}
		for i := range own {
			if own[i].is(":" + parameterLogin) {
				own[i].text = " NULL"
			}
		}
	}
	return join(terms)
}

// numberMakers are the functions that turn a text into a number by its leading digits.
var numberMakers = []string{
	"cast", "convert", "abs", "round", "floor", "ceil", "ceiling", "truncate", "mod", "conv", "format",
}

// loginOperands finds each :login together with the calls around it, as in lower(trim(:login)).
func loginOperands(terms []term) (operands []span) {
	for at := 0; at < len(terms); at++ {
		if !terms[at].is(":" + parameterLogin) {
			continue
		}
		operand := span{at, at + 1}
		for {
			call, isInCall := callAround(terms, operand)
			if !isInCall || terms[call.start].is(numberMakers...) {
				break
			}
			operand = call
		}
		// A call may hold an earlier :login that stood in a numberMaker.
		operands = slices.DeleteFunc(operands, func(earlier span) bool { return earlier.start >= operand.start })
		operands, at = append(operands, operand), operand.end-1
	}
	return operands
}

func (t table) hasCodeOf(row []cell) bool {
	at := slices.Index(t.columns, columnCode)
	return at >= 0 && at < len(row) &&
		slices.ContainsFunc(t.rows, func(own []cell) bool { return own[at].text == row[at].text })
}
