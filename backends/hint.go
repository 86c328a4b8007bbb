package backends

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"os"
	"strings"

	"github.com/gambridge/gambridge/internal/base/certs"
)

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
