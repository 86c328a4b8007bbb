package certs_test

import (
	"testing"

	"github.com/smallstep/pkcs7"
	"software.sslmate.com/src/go-pkcs12"

	"github.com/gambridge/gambridge/internal/base/certs"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func FuzzCertificateFiles(f *testing.F) {
	own := testserver.NewCertificate(f, "127.0.0.1")
	pfx, err := pkcs12.Passwordless.Encode(own.Pair.PrivateKey, own.Pair.Leaf, nil, "")
	testserver.Check(f, err)
	bundle, err := pkcs7.DegenerateCertificate(own.Pair.Leaf.Raw)
	testserver.Check(f, err)
	for _, file := range [][]byte{
		pfx, bundle, own.Pair.Leaf.Raw, []byte(testserver.ReadFile(f, own.CertFile) + testserver.ReadFile(f, own.KeyFile)),
	} {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		if found, err := certs.Parse(file); (err == nil) != (len(found) > 0) {
			t.Errorf("%d certificates, %v", len(found), err)
		}
		if pair, err := certs.KeyPair(file, file, ""); err == nil && (pair.Leaf == nil || pair.PrivateKey == nil) {
			t.Error("half a pair")
		}
	})
}
