// Package advice tells the administrator what to change in a DSN, a query or a table. No login depends on it.
package advice

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-sql-driver/mysql"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/backends/sql/internal/sqltext"
	"github.com/gambridge/gambridge/internal/base/certs"
)

// Adviser looks at one database.
type Adviser struct{ DB *database.Pool }

// CheckConnection connects, and warns of weak settings. Its first step says whether the connection works.
func (a Adviser) CheckConnection(ctx context.Context) []backends.Step {
	found, err := a.DB.Inspect(ctx)
	steps := []backends.Step{a.step("connection", "connected with the driver "+a.DB.Driver, err)}
	if found.IsCharsetAssumed {
		steps = append(steps, backends.Step{Name: "encoding", Unwise: true, Detail: database.SQLASCIIAdvice})
	}
	if err == nil && found.IsExposed {
		steps = append(steps, backends.Step{Name: "TLS", Unwise: true,
			Detail: "none, so queries and stored passwords travel to another machine in the clear; in dsn, write " +
				a.DB.TLS.On})
	}
	if err == nil && found.Certificate != nil && certs.EndsSoon(found.Certificate) {
		steps = append(steps, backends.Step{Name: "TLS", Unwise: true,
			Detail: "the server's certificate is valid only until " +
				found.Certificate.NotAfter.Format(time.DateOnly) + "; have it renewed"})
	}
	return steps
}

// QueryStep describes the outcome of a query, with a hint if it failed.
func (a Adviser) QueryStep(ctx context.Context, name, query string, err error) backends.Step {
	step := a.step(name, "runs", err)
	if err != nil && a.DB.FaultOf(err) == database.FaultQuery {
		step.Hint = cmp.Or(curlyHint(query), a.quoteHint(ctx, query), step.Hint)
	}
	return step
}

func (a Adviser) step(name, detail string, err error) backends.Step {
	step := backends.Step{Name: name, Detail: detail, Err: err}
	switch kind := a.DB.FaultOf(err); {
	case err == nil:
	case kind == database.FaultAccount:
		step.Hint = "correct the user, the password or the database name in dsn; if the server admits only TLS, write " +
			a.DB.TLS.On
	case kind != database.FaultOutage:
		step.Hint = "check the query's table and column names, its WHERE clause, " +
			"and that this database user may SELECT from them"
	case a.DB.Driver == database.SQLite:
		step.Hint = "check that " + a.DB.DSN + " exists, is a SQLite database, and can be read by this user"
	default:
		step.Hint = cmp.Or(tlsHint(a.DB.TLS, err), backends.NetworkHint(err),
			"check dsn, which looks like "+a.DB.ExampleDSN)
	}
	return step
}

const postgresNames = `SELECT DISTINCT unnest(ARRAY[nspname, relname, attname])::text
	FROM pg_namespace n JOIN pg_class c ON relnamespace = n.oid JOIN pg_attribute ON attrelid = c.oid
	WHERE relkind IN ('r', 'v', 'm', 'p', 'f') AND attnum > 0 AND nspname NOT IN ('pg_catalog', 'information_schema')`

func curlyHint(query string) string {
	if !strings.ContainsAny(query, "‘’“”") {
		return ""
	}
	return "the query has curly quotes, as text pasted from a word processor does; type straight ones"
}

