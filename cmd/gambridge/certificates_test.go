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
