package sql

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
)

// Ping reports whether a login could be looked up now.
func (b *Backend) Ping(ctx context.Context) error {
	user, err := b.query(ctx, b.statements.user, arguments{}, maxRows)
	if err != nil {
		return fmt.Errorf("user_query: %w", err)
	}
	return b.checkColumns(user.columns)
}

// Check connects and runs every query with NULL parameters. It warns of a query that would miss
// a name with capitals, since GAM sends names in lower case.
func (b *Backend) Check(ctx context.Context) []backends.Step {
	_, err := b.query(ctx, statement{text: b.selectValues("1")}, arguments{}, 1)
	steps := []backends.Step{b.step("connection", "connected with the driver "+string(b.config.Driver), err)}
	if err != nil {
		return steps
	}
	user, err := b.query(ctx, b.statements.user, arguments{}, maxRows)
	if err == nil && len(user.rows) > 0 {
		err = fmt.Errorf("%w: %d for no name at all", errTooManyRows, len(user.rows))
	}
	steps = append(steps, b.step("user_query", "runs", err))
	if err == nil {
		detail, allActive := strings.Join(user.columns, ", "), !slices.Contains(user.columns, columnActive)
		if allActive {
			detail += "; none is called active, so every user that the query finds can log in"
		}
		steps = append(steps, backends.Step{
			Name: "columns", Detail: detail, Unwise: allActive, Err: b.checkColumns(user.columns),
			Hint: "make the select list fit, with each column once, as in SELECT id AS code, pass AS password_hash",
		}, b.checkCapitals(ctx, "user_query", b.config.UserQuery))
	}
	warnOfCapitals := func(key, query string) {
		if step := b.checkCapitals(ctx, key, query); step.Unwise {
			steps = append(steps, step)
		}
	}
	if b.config.RolesQuery != "" {
		_, err := b.query(ctx, b.statements.roles, arguments{}, maxRows)
		steps = append(steps, b.step("roles_query", "runs", err))
		warnOfCapitals("roles_query", b.config.RolesQuery)
	}
	for i, attribute := range b.config.AttributeQueries {
		_, err := b.query(ctx, b.statements.attributes[i], arguments{}, maxRows)
		steps = append(steps, b.step("attribute "+attribute.ID, "runs", err))
		warnOfCapitals("the query of "+attribute.ID, attribute.Query)
	}
	return steps
}

// selectValues returns a query for one row from no table.
func (b *Backend) selectValues(values string) string {
	if b.config.Driver == Oracle {
		return "SELECT " + values + " FROM dual"
	}
	return "SELECT " + values
}

func (b *Backend) step(name, detail string, err error) backends.Step {
	step := backends.Step{Name: name, Detail: detail, Err: err}
	switch kind := b.classify(err); {
	case err == nil:
	case kind == faultAccount:
		step.Hint = "correct the user, the password or the database name in dsn"
	case kind != faultOutage:
		step.Hint = "check the query's table and column names, its WHERE clause, and that this database user may SELECT from them"
	case b.config.Driver == SQLite:
		step.Hint = "check that " + b.config.DSN + " exists, is a SQLite database, and can be read by this user"
	case strings.Contains(err.Error(), "TLS"):
		step.Hint = cmp.Or(backends.NetworkHint(err), "turn TLS on in the database, or off in dsn")
	default:
		step.Hint = cmp.Or(backends.NetworkHint(err), "check dsn, which looks like "+b.engine.exampleDSN)
	}
	return step
}