// quoteHint finds the names of a query that PostgreSQL has in other letter case. Without quotes, it reads them in
// lower case.
func (a Adviser) quoteHint(ctx context.Context, query string) string {
	if a.DB.Driver != database.PostgreSQL {
		return ""
	}
	// If the names cannot be read, there is no hint.
	catalog, _ := a.DB.Query(ctx, sqltext.Statement{Text: postgresNames}, database.Arguments{}, database.MaxRows)
	var stored, fixes []string
	for _, row := range catalog.Rows {
		stored = append(stored, row[0].Text)
	}
	for _, t := range a.DB.Syntax.Terms(query) {
		if !t.MayBeColumn {
			continue
		}
		for written := range strings.SplitSeq(t.Text, ".") {
			meant := strings.Trim(written, `"`)
			if meant == written {
				meant = strings.ToLower(written)
			}
			at := slices.IndexFunc(stored, func(name string) bool { return strings.EqualFold(name, meant) })
			if at < 0 || slices.Contains(stored, meant) {
				continue
			}
			if fix := database.QuoteName(database.PostgreSQL, stored[at]) + " for " + written; !slices.Contains(fixes, fix) {
				fixes = append(fixes, fix)
			}
		}
	}
	if len(fixes) == 0 {
		return ""
	}
	return "in PostgreSQL a name with capitals needs double quotes, and must then match exactly: write " +
		strings.Join(fixes, ", ")
}

// tlsHint names the cause of a TLS failure and the setting that fixes it, or returns "". The texts that it looks for
// are Go's and the drivers' own, which no server translates.
func tlsHint(s database.TLSSettings, err error) string {
	says := func(text string) bool { return strings.Contains(err.Error(), text) }
	if refused, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return certificateHint(s, refused.UnverifiedCertificates[0], refused.Err)
	}
	if unknown, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return certificateHint(s, unknown.Cert, unknown)
	}
	switch _, isNoTLS := errors.AsType[tls.RecordHeaderError](err); {
	case isNoTLS, errors.Is(err, mysql.ErrNoTLS), says("server refused TLS"), says("server does not support encryption"):
		return "the server offers no TLS: turn it on there, or write " + s.Off + " in dsn"
	case says("protocol version") && s.OldVersion != "":
		return "the server's TLS is older than 1.2: update it, or add " + s.OldVersion + " to dsn"
	case says("cannot read handshake packet") && s.OldVersion != "": // Windows hangs up without an alert.
		return "the server hung up during the TLS handshake, most likely because its TLS is older than 1.2: " +
			"update it, or add " + s.OldVersion + " to dsn. If that does not help, " + s.Off +
			" does, but then passwords travel in the clear"
	case says("protocol version"), says("tls: handshake failure"):
		return "the server has no TLS version or cipher in common with gambridge: update it, or write " + s.Off + " in dsn"
	case says("negative serial"):
		return "the server's certificate has a negative serial number: issue a new one, " +
			"or run with GODEBUG=x509negativeserial=1"
	}
	return ""
}

func certificateHint(s database.TLSSettings, certificate *x509.Certificate, cause error) string {
	unchecked := "; " + s.Unchecked + " in dsn encrypts without checking who answers"
	_, isOtherName := errors.AsType[x509.HostnameError](cause)
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](cause)
	switch names, flaws := certs.Names(certificate), certs.Flaws([]*x509.Certificate{certificate}); {
	case certificate.Subject.CommonName == "SSL_Self_Signed_Fallback":
		return "SQL Server has no certificate, " +
			"and makes one that nobody can check at each start (SSL_Self_Signed_Fallback): install one" + unchecked
	case isInvalid && invalid.Reason == x509.Expired:
		return "renew the server's certificate, or correct this machine's clock"
	case isOtherName && len(names) == 0:
		return fmt.Sprintf("the certificate has only the common name %s: issue one with a subjectAltName%s",
			certificate.Subject.CommonName, unchecked)
	case isOtherName && s.OtherName != "":
		return fmt.Sprintf("the certificate is for %s: use that host in dsn, or write %s",
			strings.Join(names, ", "), strings.Replace(s.OtherName, "NAME", names[0], 1))
	case isOtherName:
		return fmt.Sprintf("the certificate is for %s: use that host in dsn", strings.Join(names, ", "))
	case len(flaws) > 0:
		return "the certificate has " + strings.Join(flaws, " and ") + ": issue a new one" + unchecked
	}
	return fmt.Sprintf("the certificate comes from %s, which is not trusted: export that CA's certificate, "+
		"and add %s to dsn%s", certificate.Issuer, s.TrustCA, unchecked)
}
