package ldap

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	ber "github.com/go-asn1-ber/asn1-ber"
	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/internal/base/certs"
)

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

// dial opens a connection, secured as the address says. The context must have a deadline.
func (c Config) dial(ctx context.Context, at address) (*conn, error) {
	raw, err := c.connect(ctx, at, c.AllowLegacyTLS)
	if _, isTLS := errors.AsType[handshakeError](err); isTLS && !c.AllowLegacyTLS {
		err = c.trueCause(ctx, at, err)
	}
	if err != nil {
		return nil, err
	}
	session := ldap.NewConn(raw, at.secure)
	session.Start()
	return &conn{session: session, raw: raw, stepTimeout: c.stepTimeout()}, nil
}

// trueCause tries the handshake as allow_legacy_tls would, since Go's own error often blames the CA.
// Nothing is sent over that connection.
func (c Config) trueCause(ctx context.Context, at address, first error) error {
	legacy, err := c.connect(ctx, at, true)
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

// stepTimeout leaves room in one login for a stale connection, and then for each server.
func (c Config) stepTimeout() time.Duration { return c.Timeout / time.Duration(len(c.URLs)+2) }

type handshakeError struct{ error }

func (e handshakeError) Unwrap() error { return e.error }

func (c Config) connect(ctx context.Context, at address, legacy bool) (net.Conn, error) {
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", at.hostPort)
	if err != nil || !at.secure {
		return raw, err
	}
	if at.startTLS {
		err = requestStartTLS(ctx, raw)
	}
	secured := tls.Client(raw, c.tlsConfig(at, legacy))
	if err == nil {
		err = secured.HandshakeContext(ctx)
	}
	if err != nil {
		_ = raw.Close()
		return nil, handshakeError{err}
	}
	return secured, nil
}

func (c Config) tlsConfig(at address, legacy bool) *tls.Config {
	config := &tls.Config{}
	if c.TLS != nil {
		config = c.TLS.Clone()
	}
	if config.ServerName == "" {
		config.ServerName = at.host
	}
	skipsChecks, ownCheck := config.InsecureSkipVerify, config.VerifyConnection
	config.VerifyConnection = func(state tls.ConnectionState) (err error) {
		switch presented := state.PeerCertificates; {
		case skipsChecks:
		case legacy:
			err = certs.Trust{Roots: config.RootCAs, Known: c.LegacyCAs}.VerifyLegacy(presented, config.ServerName)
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
