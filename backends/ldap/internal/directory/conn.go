// Package directory talks to the servers of one directory. A [Conn] searches and binds at one server. [Replicas] pools
// such connections, goes from a server that fails to the next, and never locks the service account.
package directory

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/internal/base/certs"
)

// Conn is a connection that one login uses at a time.
type Conn struct {
	Address
	Session *ldap.Conn
	socket  net.Conn
	// reused says that the connection has waited in a pool, where it may have died.
	reused bool
	// timedOut is set when a call has had no answer in time, which ends the connection.
	timedOut atomic.Bool
	// paging is held during a paged search, since OpenLDAP has one such state for each connection.
	paging sync.Mutex
}

// Close ends the connection at once.
func (c *Conn) Close() {
	_ = c.socket.SetDeadline(time.Now()) // Frees a blocked write, which Close would wait for.
	_ = c.Session.Close()
}

func (c *Conn) isUsable() bool { return !c.timedOut.Load() && !c.Session.IsClosing() }

// Within keeps the deadline on the socket, because go-ldap's calls take no context and its own timeout
// does not cover a write. A caller that hangs up does not end the call, so its outcome is always known.
func (c *Conn) Within(ctx context.Context, limit time.Duration, call func() error) error {
	if overall, set := ctx.Deadline(); set {
		limit = min(limit, time.Until(overall))
	}
	if limit <= 0 {
		return fmt.Errorf("no time is left: %w", context.DeadlineExceeded)
	}
	alarm := time.AfterFunc(limit, func() {
		c.timedOut.Store(true)
		_ = c.socket.SetDeadline(time.Now())
	})
	err := call()
	if !alarm.Stop() {
		c.timedOut.Store(true)
	}
	if err != nil && !IsAnswer(err) && c.timedOut.Load() {
		return fmt.Errorf("no answer: %w", context.DeadlineExceeded)
	}
	return err
}

// Ping proves that the server still hears this connection. Any answer will do.
func (c *Conn) Ping(ctx context.Context) error {
	if _, err := c.Search(ctx, EntryQuery("")); err != nil && !IsAnswer(err) {
		return err
	}
	return nil
}

// Bind asks for the password policy's verdict, without which OpenLDAP gives no reasons.
func (c *Conn) Bind(
	ctx context.Context, limit time.Duration, name, password string,
) (controls []ldap.Control, err error) {
	err = c.Within(ctx, limit, func() error {
		result, err := c.Session.SimpleBind(ldap.NewSimpleBindRequest(name,
			password, []ldap.Control{ldap.NewControlBeheraPasswordPolicy()}))
		if result != nil {
			controls = result.Controls
		}
		return err
	})
	return controls, err
}

// Address says where one server is, and how to connect to it.
type Address struct {
	URL, Host, HostPort string
	Secure, StartTLS    bool
	// These three are the fields of the same names in the backend's Config.
	TLS            *tls.Config
	AllowLegacyTLS bool
	LegacyCAs      []*x509.Certificate
	// StepTimeout bounds the connecting, and each search.
	StepTimeout time.Duration
}

// legacyError says what a server has that only allow_legacy_tls accepts.
type legacyError []string

func (flaws legacyError) Error() string {
	return "the server has " + strings.Join(flaws, " and ") + "; update it, or set allow_legacy_tls"
}

func legacyOf(state tls.ConnectionState) (flaws legacyError) {
	if state.Version < tls.VersionTLS12 || strings.HasPrefix(tls.CipherSuiteName(state.CipherSuite), "TLS_RSA_") {
		flaws = append(flaws, "only old TLS (RSA key exchange, or a version before 1.2)")
	}
	if found := certs.Flaws(state.PeerCertificates); len(found) > 0 {
		flaws = append(flaws, "a certificate with "+strings.Join(found, " and "))
	}
	if slices.ContainsFunc(tls.InsecureCipherSuites(), func(suite *tls.CipherSuite) bool {
		return suite.ID == state.CipherSuite
	}) && len(flaws) == 0 {
		return legacyError{"only old ciphers"}
	}
	return flaws
}

