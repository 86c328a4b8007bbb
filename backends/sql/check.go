package sql

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/sql/internal/advice"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/contract"
)

// Ping reports whether a login could be looked up now.
func (b *Backend) Ping(ctx context.Context) error {
	user, err := b.db.Query(ctx, b.user, database.Arguments{}, database.MaxRows)
	if err != nil {
		return err
	}
	return b.checkColumns(user.Columns)
}

// Check connects and runs every query with NULL parameters. It warns of a query that would miss
// a name with capitals, since GAM sends names in lower case, and of a query that reads a whole large table.
func (b *Backend) Check(ctx context.Context) []backends.Step {
	a := advice.Adviser{DB: b.db}
	steps := a.CheckConnection(ctx)
	if steps[0].Err != nil {
		return steps
	}
	user, err := b.db.QueryText(ctx, b.config.UserQuery, database.Arguments{})
	if err == nil && len(user.Rows) > 0 {
		err = fmt.Errorf("%w: %d for no name at all", database.ErrTooManyRows, len(user.Rows))
	}
	steps = append(steps, a.QueryStep(ctx, "user_query", b.config.UserQuery, err))
	if err == nil {
		detail, allActive := strings.Join(user.Columns, ", "), !slices.Contains(user.Columns, columnActive)
		if allActive {
			detail += "; none is called active, so every user that the query finds can log in"
		}
		steps = append(steps, backends.Step{
			Name: "columns", Detail: detail, Unwise: allActive, Err: b.checkColumns(user.Columns),
			Hint: "make the select list fit, with each column once, as in SELECT id AS code, pass AS password_hash",
		}, a.CheckCapitals(ctx, "user_query", b.config.UserQuery))
		steps = append(steps, a.CheckIndexes(ctx, "user_query", b.config.UserQuery)...)
	}
	checkDetail := func(name, key, query string) {
		_, err := b.db.QueryText(ctx, query, database.Arguments{})
		steps = append(steps, a.QueryStep(ctx, name, query, err))
		if step := a.CheckCapitals(ctx, key, query); step.Unwise {
			steps = append(steps, step)
		}
		steps = append(steps, a.CheckIndexes(ctx, key, query)...)
	}
	if b.config.RolesQuery != "" {
		checkDetail("roles_query", "roles_query", b.config.RolesQuery)
	}
	for _, attribute := range b.config.AttributeQueries {
		checkDetail("attribute "+attribute.ID, "the query of "+attribute.ID, attribute.Query)
	}
	return steps
}

// Preview tells how a login under this name would end if its password were right. It is for diagnosis: it looks at
// no password, so its answer must let nobody in.
//
// Deprecated: It serves gambridge's own commands. To look a person up without a password, use [Backend.Recheck].
func (b *Backend) Preview(ctx context.Context, login contract.Login) (contract.Result, error) {
	user, refusal, err := b.findUser(ctx, &login)
	if len(user.Rows) == 0 {
		return refusal, err
	}
	if b.config.DatabaseChecksPassword {
		backends.Trace(ctx, "password", "checked by the database")
		if refusal, refused := passesWithoutPassword(user); refused {
			return refusal, nil
		}
		return b.admit(ctx, login, user)
	}
	form, err := b.config.Password.Form(user.First(columnHash).Bytes(), user.First(columnSalt).Bytes())
	switch {
	case err != nil:
		return contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
	case form == "":
		return contract.Refuse(contract.StatusWrongPassword, "the row holds a mark for no password"), nil
	}
	backends.Trace(ctx, "password", "stored as %s", form)
	return b.admit(ctx, login, user)
}

// Names returns stored login names to [Backend.Preview], and whether nobody could log in under any other.
// It finds none if the query uses :login in an unusual way.
//
// Deprecated: It serves gambridge's own commands.
func (b *Backend) Names(ctx context.Context) (names []string, areAll bool, err error) {
	names, areAll, err = advice.Adviser{DB: b.db}.StoredNames(ctx, b.config.UserQuery)
	isCustom := func(parameter string) bool { return strings.HasPrefix(parameter, sqltext.CustomPrefix) }
	return names, areAll && !slices.ContainsFunc(b.user.Parameters, isCustom), err
}

// Column is one of a table, with the values of its first rows.
type Column struct {
	// Name is as a query must write it, in quotes if it needs them.
	Name   string
	Values [][]byte
}

var tableLists = map[Driver]string{
	SQLite: "SELECT '', name FROM sqlite_master WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite%'",
	PostgreSQL: "SELECT CASE WHEN table_schema = current_schema() THEN '' ELSE table_schema END, table_name " +
		"FROM information_schema.tables WHERE table_schema NOT IN ('pg_catalog', 'information_schema')",
	MySQL: "SELECT '', table_name FROM information_schema.tables WHERE table_schema = database()",
	SQLServer: "SELECT CASE WHEN TABLE_SCHEMA = schema_name() THEN '' ELSE TABLE_SCHEMA END, " +
		"TABLE_NAME FROM INFORMATION_SCHEMA.TABLES",
	Oracle: "SELECT '', table_name FROM user_catalog WHERE table_type <> 'SEQUENCE'",
}

// Tables lists those that a DSN's user can see, as a query must write them. It helps to write a first [Config].
//
// Deprecated: It serves the command gambridge init.
func Tables(ctx context.Context, driver Driver, dsn string) (tables []string, err error) {
	found, err := survey(ctx, driver, dsn, tableLists[driver])
	for _, row := range found.Rows {
		if len(row) != 2 {
			continue
		}
		name := database.QuoteName(string(driver), row[1].Text)
		if schema := row[0].Text; schema != "" {
			name = database.QuoteName(string(driver), schema) + "." + name
		}
		tables = append(tables, name)
	}
	slices.Sort(tables)
	return tables, err
}

// Columns reads the first 100 rows of a table, whose name is SQL as [Tables] gives it.
//
// Deprecated: It serves the command gambridge init.
func Columns(ctx context.Context, driver Driver, dsn, table string) (columns []Column, err error) {
	const count = "100"
	query := "SELECT * FROM " + table + " LIMIT " + count
	switch driver {
	case SQLServer:
		query = "SELECT TOP " + count + " * FROM " + table
	case Oracle:
		query = "SELECT * FROM " + table + " WHERE ROWNUM <= " + count
	}
	found, err := survey(ctx, driver, dsn, query)
	for i, name := range found.Spelled {
		column := Column{Name: database.QuoteName(string(driver), name)}
		for _, row := range found.Rows {
			column.Values = append(column.Values, row[i].Bytes())
		}
		columns = append(columns, column)
	}
	return columns, err
}

// survey runs one query on a connection of its own. Its error ends with a line that says how to fix it.
func survey(ctx context.Context, driver Driver, dsn, query string) (database.Table, error) {
	b, err := New(Config{Driver: driver, DSN: dsn, UserQuery: "SELECT :login"})
	if err != nil {
		return database.Table{}, err
	}
	defer b.Close()
	compiled, err := b.db.Syntax.Compile(query, []string{sqltext.Login})
	if err != nil {
		return database.Table{}, err
	}
	found, err := b.db.Query(ctx, compiled, database.Arguments{}, database.MaxRows)
	if err != nil && !errors.Is(err, database.ErrTooManyRows) {
		return database.Table{}, fmt.Errorf("%w\nfix: %s", err, advice.Adviser{DB: b.db}.QueryStep(ctx, "", query, err).Hint)
	}
	return found, nil
}
