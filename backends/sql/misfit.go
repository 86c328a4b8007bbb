package sql

import (
	"context"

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
