package backends

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"

	"github.com/gambridge/gambridge/internal/base/certs"
)

// Step is one thing that a source tried while checking its settings.
type Step struct {
	Name string
	// Detail says what was found.
	Detail string
	// Unwise marks a step that worked, but whose Detail should be read.
	Unwise bool
	// Err is nil if the step worked. Otherwise Hint says how to fix it.
	Err  error
	Hint string
}

// PoolStats counts the connections of one pool.
type PoolStats struct {
	Name             string
	InUse, Idle, Max int
}

type traceKey struct{}

// WithTrace returns a context in which sources report each step of a login. No step holds a password or a hash.
func WithTrace(ctx context.Context, report func(step, detail string)) context.Context {
	return context.WithValue(ctx, traceKey{}, report)
}

// Tracing reports whether [Trace] has a listener, for details that are costly to build.
func Tracing(ctx context.Context) bool { return ctx.Value(traceKey{}) != nil }

// Trace reports a step to the listener of [WithTrace], if there is one.
func Trace(ctx context.Context, step, format string, args ...any) {
	if report, ok := ctx.Value(traceKey{}).(func(step, detail string)); ok {
		report(step, fmt.Sprintf(format, args...))
	}
}

// TraceGroups reports each group with the roles that it gives.
//
// Deprecated: It serves the packages ldap and sql. Other sources can call [Trace].
func (m Mapping) TraceGroups(ctx context.Context, groups []Group) {
	if !Tracing(ctx) {
		return
	}
	for _, group := range groups {
		one := builder{mapping: m, record: Record{Groups: []Group{group}}}
		name := group.Name
		if group.DN != "" {
			name += " (" + group.DN + ")"
		}
		if roles := one.roles(newMembership(one.record.Groups)); len(roles) > 0 {
			Trace(ctx, "group", "%s gives the role %s", name, strings.Join(roles, ", "))
		} else {
			Trace(ctx, "group", "%s gives no role", name)
		}
	}
}

// NetworkHint says how to fix a failure to reach a server, or "" if err is no such failure.
func NetworkHint(err error) string {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return "check the spelling of the host name, and this machine's DNS settings"
	}
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return "the certificate comes from an untrusted CA: export that CA's certificate to a file, " +
			"and name it as the CA file"
	}
	if mismatch, ok := errors.AsType[x509.HostnameError](err); ok {
		names := certs.Names(mismatch.Certificate)
		if len(names) == 0 {
			return "the certificate has only the common name " + mismatch.Certificate.Subject.CommonName +
				": issue one with a subjectAltName, or use that name and set allow_legacy_tls"
		}
		return "wrong host name: use one that the certificate holds (" + strings.Join(names,
			", ") + "), in the URL or in tls_server_name"
	}
	if invalid, ok := errors.AsType[x509.CertificateInvalidError](err); ok && invalid.Reason == x509.Expired {
		return "renew the server's certificate, or correct this machine's clock"
	}
	if _, ok := errors.AsType[tls.RecordHeaderError](err); ok {
		return "that port does not speak TLS: check the port and the scheme"
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return "the server does not answer in time: check the firewall between here and there, or raise timeout"
	}
	if failed, ok := errors.AsType[*net.OpError](err); ok && failed.Op == "dial" {
		return "check the host and the port, and that the server is running"
	}
	return ""
}
