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
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

// maxQueueTime bounds the wait for a turn to check a password.
const maxQueueTime = 25 * time.Second

// Backend is a [contract.Authenticator] over a SQL database.
type Backend struct {
	config Config
	// user is user_query. details are the roles query, if there is one, and then the attribute queries.
	user    sqltext.Statement
	details []sqltext.Statement
	db      *database.Pool
	// isLenient says that user_query may compare the name with a number. See findRows.
	isLenient bool
}

// New checks the configuration. It connects only when first used, so that a server can start during an outage.
func New(config Config) (*Backend, error) {
	compiled, err := config.compile()
	if err != nil {
		return nil, err
	}
	b := &Backend{config: config, user: compiled[0], details: compiled[1:]}
	b.isLenient = b.mayCompareLeniently()
	settings := database.Config{
		Driver: string(config.Driver), DSN: config.DSN, Timeout: config.Timeout, MaxConnections: config.MaxConnections,
		Statements: compiled, AtOnce: len(b.details),
	}
	if b.isLenient {
		settings.AtOnce = max(settings.AtOnce, 2)
	}
	if b.db, err = database.New(settings, database.Engines[settings.Driver]); err != nil {
		return nil, err
	}
	return b, nil
}

// Close waits for running queries and closes the connections.
func (b *Backend) Close() error {
	b.db.Close()
	return nil
}

// Pools reports the connections in use.
func (b *Backend) Pools() []backends.PoolStats { return []backends.PoolStats{b.db.Stats()} }

// KeepWarm opens the connections that one login needs, in the background, and keeps them alive until Close. Without
// it, that begins with the first login.
func (b *Backend) KeepWarm() { b.db.KeepWarm(0) }

// Authenticate finds the user's row, checks the password, and only then looks at whether the user is active.
func (b *Backend) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	if refusal, refused := login.Screen(); refused {
		return refusal, nil
	}
	b.db.KeepWarm(database.WarmEvery)
	login.Name = strings.TrimSpace(login.Name)
	user, refusal, err := b.findUser(ctx, &login)
	if len(user.Rows) == 0 {
		return refusal, err
	}
	queued, cancel := context.WithTimeout(ctx, maxQueueTime)
	defer cancel()
	verdict, err := b.config.Throttle.Attempt(queued, user.First(columnCode).Text, func() (contract.Result, error) {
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

// CanRecheck implements [contract.Rechecker].
func (b *Backend) CanRecheck(string) bool { return true }

// Recheck implements [contract.Rechecker]. It runs the queries of a login, by the name, and checks no password.
func (b *Backend) Recheck(ctx context.Context, code string, login contract.Login) (contract.Result, error) {
	user, refusal, err := b.findUser(ctx, &login)
	switch {
	case len(user.Rows) == 0:
		return refusal, err
	case user.First(columnCode).Text != code:
		return contract.Refuse(contract.StatusUnknownUser, "the name now belongs to a row with another code"), nil
	case b.hasNoPassword(user):
		return contract.Refuse(contract.StatusInactive, "the row holds a mark for no password, or an unusable hash"), nil
	}
	return b.admit(ctx, login, user)
}

// CountsGuesses tells a repository that failed logins are counted here, against the account's own id.
//
// Deprecated: Only gambridge's own packages need to call it.
func (b *Backend) CountsGuesses() bool { return true }

// failure makes a refusal of a mistake in the settings, and an error of an outage.
func (b *Backend) failure(err error) (contract.Result, error) {
	if b.db.FaultOf(err) == database.FaultOutage {
		return contract.Result{}, err
	}
	return contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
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

func (b *Backend) admit(ctx context.Context, login contract.Login, user database.Table) (contract.Result, error) {
	if refusal, refused := b.refuseInactive(user); refused {
		return refusal, nil
	}
	record := backends.Record{
		Code: user.First(columnCode).Text, Name: user.First(columnName).Text, Email: user.First(columnEmail).Text,
		FirstName: user.First(columnFirstName).Text, LastName: user.First(columnLastName).Text,
		Field: func(name string) []string { return []string{user.First(name).Text} },
	}
	var requests []database.Request
	given := database.Arguments{Login: login, Code: *user.First(columnCode)}
	for _, detail := range b.details {
		requests = append(requests, b.db.Request(detail, given, database.MaxRows))
	}
	details, err := b.db.QueryAll(ctx, requests...)
	if err != nil {
		return b.failure(err)
	}
	if b.config.RolesQuery != "" {
		groups := details[0]
		details = details[1:]
		for _, row := range groups.Rows {
			if len(row) > 0 {
				record.Groups = append(record.Groups, backends.Group{Name: row[0].Text})
			}
		}
		b.config.Mapping.TraceGroups(ctx, record.Groups)
	}
	for i, attribute := range b.config.AttributeQueries {
		list := contract.Attribute{ID: attribute.ID, IsMultiValue: true, MultiValues: multiValues(details[i])}
		if len(list.MultiValues) > 0 {
			list.Value = attribute.ID
		}
		record.Attributes = append(record.Attributes, list)
	}
	result := withoutSharedEmail(b.config.Mapping.Apply(record, login), user)
	result.PasswordStamp = b.passwordStamp(user)
	return result, nil
}

func (b *Backend) refuseInactive(user database.Table) (refusal contract.Result, refused bool) {
	if !slices.Contains(user.Columns, columnActive) {
		return refusal, false
	}
	value := strings.TrimSpace(user.First(columnActive).Text)
	if named := b.config.ActiveValues; len(named) > 0 {
		isActive := slices.ContainsFunc(named, func(active string) bool {
			return strings.EqualFold(names.Composed(active), names.Composed(value))
		})
		return contract.Refuse(contract.StatusInactive, "the column active holds %.40q, which is not in active_values",
			value), !isActive
	}
	isActive, err := backends.ParseBool(value)
	if err != nil {
		return contract.Refuse(contract.StatusMisconfigured,
			"the column active: %v; list the values that mean yes in active_values", err), true
	}
	return contract.Refuse(contract.StatusInactive, "the column active says no"), !isActive
}

// withoutSharedEmail exists because GAM gives two people with one email the same account.
func withoutSharedEmail(result contract.Result, user database.Table) contract.Result {
	if result.User.Email == "" || !slices.Contains(user.Columns, columnEmailIsShared) {
		return result
	}
	objection := "someone else has it too, and GAM would give both one account"
	if isShared, err := backends.ParseBool(user.First(columnEmailIsShared).Text); err != nil {
		objection = err.Error() + "; make the column give 1 or 0"
	} else if !isShared {
		return result
	}
	result.User.Email = ""
	result.Notes = append(result.Notes, "the email was left out (email_is_shared): "+objection)
	return result
}

func multiValues(values database.Table) []contract.MultiValue {
	var items []contract.MultiValue
	for _, row := range values.Rows {
		item := contract.MultiValue{ID: strconv.Itoa(len(items) + 1)}
		if len(row) == 1 {
			item.Value = row[0].Text
		} else if len(row) > 1 {
			item.ID, item.Value = cmp.Or(row[0].Text, item.ID), row[1].Text
		}
		if item.Value != "" {
			items = append(items, item)
		}
	}
	return items
}
