package sql

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

// Driver names a database engine.
type Driver string

// The engines.
const (
	SQLite     Driver = "sqlite"
	PostgreSQL Driver = "postgres"
	MySQL      Driver = "mysql" // and MariaDB
	SQLServer  Driver = "sqlserver"
	Oracle     Driver = "oracle"
)

// Drivers lists every engine.
func Drivers() []Driver { return []Driver{SQLite, PostgreSQL, MySQL, SQLServer, Oracle} }

// Config describes a table of users.
//
// Queries take named parameters: :login, :param_ID for the custom parameter ID,
// and, outside UserQuery, :code. A parameter that was not sent is NULL.
type Config struct {
	Driver Driver
	DSN    string
	// UserQuery returns at most one row. It needs the columns code and
	// password_hash; name, active, first_name, last_name, email and salt are optional.
	// So is email_is_shared: unless it says no, the email is left out.
	UserQuery string
	// ActiveValues, if set, are the values of the column active that let a user in, in any letter case.
	// Without them, that column must say yes or no.
	ActiveValues []string
	// RolesQuery returns a group in the first column of each row.
	RolesQuery       string
	AttributeQueries []AttributeQuery
	Password         password.Scheme
	// DatabaseChecksPassword passes :password to UserQuery, which returns password_ok in place of password_hash.
	DatabaseChecksPassword bool
	Mapping                backends.Mapping
	// Throttle may be nil.
	Throttle *backends.Throttle
	// Timeout bounds each query, with the wait for a connection. Zero means 5 s.
	Timeout time.Duration
	// MaxConnections is 8 when zero.
	MaxConnections int
}

// AttributeQuery fills a multi-valued attribute. Each row is a value, or an id and a value.
type AttributeQuery struct {
	ID    string
	Query string
}

// The columns of UserQuery that have a meaning.
const (
	columnCode            = "code"
	columnName            = "name"
	columnHash            = "password_hash"
	columnSalt            = "salt"
	columnPasswordOK      = "password_ok"
	columnActive          = "active"
	columnFirstName       = "first_name"
	columnLastName        = "last_name"
	columnEmail           = "email"
	columnEmailIsShared   = "email_is_shared"
	columnPasswordChanged = "password_changed"
)

// Validate reports every mistake that shows without a connection.
func (c Config) Validate() error {
	_, err := c.compile()
	return err
}

// compile returns the user query, then the roles query if there is one, and then the attribute queries.
func (c Config) compile() ([]sqltext.Statement, error) {
	engine, known := database.Engines[string(c.Driver)]
	if !known {
		return nil, fmt.Errorf("driver: %q is not one of %v", c.Driver, Drivers())
	}
	problems := []error{c.Mapping.Validate()}
	fail := func(format string, args ...any) { problems = append(problems, fmt.Errorf(format, args...)) }
	build := func(key, query string, allowed ...string) sqltext.Statement {
		compiled, err := engine.Syntax.Compile(query, allowed)
		if err != nil {
			fail("%s: %w", key, err)
		} else if !slices.Contains(compiled.Parameters, sqltext.Login) &&
			!slices.Contains(compiled.Parameters, sqltext.Code) {
			fail("%s: it must use :%s, or it would give every user the same rows", key, allowed[0])
		}
		compiled.Key = key
		return compiled
	}
	if err := c.Password.Validate(); err != nil {
		fail("password: %w", err)
	}
	checkDSN := secrets.CheckDSN
	if c.Driver == SQLite {
		checkDSN = secrets.CheckFileDSN
	}
	if c.DSN == "" {
		fail("dsn: it is missing; it looks like %s", engine.ExampleDSN)
	} else if err := checkDSN(c.DSN); err != nil {
		fail("dsn: %w", err)
	}
	var compiled []sqltext.Statement
	if c.DatabaseChecksPassword {
		compiled = append(compiled, build("user_query", c.UserQuery, sqltext.Login, sqltext.Password))
		if !slices.Contains(compiled[0].Parameters, sqltext.Password) ||
			!strings.Contains(strings.ToLower(c.UserQuery), columnPasswordOK) {
			fail("user_query: compare :password in the select list and call the result password_ok; in WHERE, " +
				"a wrong password would look like an unknown user")
		}
	} else {
		compiled = append(compiled, build("user_query", c.UserQuery, sqltext.Login))
	}
	if c.RolesQuery != "" {
		compiled = append(compiled, build("roles_query", c.RolesQuery, sqltext.Code, sqltext.Login))
	} else if len(c.Mapping.Roles) > 0 || c.Mapping.RequiredGroup != "" {
		fail("roles_query: it is needed for roles and required_group")
	}
	for _, attribute := range c.AttributeQueries {
		compiled = append(compiled, build("attribute_queries: "+attribute.ID, attribute.Query, sqltext.Code, sqltext.Login))
		asAttribute := backends.AttributeMapping{ID: attribute.ID, Value: backends.Value{Constant: attribute.ID}}
		problems = append(problems, backends.Mapping{Attributes: []backends.AttributeMapping{asAttribute}}.Validate())
	}
	for _, field := range c.Mapping.Fields() {
		if strings.EqualFold(field, columnHash) || strings.EqualFold(field, columnSalt) {
			fail("the column %s must not be sent to GAM", field)
		}
	}
	return compiled, errors.Join(problems...)
}

// neededColumns lists what UserQuery must return.
func (c Config) neededColumns() []string {
	needed := []string{columnCode, columnHash}
	if c.DatabaseChecksPassword {
		needed[1] = columnPasswordOK
	}
	if c.Password.NeedsSalt() {
		needed = append(needed, columnSalt)
	}
	if len(c.ActiveValues) > 0 {
		needed = append(needed, columnActive)
	}
	return append(needed, c.Mapping.Fields()...)
}
