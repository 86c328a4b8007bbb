// Package sql logs people in against an existing table, with the
// administrator's own queries. It never writes.
//
//	backend, err := sql.New(sql.Config{
//		Driver:    sql.PostgreSQL,
//		DSN:       dsn,
//		UserQuery: "SELECT id AS code, pass AS password_hash FROM users WHERE lower(login) = lower(:login)",
//	})
package sql

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

const (
	defaultTimeout        = 5 * time.Second
	defaultMaxConnections = 8
	// maxQueueTime bounds the wait for a turn to check a password.
	maxQueueTime = 25 * time.Second
)

// Backend is a [contract.Authenticator] over a SQL database.
type Backend struct {
	config     Config
	engine     engine
	statements statements
	db         *sql.DB
}

// New checks the configuration. It connects only when first used, so that a server can start during an outage.
func New(config Config) (*Backend, error) {
	compiled, err := config.compile()
	if err != nil {
		return nil, err
	}
	config.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	config.MaxConnections = cmp.Or(config.MaxConnections, defaultMaxConnections)
	engine := engines[config.Driver]
	db, err := engine.open(config.DSN, config.Timeout)
	if err != nil {
		// The driver's own error may quote the DSN with its password.
		return nil, fmt.Errorf("dsn: the driver cannot read it, or a file that it names; it looks like %s", engine.exampleDSN)
	}
	db.SetMaxOpenConns(config.MaxConnections)
	db.SetMaxIdleConns(config.MaxConnections)
	db.SetConnMaxIdleTime(2 * time.Minute)
	db.SetConnMaxLifetime(30 * time.Minute)
	if config.Driver == SQLite {
		db.SetConnMaxLifetime(time.Second) // An open connection goes on reading a file that has been replaced.
	}
	return &Backend{config: config, engine: engine, statements: compiled, db: db}, nil
}

// Close closes the connections.
func (b *Backend) Close() error { return b.db.Close() }

// Pools reports the connections in use.
func (b *Backend) Pools() []backends.PoolStats {
	stats := b.db.Stats()
	return []backends.PoolStats{{Name: "database", InUse: stats.InUse, Idle: stats.Idle, Max: stats.MaxOpenConnections}}
}

// Authenticate finds the user's row, checks the password, and only then looks at whether the user is active.
func (b *Backend) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	if refusal, refused := login.Screen(); refused {
		return refusal, nil
	}
	login.Name = strings.TrimSpace(login.Name)
	user, refusal, err := b.findUser(ctx, login)
	if len(user.rows) == 0 {
		return refusal, err
	}
	queued, cancel := context.WithTimeout(ctx, maxQueueTime)
	defer cancel()
	verdict, err := b.config.Throttle.Attempt(queued, user.first(columnCode).text, func() (contract.Result, error) {
		if b.config.DatabaseChecksPassword {
			return b.askDatabase(queued, login, user)
		}
		return b.verifyHash(queued, login, user)
	})
	if err != nil || verdict.Status != contract.StatusOK {
		return verdict, err
	}
	result, err := b.admit(ctx, login, user)
	result.Notes = append(verdict.Notes, result.Notes...)
	return result, err
}

// findUser returns the one row, or else a refusal or an error.
func (b *Backend) findUser(ctx context.Context, login contract.Login) (table, contract.Result, error) {
	user, err := b.query(ctx, b.statements.user, arguments{login: login}, 1)
	switch {
	case errors.Is(err, errTooManyRows):
		return table{}, contract.Refuse(contract.StatusMisconfigured, "ambiguous user: user_query returns more than one row"), nil
	case err != nil && b.nameDoesNotFit(ctx, login, err):
		return table{}, contract.Refuse(contract.StatusUnknownUser, "the name does not fit its column: %v", err), nil
	case err != nil:
		refusal, err := b.failure("user_query", err)
		return table{}, refusal, err
	}
	if err := b.checkColumns(user.columns); err != nil {
		return table{}, contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
	}
	if len(user.rows) == 0 {
		return table{}, contract.Refuse(contract.StatusUnknownUser, "user_query returns no row"), nil
	}
	if code := user.first(columnCode); code.lostSpaces() {
		return table{}, contract.Refuse(contract.StatusMisconfigured, "the code %q ends in a space, without which it could be someone else's; trim it in the query if that is only padding", code.text), nil
	}
	traceRow(ctx, user)
	return user, contract.Result{}, nil
}

// nameDoesNotFit reports whether the typed name alone failed the query, as letters do against a column of numbers.
// The same errors can come from the user's own row, and then the next backend must not be asked.
func (b *Backend) nameDoesNotFit(ctx context.Context, login contract.Login, err error) bool {
	if b.classify(err) != faultInput {
		return false
	}
	if b.config.Driver == MySQL {
		// Its errors of this kind depend on no row, so a harmless name tells.
		login.Name = "0"
		_, err := b.query(ctx, b.statements.user, arguments{login: login}, maxRows)
		return err == nil
	}
	at := unreadableParameter(err)
	return at >= 1 && at <= len(b.statements.user.parameters) && b.statements.user.parameters[at-1] == parameterLogin
}

