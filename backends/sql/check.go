package sql

import (
	"cmp"
	"context"
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/base/certs"
)

// Ping reports whether a login could be looked up now.
func (b *Backend) Ping(ctx context.Context) error {
	user, err := b.query(ctx, b.statements.user, arguments{}, maxRows)
	if err != nil {
		return err
	}
	return b.checkColumns(user.columns)
}

// Check connects and runs every query with NULL parameters. It warns of a query that would miss
// a name with capitals, since GAM sends names in lower case, and of a query that reads a whole large table.
func (b *Backend) Check(ctx context.Context) []backends.Step {
	steps := b.checkConnection(ctx)
	if steps[0].Err != nil {
		return steps
	}
	// Each step is named already.
	run := func(compiled statement) (table, error) {
		compiled.key = ""
		return b.query(ctx, compiled, arguments{}, maxRows)
	}
	user, err := run(b.statements.user)
	if err == nil && len(user.rows) > 0 {
		err = fmt.Errorf("%w: %d for no name at all", errTooManyRows, len(user.rows))
	}
	steps = append(steps, b.queryStep(ctx, "user_query", b.config.UserQuery, err))
	if err == nil {
		detail, allActive := strings.Join(user.columns, ", "), !slices.Contains(user.columns, columnActive)
		if allActive {
			detail += "; none is called active, so every user that the query finds can log in"
		}
		steps = append(steps, backends.Step{
			Name: "columns", Detail: detail, Unwise: allActive, Err: b.checkColumns(user.columns),
			Hint: "make the select list fit, with each column once, as in SELECT id AS code, pass AS password_hash",
		}, b.checkCapitals(ctx, "user_query", b.config.UserQuery))
		steps = append(steps, b.checkIndexes(ctx, "user_query", b.config.UserQuery)...)
	}
	addWarnings := func(key, query string) {
		if step := b.checkCapitals(ctx, key, query); step.Unwise {
			steps = append(steps, step)
		}
		steps = append(steps, b.checkIndexes(ctx, key, query)...)
	}
	details := b.statements.details
	if b.config.RolesQuery != "" {
		_, err := run(details[0])
		details = details[1:]
		steps = append(steps, b.queryStep(ctx, "roles_query", b.config.RolesQuery, err))
		addWarnings("roles_query", b.config.RolesQuery)
	}
	for i, attribute := range b.config.AttributeQueries {
		_, err := run(details[i])
		steps = append(steps, b.queryStep(ctx, "attribute "+attribute.ID, attribute.Query, err))
		addWarnings("the query of "+attribute.ID, attribute.Query)
	}
	return steps
}

func (b *Backend) checkConnection(ctx context.Context) []backends.Step {
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	var isExposed, isCharsetAssumed atomic.Bool
	var certificate atomic.Pointer[x509.Certificate]
	l, err := b.pool.acquire(ctx)
	if err == nil {
		err = b.pool.start(l, 1, func(ctx context.Context, c connection) ([]table, error) {
			tables, err := c.run(ctx, []request{{text: b.selectValues("1"), limit: 1}})
			socket := c.sockets.last()
			isExposed.Store(socket != nil && socket.isExposed())
			certificate.Store(c.sockets.certificate.Load())
			postgres, _ := c.session.(postgresSession)
			isCharsetAssumed.Store(postgres.charset.isAssumed)
			return tables, err
		}).wait(ctx).err
	}
	steps := []backends.Step{b.step("connection", "connected with the driver "+string(b.config.Driver), err)}
	if isCharsetAssumed.Load() {
		steps = append(steps, backends.Step{Name: "encoding", Unwise: true, Detail: sqlASCIIAdvice})
	}
	if err == nil && isExposed.Load() && (b.config.Driver != Oracle || !hasOracleEncryption(b.config.DSN)) {
		steps = append(steps, backends.Step{Name: "TLS", Unwise: true,
			Detail: "none, so queries and stored passwords travel to another machine in the clear; in dsn, write " +
				b.engine.tls.on})
	}
	if first := certificate.Load(); err == nil && first != nil && certs.EndsSoon(first) {
		steps = append(steps, backends.Step{Name: "TLS", Unwise: true,
			Detail: "the server's certificate is valid only until " +
				first.NotAfter.Format(time.DateOnly) + "; have it renewed"})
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

func (b *Backend) queryStep(ctx context.Context, name, query string, err error) backends.Step {
	step := b.step(name, "runs", err)
	if err != nil && b.classify(err) == faultQuery {
		step.Hint = cmp.Or(curlyHint(query), b.quoteHint(ctx, query), step.Hint)
	}
	return step
}

func (b *Backend) step(name, detail string, err error) backends.Step {
	step := backends.Step{Name: name, Detail: detail, Err: err}
	switch kind := b.classify(err); {
	case err == nil:
	case kind == faultAccount:
		step.Hint = "correct the user, the password or the database name in dsn; if the server admits only TLS, write " +
			b.engine.tls.on
	case kind != faultOutage:
		step.Hint = "check the query's table and column names, its WHERE clause, " +
			"and that this database user may SELECT from them"
	case b.config.Driver == SQLite:
		step.Hint = "check that " + b.config.DSN + " exists, is a SQLite database, and can be read by this user"
	default:
		step.Hint = cmp.Or(b.engine.tls.hint(err), backends.NetworkHint(err),
			"check dsn, which looks like "+b.engine.exampleDSN)
	}
	return step
}
