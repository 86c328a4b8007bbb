//go:build unix

package testserver

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"sync"
	"testing"
	"time"
)

// Certificate is self-signed, so CertFile is also the CA's file. It serves both servers and clients.
type Certificate struct {
	CertFile, KeyFile string
	Pair              tls.Certificate
}

// NewCertificate makes one for a loopback address.
func NewCertificate(t testing.TB, ip string) Certificate {
	t.Helper()
	return CertificateFor(t, ip, 365)
}

// CertificateFor makes one that ends in this many days, which may be below zero.
func CertificateFor(t testing.TB, ip string, days int) Certificate {
	t.Helper()
	key, err := newKey()
	Check(t, err)
	return certify(t, key, ip, days)
}

func newKey() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) }

var serverKey = sync.OnceValues(newKey)

// serverCertificate is for the directory servers. They share one key, because making a key takes longer than
// starting OpenLDAP. Each certificate has its own name, so a client that trusts one does not trust another.
func serverCertificate(t testing.TB, ip string) Certificate {
	t.Helper()
	key, err := serverKey()
	Check(t, err)
	return certify(t, key, ip, 365)
}

func certify(t testing.TB, key *rsa.PrivateKey, ip string, days int) Certificate {
	t.Helper()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test " + rand.Text()}, IPAddresses: []net.IP{net.ParseIP(ip)},
		NotBefore: time.Now().AddDate(-1, 0, 0),
		NotAfter:  time.Now().AddDate(0, 0, days), IsCA: true, BasicConstraintsValid: true,
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	Check(t, err)
	dir := tempDir(t)
	c := Certificate{
		CertFile: WriteFile(t, dir, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))),
		KeyFile: WriteFile(t, dir, "key.pem",
			string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}))),
	}
	c.Pair, err = tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	Check(t, err)
	return c
}

// Trust returns a client's settings that trust this certificate alone.
func (c Certificate) Trust() *tls.Config {
	pool := x509.NewCertPool()
	pool.AddCert(c.Pair.Leaf)
	return &tls.Config{RootCAs: pool}
}