// failure makes a refusal of a mistake in the settings, and an error of an outage.
func (b *Backend) failure(key string, err error) (contract.Result, error) {
	if b.classify(err) == faultOutage {
		return contract.Result{}, fmt.Errorf("%s: %w", key, err)
	}
	return contract.Refuse(contract.StatusMisconfigured, "%s: %v", key, err), nil
}

func (b *Backend) checkColumns(columns []string) error {
	needed := b.config.neededColumns()
	for _, name := range needed {
		if !slices.Contains(columns, strings.ToLower(name)) {
			return fmt.Errorf("user_query returns no column %q, only %s", name, strings.Join(columns, ", "))
		}
	}
	if b.config.Password.IsDigest() && b.config.Password.SaltOrder == "" && slices.Contains(columns, columnSalt) {
		return errors.New("user_query returns a salt, but password has no salt_order; set it to salt_first or salt_last")
	}
	for _, name := range append(needed, columnName, columnActive, columnEmail, columnEmailIsShared) {
		if at := slices.Index(columns, strings.ToLower(name)); at >= 0 && slices.Contains(columns[at+1:], columns[at]) {
			return fmt.Errorf("user_query returns the column %q twice", name)
		}
	}
	return nil
}

func (b *Backend) admit(ctx context.Context, login contract.Login, user table) (contract.Result, error) {
	if slices.Contains(user.columns, columnActive) {
		if active, err := backends.ParseBool(user.first(columnActive).text); err != nil {
			return contract.Refuse(contract.StatusMisconfigured, "the column active: %v; compare it in the query, so that it gives 1 or 0", err), nil
		} else if !active {
			return contract.Refuse(contract.StatusInactive, "the column active says no"), nil
		}
	}
	record := backends.Record{
		Code: user.first(columnCode).text, Name: user.first(columnName).text, Email: user.first(columnEmail).text,
		FirstName: user.first(columnFirstName).text, LastName: user.first(columnLastName).text,
		Field: func(name string) []string { return []string{user.first(name).text} },
	}
	given := arguments{login: login, code: *user.first(columnCode)}
	if b.config.RolesQuery != "" {
		groups, err := b.query(ctx, b.statements.roles, given, maxRows)
		if err != nil {
			return b.failure("roles_query", err)
		}
		for _, row := range groups.rows {
			if len(row) > 0 {
				record.Groups = append(record.Groups, backends.Group{Name: row[0].text})
			}
		}
		b.config.Mapping.TraceGroups(ctx, record.Groups)
	}
	for i, attribute := range b.config.AttributeQueries {
		values, err := b.query(ctx, b.statements.attributes[i], given, maxRows)
		if err != nil {
			return b.failure("attribute_queries: "+attribute.ID, err)
		}
		list := contract.Attribute{ID: attribute.ID, IsMultiValue: true, MultiValues: multiValues(values)}
		if len(list.MultiValues) > 0 {
			list.Value = attribute.ID
		}
		record.Attributes = append(record.Attributes, list)
	}
	return withoutSharedEmail(b.config.Mapping.Apply(record, login), user), nil
}

// withoutSharedEmail exists because GAM gives two people with one email the same account.
func withoutSharedEmail(result contract.Result, user table) contract.Result {
	if result.User.Email == "" || !slices.Contains(user.columns, columnEmailIsShared) {
		return result
	}
	objection := "someone else has it too, and GAM would give both one account"
	if isShared, err := backends.ParseBool(user.first(columnEmailIsShared).text); err != nil {
		objection = err.Error() + "; make the column give 1 or 0"
	} else if !isShared {
		return result
	}
	result.User.Email = ""
	result.Notes = append(result.Notes, "the email was left out (email_is_shared): "+objection)
	return result
}

func multiValues(values table) []contract.MultiValue {
	var items []contract.MultiValue
	for _, row := range values.rows {
		item := contract.MultiValue{ID: strconv.Itoa(len(items) + 1)}
		if len(row) == 1 {
			item.Value = row[0].text
		} else if len(row) > 1 {
			item.ID, item.Value = cmp.Or(row[0].text, item.ID), row[1].text
		}
		if item.Value != "" {
			items = append(items, item)
		}
	}
	return items
}

// traceRow names the columns without their values: any of them could be a secret.
func traceRow(ctx context.Context, user table) {
	if backends.Tracing(ctx) {
		backends.Trace(ctx, "row", "code %q, with the columns %s", user.first(columnCode).text, strings.Join(user.columns, ", "))
	}
}