// Dial opens a connection, secured as the address says. The context must have a deadline.
func (at Address) Dial(ctx context.Context) (*Conn, error) {
	raw, err := at.connect(ctx, at.AllowLegacyTLS)
	if _, isTLS := errors.AsType[handshakeError](err); isTLS && !at.AllowLegacyTLS {
		err = at.trueCause(ctx, err)
	}
	if err != nil {
		return nil, err
	}
	session := ldap.NewConn(raw, at.Secure)
	session.Start()
	return &Conn{Session: session, socket: raw, Address: at}, nil
}

// trueCause tries the handshake as allow_legacy_tls would, since Go's own error often blames the CA.
// Nothing is sent over that connection.
func (at Address) trueCause(ctx context.Context, first error) error {
	legacy, err := at.connect(ctx, true)
	if secured, worked := legacy.(*tls.Conn); worked {
		defer secured.Close()
		if flaws := legacyOf(secured.ConnectionState()); len(flaws) > 0 {
			return handshakeError{flaws}
		}
	}
	if _, isUnverified := errors.AsType[*tls.CertificateVerificationError](err); isUnverified {
		return err
	}
	return first
}

type handshakeError struct{ error }

func (e handshakeError) Unwrap() error { return e.error }

func (at Address) connect(ctx context.Context, legacy bool) (net.Conn, error) {
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", at.HostPort)
	if err != nil || !at.Secure {
		return raw, err
	}
	if at.StartTLS {
		err = requestStartTLS(ctx, raw)
	}
	secured := tls.Client(raw, at.tlsConfig(legacy))
	if err == nil {
		err = secured.HandshakeContext(ctx)
	}
	if err != nil {
		_ = raw.Close()
		return nil, handshakeError{err}
	}
	return secured, nil
}

func (at Address) tlsConfig(legacy bool) *tls.Config {
	config := &tls.Config{}
	if at.TLS != nil {
		config = at.TLS.Clone()
	}
	if config.ServerName == "" {
		config.ServerName = at.Host
	}
	skipsChecks, ownCheck := config.InsecureSkipVerify, config.VerifyConnection
	config.VerifyConnection = func(state tls.ConnectionState) (err error) {
		switch presented := state.PeerCertificates; {
		case skipsChecks:
		case legacy:
			err = certs.Trust{Roots: config.RootCAs, Known: at.LegacyCAs}.VerifyLegacy(presented, config.ServerName)
		case slices.ContainsFunc(presented, certs.HasNegativeSerial):
			err = errors.New("a negative serial number")
		}
		if err != nil {
			return &tls.CertificateVerificationError{UnverifiedCertificates: state.PeerCertificates, Err: err}
		}
		if ownCheck != nil {
			return ownCheck(state)
		}
		return nil
	}
	if legacy {
		config.InsecureSkipVerify, config.MinVersion = true, tls.VersionTLS10 // VerifyConnection checks in Go's place.
		for _, suite := range append(tls.CipherSuites(), tls.InsecureCipherSuites()...) {
			if strings.Contains(suite.Name, "_AES_") {
				config.CipherSuites = append(config.CipherSuites, suite.ID)
			}
		}
	}
	return config
}

// requestStartTLS stands in for go-ldap's StartTLS, which flattens a certificate error to text and so loses the cause.
func requestStartTLS(ctx context.Context, raw net.Conn) error {
	request := ber.Encode(ber.ClassApplication, ber.TypeConstructed, ldap.ApplicationExtendedRequest, nil, "")
	request.AppendChild(ber.NewString(ber.ClassContext, ber.TypePrimitive, 0, "1.3.6.1.4.1.1466.20037", ""))
	message := ber.NewSequence("")
	message.AppendChild(ber.NewInteger(ber.ClassUniversal, ber.TypePrimitive, ber.TagInteger, 1, ""))
	message.AppendChild(request)

	deadline, _ := ctx.Deadline()
	if err := raw.SetDeadline(deadline); err != nil {
		return err
	}
	if _, err := raw.Write(message.Bytes()); err != nil {
		return err
	}
	reply, err := ber.ReadPacket(raw)
	if err == nil {
		err = ldap.GetLDAPError(reply)
	}
	if err != nil {
		return fmt.Errorf("StartTLS was not accepted: %w", err)
	}
	return raw.SetDeadline(time.Time{})
}
