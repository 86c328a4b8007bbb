package config

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/certs"
	"github.com/gambridge/gambridge/internal/secrets"
)

const maxFileBytes = 1 << 20

// readText reads a file however Notepad saved it.
func readText(path string) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := contract.ReadText(file, maxFileBytes, "")
	return string(text), err
}

// ReadSecret returns a file's text without the line ending that an editor adds.
func ReadSecret(path string) (string, error) {
	text, err := readText(path)
	return strings.TrimRight(text, "\r\n"), err
}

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

func readBytes(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if len(raw) > maxFileBytes {
		return nil, fmt.Errorf("%s is larger than %d KiB", path, maxFileBytes>>10)
	}
	return raw, err
}

func (r *reader) resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(r.dir, path)
}

func (s *section) path(key string) string {
	path := s.text(key)
	if strings.ContainsFunc(path, unicode.IsControl) {
		s.failAt(key, `in "double quotes" a \ starts an escape; put 'single quotes' around a Windows path`)
	}
	return s.resolve(path)
}

// resolveSQLite also finds the path inside a file: URI.
func (r *reader) resolveSQLite(dsn string) string {
	if secrets.CheckFileDSN(dsn) != nil {
		return dsn // Left for the check that refuses it.
	}
	if path, isURI := strings.CutPrefix(dsn, "file:"); isURI && !strings.HasPrefix(path, "/") && !filepath.IsAbs(path) {
		return "file:" + strings.NewReplacer("%", "%25", "?", "%3F", "#", "%23").Replace(filepath.ToSlash(r.dir)) + "/" + path
	} else if isURI {
		return dsn
	}
	return r.resolve(dsn)
}

var usualVariable = regexp.MustCompile(`^[A-Z]+(_[A-Z0-9]+)+$`)

// UnsetVariable names the variable only if it looks like one, since people put the secret itself there by mistake.
func UnsetVariable(name string) string {
	if !usualVariable.MatchString(name) {
		name = "of that name"
	}
	return "the environment variable " + name + " is not set"
}

// secret reads key, key_env or key_file. One that is given must not be empty: an unset variable must not turn a key off.
func (s *section) secret(key string) string {
	inline, variable, path := s.text(key), s.text(key+"_env"), s.path(key+"_file")
	var given []string
	for _, name := range []string{key, key + "_env", key + "_file"} {
		if s.has(name) {
			given = append(given, name)
		}
	}
	if len(given) == 0 {
		return ""
	}
	value, problem := inline, "it is empty; give a value or remove the line"
	switch {
	case len(given) > 1:
		value, problem = "", "give only one of "+strings.Join(given, " and ")
	case variable != "":
		value, problem = os.Getenv(variable), UnsetVariable(variable)+"; set it, or use "+key+"_file"
	case path != "":
		var err error
		if value, err = ReadSecret(path); err != nil {
			problem = err.Error() + "; a relative path starts at this file's folder"
		}
	}
	if value == "" {
		s.failAt(given[0], "%s", problem)
		s.failed = append(s.failed, key)
	}
	return value
}

func (s *section) encryptionKey(key string) *contract.Key {
	digits := s.secret(key)
	if digits == "" {
		return nil
	}
	parsed, err := contract.ParseKey(digits)
	if err != nil {
		s.failAt(key, "%v; openssl rand -hex 16 makes one", err)
	}
	return parsed
}

func (s *section) certificate() *tls.Certificate {
	certPath, keyPath := s.path("cert_file"), s.path("key_file")
	if certPath == "" && keyPath == "" {
		return nil
	}
	if certPath == "" || keyPath == "" {
		s.failAt("cert_file", "give both cert_file and key_file")
		return nil
	}
	certPEM, certErr := readText(certPath)
	keyPEM, keyErr := readText(keyPath)
	certificate, err := tls.X509KeyPair([]byte(certPEM), []byte(keyPEM))
	switch {
	case certErr != nil:
		s.failAt("cert_file", "%v", certErr)
	case keyErr != nil:
		s.failAt("key_file", "%v", keyErr)
	case err != nil:
		s.failAt("cert_file", "%v; both are PEM, and the key has no password", err)
	}
	return &certificate
}

// clientTLS reads the settings for connecting to another server. It also returns the certificates of ca_file.
func (s *section) clientTLS() (config *tls.Config, authorities []*x509.Certificate) {
	config = &tls.Config{ServerName: s.text("tls_server_name")}
	if path := s.path("ca_file"); path != "" {
		var err error
		if authorities, err = ReadCAs(path); err != nil {
			s.failAt("ca_file", "%v", err)
		}
		config.RootCAs = certs.Pool(authorities)
	}
	if certificate := s.certificate(); certificate != nil {
		config.Certificates = []tls.Certificate{*certificate}
	}
	return config, authorities
}
