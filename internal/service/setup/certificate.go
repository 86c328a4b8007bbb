package setup

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/gambridge/gambridge/internal/base/private"
)

const (
	certificateYears = 5
	// keyBits is for RSA, which every version of .NET and Java can use.
	keyBits = 2048
)

var hostName = regexp.MustCompile(`^[A-Za-z0-9_]([A-Za-z0-9_.-]*[A-Za-z0-9])?$`)

// checkHost refuses what cannot be a certificate's name.
func checkHost(host string) error {
	if ip := net.ParseIP(host); ip.IsUnspecified() || ip == nil && !hostName.MatchString(host) {
		return fmt.Errorf("%.80q is no host name or address; give one such as login.corp.example, without https:// or a port",
			host)
	}
	return nil
}

// certificateFiles names two beside the configuration that do not exist yet.
func certificateFiles(configPath string) (certFile, keyFile string) {
	base := strings.TrimSuffix(configPath, filepath.Ext(configPath))
	for name, number := base, 2; ; name, number = fmt.Sprint(base, "-", number), number+1 {
		_, certErr := os.Lstat(name + ".crt")
		if _, keyErr := os.Lstat(name + ".key"); certErr != nil && keyErr != nil {
			return name + ".crt", name + ".key"
		}
	}
}

// writeCertificate signs it with its own key. It is no CA, so whoever trusts it trusts this one host.
func writeCertificate(host, certFile, keyFile string) error {
	if err := checkHost(host); err != nil {
		return err
	}
	key, err := rsa.GenerateKey(rand.Reader, keyBits)
	if err != nil {
		return err
	}
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: host},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(certificateYears, 0, 0),
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}, BasicConstraintsValid: true,
	}
	if ip := net.ParseIP(host); ip != nil {
		template.IPAddresses = []net.IP{ip}
	} else {
		template.DNSNames = []string{host}
	}
	certificate, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	encodedKey, keyErr := x509.MarshalPKCS8PrivateKey(key)
	if err := errors.Join(certErr, keyErr); err != nil {
		return err
	}
	if err := private.WriteFile(keyFile,
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: encodedKey})); err != nil {
		return err
	}
	if err := private.WriteFile(certFile,
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})); err != nil {
		return errors.Join(err, os.Remove(keyFile))
	}
	return nil
}
