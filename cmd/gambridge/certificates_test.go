package main

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func openssl(t *testing.T, arguments ...string) { testserver.Run(t, "", "openssl", arguments...) }

func TestCertificatesAsWindowsExportsThem(t *testing.T) {
	own, other, dir := testserver.NewCertificate(t, "127.0.0.1"), testserver.NewCertificate(t, "127.0.0.2"), t.TempDir()
	path := func(name string) string { return filepath.Join(dir, name) }
	export := func(name, password string, options ...string) {
		openssl(t,
			append([]string{"pkcs12", "-export", "-in", own.CertFile, "-inkey", own.KeyFile, "-certfile", other.CertFile,
				"-out", path(name), "-passout", "pass:" + password}, options...)...)
	}
	export("aes.pfx", "año 1")
	export("rc2.pfx", "año 1", "-legacy")
	export("3des.pfx", "año 1", "-keypbe", "PBE-SHA1-3DES", "-certpbe", "PBE-SHA1-3DES", "-macalg", "sha1")
	export("open.pfx", "", "-legacy")
	openssl(t, "crl2pkcs7", "-nocrl", "-certfile", other.CertFile,
		"-certfile", own.CertFile, "-outform", "DER", "-out", path("der.p7b"))
	openssl(t, "pkcs7", "-inform", "DER", "-in", path("der.p7b"), "-out", path("pem.p7b"))
	testserver.WriteFile(t, dir, "adcs.p7b",
		strings.NewReplacer("PKCS7", "CERTIFICATE", "\n", "\r\n").Replace(testserver.ReadFile(t, path("pem.p7b"))))
	t.Setenv("PFX_PASSWORD", "año 1")
	rest := plainEndpoint + sqlBackend(exampleUsers(t, testserver.SQLite(t)))
	s := harness.Serve(t, "tls: {cert_file: "+own.CertFile+", key_file: "+own.KeyFile+"}\n"+rest)
	for _, c := range []struct{ tls, ca string }{
		{"pfx_file: $/aes.pfx, pfx_password_env: PFX_PASSWORD", "der.p7b"},
		{"pfx_file: $/rc2.pfx, pfx_password: año 1", "pem.p7b"},
		{"cert_file: $/3des.pfx, pfx_password: año 1", "adcs.p7b"},
		{"pfx_file: $/open.pfx", "der.p7b"},
		{"cert_file: $/der.p7b, key_file: " + own.KeyFile, "der.p7b"}, // Its own comes second.
	} {
		s.Reload("tls: {" + strings.ReplaceAll(c.tls, "$", dir) + "}\n" + rest)
		harness.Run(t, dir, "ana-demo", []string{
			"login", "ana", "--password-stdin", "--url", "https://" + s.Address + "/gam", "--ca-file", c.ca,
		}, 0, "1 ok")
	}
	expectFixes(t, "tls: {pfx_file: "+path("aes.pfx")+", pfx_password: año 1}\n"+rest, [][3]string{
		{"año 1", "other", "pfx_password is wrong"},
		{", pfx_password: año 1", "", "it has a password; set pfx_password"},
		{"aes.pfx", "der.p7b", "it holds no private key"},
		{
			"pfx_file: " + path("aes.pfx"), "cert_file: " + own.CertFile + ", key_file: " + other.KeyFile,
			"the key does not go with the certificate",
		},
	})
}

func TestCheckWarnsOfCertificatesThatEndWithin30Days(t *testing.T) {
	soon, later := testserver.CertificateFor(t, "127.0.0.1", 29), testserver.CertificateFor(t, "127.0.0.1", 31)
	table := plainEndpoint + sqlBackend(exampleUsers(t, testserver.SQLite(t)))
	own := func(c testserver.Certificate) string {
		return "tls: {cert_file: " + c.CertFile + ", key_file: " + c.KeyFile + "}\n" + table
	}
	checks(t, own(soon), 0, "warn  the certificate", "valid only until")
	harness.ExpectAbsent(t, checks(t, own(later), 0), "valid only until")
	checks(t, own(testserver.CertificateFor(t, "127.0.0.1", -1)), 1, "FAIL  configuration tls certificate: it expired on")

	remote := httptest.NewUnstartedServer(http.NotFoundHandler())
	remote.TLS = &tls.Config{Certificates: []tls.Certificate{soon.Pair}}
	remote.StartTLS()
	defer remote.Close()
	checks(t, "repository: {database: {dsn: gam.db}, authentication_types: [{name: ws, type: web_service, url: '"+
		remote.URL+"', ca_file: "+soon.CertFile+"}]}",
		0, "warn  ws server's certificate: valid only until", "in "+soon.CertFile+" is valid only until")

	server := testserver.StartPostgreSQL(t)
	server.RestartWithTLS(t, soon)
	db := exampleUsers(t, server.NewDatabase(t, ""))
	db.DSN = strings.Replace(db.DSN, "sslmode=disable", "sslmode=require", 1)
	checks(t, sqlBackend(db), 0, "warn  users TLS: the server's certificate is valid only until")
}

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
