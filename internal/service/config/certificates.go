package config

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"github.com/gambridge/gambridge/internal/base/certs"
)

// namedCertificate is a certificate in a file that the configuration names.
type namedCertificate struct {
	*x509.Certificate
	path string
	// isSpare marks a CA or a link of a chain, in whose place another one may serve.
	isSpare bool
}

// warnOfExpiry warns of certificates that expire soon. It passes over an expired CA whose file also has a valid one.
func (c *Config) warnOfExpiry(certificates []namedCertificate) {
	for _, each := range certificates {
		hasSuccessor := each.isSpare && slices.ContainsFunc(certificates, func(other namedCertificate) bool {
			return other.path == each.path && !other.hasExpired()
		})
		if !certs.EndsSoon(each.Certificate) || each.hasExpired() && hasSuccessor {
			continue
		}
		warning := fmt.Sprintf("the certificate %q in %s is valid only until %s; renew it",
			each.Subject.CommonName, each.path, each.NotAfter.Format(time.DateOnly))
		if !slices.Contains(c.Warnings, warning) {
			c.Warnings = append(c.Warnings, warning)
		}
	}
}

func (c namedCertificate) hasExpired() bool { return time.Now().After(c.NotAfter) }

// ReadCAs reads a file of certificates.
func ReadCAs(path string) ([]*x509.Certificate, error) {
	raw, err := readBytes(path)
	if err != nil {
		return nil, err
	}
	certificates, err := certs.Parse(raw)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return certificates, nil
}

// certificate reads one with its key, or returns nil if the section names none.
func (s *section) certificate() *tls.Certificate {
	pfxPath, password := s.file("pfx_file", Secret), s.secret("pfx_password")
	keyPath := s.file("key_file", Secret)
	certKey, certPath := "pfx_file", pfxPath
	if keyPath != "" {
		certKey, certPath = "cert_file", s.file("cert_file", Read)
	} else if alone := s.file("cert_file", Secret); pfxPath == "" { // It must hold the key too.
		certKey, certPath = "cert_file", alone
	}
	switch {
	case pfxPath != "" && (keyPath != "" || s.has("cert_file")):
		s.failAt("pfx_file", "it holds the certificate and the key, so remove cert_file and key_file")
		return nil
	case certPath == "" && keyPath == "":
		return nil
	case certPath == "":
		s.failAt("cert_file", "give both cert_file and key_file")
		return nil
	case slices.Contains(s.failed, "pfx_password"):
		return &tls.Certificate{}
	}
	certificate, err := readKeyPair(certPath, keyPath, password)
	if err != nil {
		s.failAt(certKey, "%v", err)
	}
	for i, raw := range certificate.Certificate {
		if parsed, err := x509.ParseCertificate(raw); err == nil {
			s.certificates = append(s.certificates, namedCertificate{parsed, certPath, i > 0})
		}
	}
	return &certificate
}

func readKeyPair(certPath, keyPath, password string) (tls.Certificate, error) {
	certFile, certErr := readBytes(certPath)
	keyFile, keyErr := readBytes(cmp.Or(keyPath, certPath))
	if err := cmp.Or(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	return certs.KeyPair(certFile, keyFile, password)
}

// clientTLS reads the settings for connecting to another server. It also returns the certificates of ca_file.
func (s *section) clientTLS() (config *tls.Config, authorities []*x509.Certificate) {
	config = &tls.Config{ServerName: s.text("tls_server_name")}
	if path := s.file("ca_file", Read); path != "" {
		var err error
		if authorities, err = ReadCAs(path); err != nil {
			s.failAt("ca_file", "%v", err)
		}
		config.RootCAs = certs.Pool(authorities)
		for _, authority := range authorities {
			s.certificates = append(s.certificates, namedCertificate{authority, path, true})
		}
	}
	if certificate := s.certificate(); certificate != nil {
		config.Certificates = []tls.Certificate{*certificate}
	}
	return config, authorities
}
