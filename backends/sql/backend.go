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
	"sync"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/audit"
	"github.com/gambridge/gambridge/internal/base/names"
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
	pool       *pool
	isLenient  bool
	closing    context.Context
	stop       context.CancelFunc
	warming    sync.Once
	background sync.WaitGroup
}

// New checks the configuration. It connects only when first used, so that a server can start during an outage.
func New(config Config) (*Backend, error) {
	compiled, err := config.compile()
	if err != nil {
		return nil, err
	}
	config.Timeout = cmp.Or(config.Timeout, defaultTimeout)
	config.MaxConnections = cmp.Or(config.MaxConnections, defaultMaxConnections)
	b := &Backend{config: config, engine: engines[config.Driver], statements: compiled}
	if b.pool, err = newPool(&b.config, b.engine); err != nil {
		return nil, err
	}
	b.isLenient = b.mayCompareLeniently()
	b.closing, b.stop = context.WithCancel(context.Background())
	return b, nil
}

// Close waits for running queries and closes the connections.
func (b *Backend) Close() error {
	b.warming.Do(func() {})
	b.stop()
	b.background.Wait()
	b.pool.Close()
	return nil
}

// Pools reports the connections in use.
func (b *Backend) Pools() []backends.PoolStats {
	stat := b.pool.Stat()
	inUse := stat.AcquiredResources() + stat.ConstructingResources()
	return []backends.PoolStats{
		{Name: "database", InUse: int(inUse), Idle: int(stat.IdleResources()), Max: int(stat.MaxResources())},
	}
}

// Authenticate finds the user's row, checks the password, and only then looks at whether the user is active.
func (b *Backend) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	if refusal, refused := login.Screen(); refused {
		return refusal, nil
	}
	b.keepWarm(warmEvery)
	login.Name = strings.TrimSpace(login.Name)
	user, refusal, err := b.findUser(ctx, &login)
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

// findUser returns the one row, or else a refusal or an error. It tries each spelling of the name, and puts the one
// that the table has into login, for the queries that follow.
func (b *Backend) findUser(
	ctx context.Context, login *contract.Login,
) (user table, refusal contract.Result, err error) {
	for _, spelling := range names.Spellings(login.Name) {
		login.Name = spelling
		if user, refusal, err = b.findSpelling(ctx, *login); refusal.Status != contract.StatusUnknownUser {
			break
		}
	}
	return user, refusal, err
}

func (b *Backend) findSpelling(ctx context.Context, login contract.Login) (table, contract.Result, error) {
	user, err := b.findRows(ctx, login)
	switch {
	case errors.Is(err, errTooManyRows):
		return table{}, contract.Refuse(contract.StatusMisconfigured,
			"ambiguous user: user_query returns more than one row"), nil
	case errors.Is(err, errTakenForNumber):
		return table{}, contract.Refuse(contract.StatusUnknownUser, "%v", err), nil
	case err != nil && b.nameDoesNotFit(ctx, login, err):
		return table{}, contract.Refuse(contract.StatusUnknownUser, "the name does not fit its column: %v", err), nil
	case err != nil:
		refusal, err := b.failure(err)
		return table{}, refusal, err
	}
	if err := b.checkColumns(user.columns); err != nil {
		return table{}, contract.Refuse(contract.StatusMisconfigured, "%v", err), nil
	}
	if len(user.rows) == 0 {
		return table{}, contract.Refuse(contract.StatusUnknownUser, "user_query returns no row"), nil
	}
	if code := user.first(columnCode); code.lostSpaces() {
		return table{}, contract.Refuse(contract.StatusMisconfigured, "the code %q ends in a space, "+
			"without which it could be someone else's; trim it in the query if that is only padding", code.text), nil
	}
	traceRow(ctx, user)
	audit.Found(ctx, user.first(columnName).text, user.first(columnCode).text)
	return user, contract.Result{}, nil
}

// failure makes a refusal of a mistake in the settings, and an error of an outage.
func (b *Backend) failure(err error) (contract.Result, error) {
	if b.classify(err) == faultOutage {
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

func (b *Backend) admit(ctx context.Context, login contract.Login, user table) (contract.Result, error) {
	if refusal, refused := b.refuseInactive(user); refused {
		return refusal, nil
	}
	record := backends.Record{
		Code: user.first(columnCode).text, Name: user.first(columnName).text, Email: user.first(columnEmail).text,
		FirstName: user.first(columnFirstName).text, LastName: user.first(columnLastName).text,
		Field: func(name string) []string { return []string{user.first(name).text} },
	}
	var requests []request
	for _, detail := range b.statements.details {
		requests = append(requests, b.request(detail, arguments{login: login, code: *user.first(columnCode)}, maxRows))
	}
	details, err := b.queryAll(ctx, requests...)
	if err != nil {
		return b.failure(err)
	}
	if b.config.RolesQuery != "" {
		groups := details[0]
		details = details[1:]
		for _, row := range groups.rows {
			if len(row) > 0 {
				record.Groups = append(record.Groups, backends.Group{Name: row[0].text})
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
	return withoutSharedEmail(b.config.Mapping.Apply(record, login), user), nil
}

func (b *Backend) refuseInactive(user table) (refusal contract.Result, refused bool) {
	if !slices.Contains(user.columns, columnActive) {
		return refusal, false
	}
	value := strings.TrimSpace(user.first(columnActive).text)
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
		backends.Trace(ctx, "row", "code %q, with the columns %s",
			user.first(columnCode).text, strings.Join(user.columns, ", "))
	}
}
