package sql

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const sampledRows = 100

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
func Tables(ctx context.Context, driver Driver, dsn string) (tables []string, err error) {
	found, err := survey(ctx, driver, dsn, tableLists[driver])
	for _, row := range found.rows {
		if len(row) != 2 {
			continue
		}
		name := quoteName(driver, row[1].text)
		if schema := row[0].text; schema != "" {
			name = quoteName(driver, schema) + "." + name
		}
		tables = append(tables, name)
	}
	slices.Sort(tables)
	return tables, err
}

// Columns reads the first 100 rows of a table, whose name is SQL as [Tables] gives it.
func Columns(ctx context.Context, driver Driver, dsn, table string) (columns []Column, err error) {
	count := strconv.Itoa(sampledRows)
	query := "SELECT * FROM " + table + " LIMIT " + count
	switch driver {
	case SQLServer:
		query = "SELECT TOP " + count + " * FROM " + table
	case Oracle:
		query = "SELECT * FROM " + table + " WHERE ROWNUM <= " + count
	default:
	}
	found, err := survey(ctx, driver, dsn, query)
	for i, name := range found.spelled {
		column := Column{Name: quoteName(driver, name)}
		for _, row := range found.rows {
			column.Values = append(column.Values, row[i].bytes())
		}
		columns = append(columns, column)
	}
	return columns, err
}

// survey runs one query on a connection of its own. Its error ends with a line that says how to fix it.
func survey(ctx context.Context, driver Driver, dsn, query string) (table, error) {
	b, err := New(Config{Driver: driver, DSN: dsn, UserQuery: "SELECT :login"})
	if err != nil {
		return table{}, err
	}
	defer b.Close()
	compiled, err := b.engine.syntax.compile(query, []string{parameterLogin})
	if err != nil {
		return table{}, err
	}
	found, err := b.query(ctx, compiled, arguments{}, maxRows)
	if err != nil && !errors.Is(err, errTooManyRows) {
		return table{}, fmt.Errorf("%w\nfix: %s", err, b.queryStep(ctx, "", query, err).Hint)
	}
	return found, nil
}

var (
	plainName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	// reserved are the words of SQL that tables of users are likely to have as names.
	reserved = []string{"user", "key", "group", "order", "level", "uid", "default", "desc", "table", "check", "access"}
)

func quoteName(driver Driver, name string) string {
	isFolded := driver == PostgreSQL && name != strings.ToLower(name) || driver == Oracle && name != strings.ToUpper(name)
	isWord := slices.Contains(reserved, strings.ToLower(name)) || slices.Contains(writes, strings.ToLower(name))
	switch {
	case plainName.MatchString(name) && !isFolded && !isWord:
		return name
	case driver == MySQL:
		return "`" + strings.ReplaceAll(name, "`", "``") + "`"
	case driver == SQLServer:
		return "[" + strings.ReplaceAll(name, "]", "]]") + "]"
	}
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}
