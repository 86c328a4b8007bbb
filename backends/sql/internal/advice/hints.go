package sql

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/gambridge/gambridge/internal/base/certs"
)

// tlsSettings are an engine's words in a DSN. Those that it lacks are empty.
type tlsSettings struct {
	on, off, trustCA, otherName, unchecked, oldVersion string
}

// hint names the cause of a TLS failure and the setting that fixes it, or returns "". The texts that it looks for are
// Go's and the drivers' own, which no server translates.
func (s tlsSettings) hint(err error) string {
	says := func(text string) bool { return strings.Contains(err.Error(), text) }
	if refused, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return s.certificateHint(refused.UnverifiedCertificates[0], refused.Err)
	}
	if unknown, ok := errors.AsType[x509.UnknownAuthorityError](err); ok {
		return s.certificateHint(unknown.Cert, unknown)
	}
	switch _, isNoTLS := errors.AsType[tls.RecordHeaderError](err); {
	case isNoTLS, errors.Is(err, mysql.ErrNoTLS), says("server refused TLS"), says("server does not support encryption"):
		return "the server offers no TLS: turn it on there, or write " + s.off + " in dsn"
	case says("protocol version") && s.oldVersion != "":
		return "the server's TLS is older than 1.2: update it, or add " + s.oldVersion + " to dsn"
	case says("cannot read handshake packet") && s.oldVersion != "": // Windows hangs up without an alert.
		return "the server hung up during the TLS handshake, most likely because its TLS is older than 1.2: " +
			"update it, or add " + s.oldVersion + " to dsn. If that does not help, " + s.off +
			" does, but then passwords travel in the clear"
	case says("protocol version"), says("tls: handshake failure"):
		return "the server has no TLS version or cipher in common with gambridge: update it, or write " + s.off + " in dsn"
	case says("negative serial"):
		return "the server's certificate has a negative serial number: issue a new one, " +
			"or run with GODEBUG=x509negativeserial=1"
	}
	return ""
}

func (s tlsSettings) certificateHint(certificate *x509.Certificate, cause error) string {
	unchecked := "; " + s.unchecked + " in dsn encrypts without checking who answers"
	_, isOtherName := errors.AsType[x509.HostnameError](cause)
	invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](cause)
	switch names := certs.Names(certificate); {
	case certificate.Subject.CommonName == "SSL_Self_Signed_Fallback":
		return "SQL Server has no certificate, " +
			"and makes one that nobody can check at each start (SSL_Self_Signed_Fallback): install one" + unchecked
	case isInvalid && invalid.Reason == x509.Expired:
		return "renew the server's certificate, or correct this machine's clock"
	case isOtherName && len(names) == 0:
		return fmt.Sprintf("the certificate has only the common name %s: issue one with a subjectAltName%s",
			certificate.Subject.CommonName, unchecked)
	case isOtherName && s.otherName != "":
		return fmt.Sprintf("the certificate is for %s: use that host in dsn, or write %s",
			strings.Join(names, ", "), strings.Replace(s.otherName, "NAME", names[0], 1))
	case isOtherName:
		return fmt.Sprintf("the certificate is for %s: use that host in dsn", strings.Join(names, ", "))
	case len(certs.Flaws([]*x509.Certificate{certificate})) > 0:
		return "the certificate has " + strings.Join(certs.Flaws([]*x509.Certificate{certificate}),
			" and ") + ": issue a new one" + unchecked
	}
	return fmt.Sprintf("the certificate comes from %s, which is not trusted: export that CA's certificate, "+
		"and add %s to dsn%s", certificate.Issuer, s.trustCA, unchecked)
}
