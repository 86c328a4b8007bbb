package certs

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"software.sslmate.com/src/go-pkcs12"
)

// KeyPair reads a certificate with its key. One file may be given as both: a .pfx under this password, or PEM.
func KeyPair(certFile, keyFile []byte, password string) (tls.Certificate, error) {
	certificates, err := Parse(certFile)
	if err != nil && bytes.HasPrefix(certFile, []byte{asn1Sequence}) {
		return fromPFX(certFile, password)
	}
	if err != nil {
		return tls.Certificate{}, err
	}
	for _, block := range blocksOf(keyFile) {
		if block.Type == "ENCRYPTED PRIVATE KEY" || block.Headers["DEK-Info"] != "" {
			return tls.Certificate{}, errors.New("its key has a password; export both as a .pfx, and use pfx_file")
		}
		if strings.HasSuffix(block.Type, "PRIVATE KEY") {
			return pairOf(certificates, block.Bytes)
		}
	}
	if bytes.Equal(certFile, keyFile) {
		return tls.Certificate{}, errors.New("it holds no private key; add key_file, or export a .pfx with the key")
	}
	return pairOf(certificates, keyFile)
}

const asn1Sequence = 0x30

func fromPFX(file []byte, password string) (tls.Certificate, error) {
	key, first, others, err := pkcs12.DecodeChain(file, password)
	switch {
	case errors.Is(err, pkcs12.ErrIncorrectPassword) && password == "":
		return tls.Certificate{}, errors.New("it has a password; set pfx_password")
	case errors.Is(err, pkcs12.ErrIncorrectPassword):
		return tls.Certificate{}, errors.New("pfx_password is wrong")
	case err != nil:
		return tls.Certificate{}, fmt.Errorf("it cannot be read as a .pfx; export it again, with its private key: %.200w",
			err)
	}
	encoded, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return tls.Certificate{}, err
	}
	return pairOf(append(others, first), encoded)
}

// pairOf puts the key's own certificate first and its issuers after it, since exports come in any order.
func pairOf(certificates []*x509.Certificate, key []byte) (pair tls.Certificate, err error) {
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	for _, leaf := range certificates {
		pair, err = tls.X509KeyPair(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: leaf.Raw}), keyPEM)
		if err == nil {
			pair.Certificate = chainFrom(leaf, certificates)
			return pair, nil
		}
	}
	return tls.Certificate{}, fmt.Errorf("the key does not go with the certificate: %w", err)
}

// chainFrom ends with those that it cannot place, such as a second path to another root.
func chainFrom(leaf *x509.Certificate, certificates []*x509.Certificate) (chain [][]byte) {
	rest := slices.DeleteFunc(slices.Clone(certificates), leaf.Equal)
	last := leaf
	for chain = [][]byte{leaf.Raw}; len(rest) > 0; chain = append(chain, last.Raw) {
		at := max(0, slices.IndexFunc(rest, func(c *x509.Certificate) bool {
			return bytes.Equal(c.RawSubject, last.RawIssuer)
		}))
		last = rest[at]
		rest = slices.Delete(rest, at, at+1)
	}
	return chain
}
