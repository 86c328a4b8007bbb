package sql

import (
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/names"
)

// findUser returns the one row, or else a refusal or an error. It tries each spelling of the name, and puts the one
// that the table has into login, for the queries that follow.
func (b *Backend) findUser(
	ctx context.Context, login *contract.Login,
) (user database.Table, refusal contract.Result, err error) {
	for _, spelling := range names.Spellings(login.Name) {
		login.Name = spelling
		if user, refusal, err = b.findSpelling(ctx, *login); refusal.Status != contract.StatusUnknownUser {
			break
		}
	}
	return user, refusal, err
}

func (b *Backend) findSpelling(ctx context.Context, login contract.Login) (database.Table, contract.Result, error) {
	user, err := b.findRows(ctx, login)
	switch {
	case errors.Is(err, database.ErrTooManyRows):
		return database.Table{}, contract.Refuse(contract.StatusMisconfigured,
			"ambiguous user: user_query returns more than one row"), nil
	case errors.Is(err, errTakenForNumber):
		return database.Table{}, contract.Refuse(contract.StatusUnknownUser, "%v", err), nil
	case err != nil && b.nameDoesNotFit(ctx, login, err):
		return database.Table{}, contract.Refuse(contract.StatusUnknownUser, "the name does not fit its column: %v", err), nil
	case err != nil:
		refusal, err := b.failure(err)
		return database.Table{}, refusal, err
	}
	if err := b.checkColumns(user.Columns); err != nil {
		return database.Table{}, contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
	}
	if len(user.Rows) == 0 {
		return database.Table{}, contract.Refuse(contract.StatusUnknownUser, "user_query returns no row"), nil
	}
	if code := user.First(columnCode); code.LostSpaces() {
		return database.Table{}, contract.Refuse(contract.StatusMisconfigured, "the code %q ends in a space, "+
			"without which it could be someone else's; trim it in the query if that is only padding", code.Text), nil
	}
	if backends.Tracing(ctx) { // Name the columns without their values: any of them could be a secret.
		backends.Trace(ctx, "row", "code %q, with the columns %s",
			user.First(columnCode).Text, strings.Join(user.Columns, ", "))
	}
	audit.Found(ctx, user.First(columnName).Text, user.First(columnCode).Text)
	return user, contract.Result{}, nil
}

// nameDoesNotFit reports whether the typed name alone failed the query, as letters do against a column of numbers.
// The same errors can come from the user's own row, and then the next backend must not be asked.
func (b *Backend) nameDoesNotFit(ctx context.Context, login contract.Login, err error) bool {
	if b.db.FaultOf(err) != database.FaultInput {
		return false
	}
	try := func(compiled sqltext.Statement, name string) error {
		login.Name = name
		_, err := b.db.Query(ctx, compiled, database.Arguments{Login: login}, database.MaxRows)
		return err
	}
	switch typed := login.Name; b.config.Driver {
	case MySQL: // Its errors about character sets depend on no row, so a harmless name tells.
		return database.IsCharacterSetError(err) && try(b.user, "0") == nil
	case PostgreSQL: // A plan reads the values, and no row.
		plan := sqltext.Statement{Text: "EXPLAIN " + b.user.Text, Parameters: b.user.Parameters}
		return b.db.FaultOf(try(plan, typed)) == database.FaultInput && try(plan, "") == nil
	default:
		return false
	}
}

// MySQL compares a text with a number by its leading digits, so that 7eleven equals 7 and ana equals 0.

var (
	digitsAlone    = regexp.MustCompile(`^\d+$`)
	textComparison = regexp.MustCompile(`(?i)\blower\((\w+\([\w.]+\)|[\w.]+)\)\s*=\s*lower\(:login\)`)
)

func (b *Backend) mayCompareLeniently() bool {
	query := b.config.UserQuery
	uses := strings.Count(strings.ToLower(query), ":"+sqltext.Login)
	return b.config.Driver == MySQL && len(textComparison.FindAllString(query, -1)) != uses
}

// findRows runs the user's query. Where the name may be taken for a number, a twin runs beside it: the name with
// nonsense after it. Rows that both find are in doubt. There may be many, since every word equals the number 0.
func (b *Backend) findRows(ctx context.Context, login contract.Login) (database.Table, error) {
	if !b.isLenient || digitsAlone.MatchString(login.Name) {
		return b.db.Query(ctx, b.user, database.Arguments{Login: login}, 1)
	}
	twin := login
	twin.Name += sqltext.Nonsense
	var beside sync.WaitGroup
	var twins database.Table
	var twinErr error
	beside.Go(func() { twins, twinErr = b.db.Query(ctx, b.user, database.Arguments{Login: twin}, database.MaxRows) })
	found, err := b.db.Query(ctx, b.user, database.Arguments{Login: login}, database.MaxRows)
	if beside.Wait(); err != nil || len(found.Rows) == 0 {
		return found, err
	}
	if twinErr != nil && b.db.FaultOf(twinErr) != database.FaultInput {
		return database.Table{}, twinErr
	}
	if slices.ContainsFunc(found.Rows, hasCodeIn(twins)) {
		strict, err := b.strictRows(ctx, login)
		if err != nil {
			return database.Table{}, err
		}
		found.Rows = slices.DeleteFunc(found.Rows, func(row []database.Cell) bool {
			return hasCodeIn(twins)(row) && !hasCodeIn(strict)(row)
		})
	}
	switch len(found.Rows) {
	case 0:
		return database.Table{}, errTakenForNumber
	case 1:
		return found, nil
	}
	return database.Table{}, database.ErrTooManyRows
}

var errTakenForNumber = errors.New("user_query finds a row only by taking the name for a number")

// strictRows returns the rows that are found without taking a word for a number: by the whole query, or by one of its
// operands alone. It settles the doubt about a query that cuts the name, and the nonsense with it, before comparing.
// So here the nonsense is added to each finished operand. The server's warnings cannot tell, because MySQL gives none
// for a bound value.
func (b *Backend) strictRows(ctx context.Context, login contract.Login) (strict database.Table, err error) {
	var requests []database.Request
	for _, query := range b.db.Syntax.StrictTrials(b.config.UserQuery) {
		compiled, err := b.db.Syntax.Compile(query, sqltext.AnyParameter)
		if err != nil {
			return database.Table{}, err
		}
		compiled.Key = b.user.Key
		requests = append(requests, b.db.Request(compiled, database.Arguments{Login: login}, database.MaxRows))
	}
	answers, err := b.db.QueryAll(ctx, requests...)
	if err != nil {
		return database.Table{}, err
	}
	strict.Columns = answers[0].Columns
	for pair := range slices.Chunk(answers, 2) {
		strict.Rows = append(strict.Rows, slices.DeleteFunc(pair[0].Rows, hasCodeIn(pair[1]))...)
	}
	return strict, nil
}

// hasCodeIn returns a test of whether a row has the same code as one of the table's rows.
func hasCodeIn(t database.Table) func(row []database.Cell) bool {
	at := slices.Index(t.Columns, columnCode)
	return func(row []database.Cell) bool {
		return at >= 0 && at < len(row) &&
			slices.ContainsFunc(t.Rows, func(own []database.Cell) bool { return own[at].Text == row[at].Text })
	}
}
