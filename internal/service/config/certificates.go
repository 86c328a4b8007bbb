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

// NamedCertificate is a certificate whose end would stop logins.
type NamedCertificate struct {
	*x509.Certificate
	Path string
	// IsSpare marks a CA or a link of a chain, in whose place another one may serve.
	IsSpare bool
}

// warnOfEnds passes over an old CA that has ended, if its file holds another that has not.
func (c *Config) warnOfEnds() {
	for _, each := range c.Certificates {
		hasSuccessor := each.IsSpare && slices.ContainsFunc(c.Certificates, func(other NamedCertificate) bool {
			return other.Path == each.Path && !other.HasEnded()
		})
		if !certs.EndsSoon(each.Certificate) || each.HasEnded() && hasSuccessor {
			continue
		}
		warning := fmt.Sprintf("the certificate %q in %s is valid only until %s; renew it",
			each.Subject.CommonName, each.Path, each.NotAfter.Format(time.DateOnly))
		if !slices.Contains(c.Warnings, warning) {
			c.Warnings = append(c.Warnings, warning)
		}
	}
}

// HasEnded reports that its time is over.
func (c NamedCertificate) HasEnded() bool { return time.Now().After(c.NotAfter) }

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
			s.certificates = append(s.certificates, NamedCertificate{parsed, certPath, i > 0})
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
			s.certificates = append(s.certificates, NamedCertificate{authority, path, true})
		}
	}
	if certificate := s.certificate(); certificate != nil {
		config.Certificates = []tls.Certificate{*certificate}
	}
	return config, authorities
}
