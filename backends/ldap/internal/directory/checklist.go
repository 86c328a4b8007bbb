package directory

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/base/certs"
)

// Checklist collects the steps of a check, for all servers of a directory.
type Checklist struct {
	Steps       []backends.Step
	bindFailure error
}

// Add notes a step, and reports whether it worked. The hint says how to fix err.
func (l *Checklist) Add(name, detail string, err error, hint string) bool {
	l.Steps = append(l.Steps,
		backends.Step{Name: name, Detail: detail, Err: err, Hint: cmp.Or(backends.NetworkHint(err), hint)})
	return err == nil
}

// Warn notes a step that worked, but whose detail should be read.
func (l *Checklist) Warn(name, detail string) {
	l.Steps = append(l.Steps, backends.Step{Name: name, Detail: detail, Unwise: true})
}

// Connect checks a server's name, connection and TLS. It returns nil if one of them fails.
func (l *Checklist) Connect(ctx context.Context, s Address) *Conn {
	ctx, cancel := context.WithTimeout(ctx, s.StepTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupHost(ctx, s.Host)
	if !l.Add("name", "resolves to "+strings.Join(ips, ", "), err, "") {
		return nil
	}
	c, err := s.Dial(ctx)
	if _, inTLS := errors.AsType[handshakeError](err); inTLS {
		l.Add("connection", s.URL, nil, "")
		hint := "check that the port speaks TLS (ldaps:// is usually 636), that the server has a certificate, " +
			"and whether it wants one from clients"
		if _, isLegacy := errors.AsType[legacyError](err); isLegacy {
			hint = "update the server's TLS settings or its certificate, or set allow_legacy_tls: true"
		}
		l.Add("TLS", "", err, hint)
		return nil
	}
	if err == nil {
		if err = c.Ping(ctx); err != nil {
			c.Close()
		}
	}
	if !l.Add("connection", s.URL, err,
		"the server hung up: it may expect ldaps://, or a client certificate (cert_file and key_file)") {
		return nil
	}
	step := backends.Step{Name: "TLS", Detail: "none, so passwords travel in the clear", Unwise: true}
	if secured, ok := c.socket.(*tls.Conn); ok {
		state := secured.ConnectionState()
		first := certs.FirstToEnd(state.PeerCertificates)
		step.Detail = tls.VersionName(state.Version) + ", certificate valid until " + first.NotAfter.Format(time.DateOnly)
		if step.Unwise = certs.EndsSoon(first); step.Unwise {
			step.Detail += "; that is soon, so have it renewed"
		}
	}
	l.Steps = append(l.Steps, step)
	return c
}

// ServiceBind binds a connection as the service account. After one refusal, it sends no further bind.
func (l *Checklist) ServiceBind(ctx context.Context, r *Replicas, c *Conn) bool {
	if l.bindFailure != nil {
		return l.Add("service bind", "", l.bindFailure,
			"this server was not tried, since another failed bind could lock the account")
	}
	err := r.bindService(ctx, c)
	if refusal, refused := errors.AsType[setupError](err); refused {
		err = errors.Unwrap(refusal.error) // When a server would try again is of no use here.
	}
	if IsAnswer(err) && IsServerFailure(err) {
		return l.Add("service bind", "", err,
			"this server cannot check passwords now: repair it. The password may be right, and other servers are still used")
	}
	l.bindFailure = err
	hint := "the name or the password is wrong: check bind_dn (a full DN, " +
		"or name@domain in Active Directory) and bind_password. " +
		"This run has spent one bind, which counts towards locking the account, and sends no other"
	if ldap.IsErrorAnyOf(err, ldap.LDAPResultStrongAuthRequired, ldap.LDAPResultConfidentialityRequired) {
		hint = "the server refuses a plain bind: use ldaps://, or set start_tls: true"
	} else if reason := adReason.FindStringSubmatch(fmt.Sprint(err)); reason != nil && adRefusals[reason[1]].Cause != "" {
		hint = "fix the service account in the directory: " + adRefusals[reason[1]].Cause
	}
	return l.Add("service bind", r.BindDN, err, hint)
}
