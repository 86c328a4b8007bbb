package main

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// issue makes a certificate with openssl, since Go makes none of these. Without a CA it signs itself.
func issue(t *testing.T, ca *testserver.Certificate, name string, flags ...string) testserver.Certificate {
	dir := t.TempDir()
	c := testserver.Certificate{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	if ca != nil {
		flags = append(flags, "-CA", ca.CertFile, "-CAkey", ca.KeyFile, "-addext", "basicConstraints=CA:FALSE")
	}
	testserver.Run(t, "", testserver.Need(t, "openssl"), append([]string{
		"req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=" + name, "-keyout", c.KeyFile, "-out", c.CertFile,
	}, flags...)...)
	return c
}

func TestCertificatesThatServersMakeThemselves(t *testing.T) {
	const altName = "subjectAltName=DNS:ldap.test"
	ca, otherCA := issue(t, nil, "ca"), issue(t, nil, "ca")
	for flaw, certificate := range map[string]testserver.Certificate{
		"negative serial": issue(t, &ca, "ldap.test", "-set_serial", "-5", "-addext", altName),
		"only in its CN":  issue(t, &ca, "ldap.test"),
		"SHA-1":           issue(t, &ca, "ldap.test", "-sha1", "-addext", altName),
		"negative":        issue(t, nil, "ldap.test", "-sha1", "-set_serial", "-5"),
	} {
		t.Run(flaw, func(t *testing.T) {
			d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{Certificate: &certificate})
			plain := *d
			plain.URL = d.PlainURL
			plain.Apply(t, testserver.OpenLDAPUser("ana", right))
			config := ldapBackend(d) + "    tls_server_name: ldap.test\n"
			trusted := certificate.CertFile
			if flaw != "negative" {
				config, trusted = strings.Replace(config, trusted, ca.CertFile, 1), ca.CertFile
			}
			checkWith(t, config, 1, flaw, "allow_legacy_tls")
			config += "    allow_legacy_tls: true\n"
			harness.ExpectLogin(t, harness.Serve(t, plainEndpoint+config).SOAP("/gam"), "ana", right, 1)
			checkWith(t, strings.Replace(config, "ldap.test", "other.test", 1), 1, "FAIL  users TLS")
			checkWith(t, strings.Replace(config, trusted, otherCA.CertFile, 1), 1, "FAIL  users TLS")
		})
	}
}

func TestACommonNameDoesNotEscapeNameConstraints(t *testing.T) {
	ca := issue(t, nil, "ca", "-addext", "nameConstraints=permitted;DNS:lab.test")
	certificate := issue(t, &ca, "ldap.test")
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{Certificate: &certificate})
	config := strings.Replace(ldapBackend(d), certificate.CertFile, ca.CertFile, 1)
	checkWith(t, config+"    tls_server_name: ldap.test\n    allow_legacy_tls: true\n", 1, "name constraints")
}
