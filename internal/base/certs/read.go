package certs

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/smallstep/pkcs7"

	"github.com/gambridge/gambridge/internal/base/charset"
)

// Parse reads certificates in each form that Windows exports them in: PEM, DER and .p7b.
func Parse(file []byte) ([]*x509.Certificate, error) {
	if certificates, err := parseBinary(file); err == nil && len(certificates) > 0 {
		return certificates, nil
	}
	var certificates []*x509.Certificate
	problem := errors.New("it holds no certificate in PEM, DER or PKCS #7 (.p7b)")
	for _, block := range blocksOf(file) {
		// Microsoft's CA puts a .p7b under the label of a certificate.
		if block.Type != "CERTIFICATE" && block.Type != "PKCS7" && block.Type != "CMS" {
			continue
		}
		found, err := parseBinary(block.Bytes)
		if certificates = append(certificates, found...); err != nil {
			problem = fmt.Errorf("its certificate cannot be read: %w", err)
		}
	}
	if len(certificates) == 0 {
		return nil, problem
	}
	return certificates, nil
}

func parseBinary(raw []byte) ([]*x509.Certificate, error) {
	certificates, err := x509.ParseCertificates(raw)
	if err == nil {
		return certificates, nil
	}
	if bundle, bundleErr := pkcs7.Parse(raw); bundleErr == nil {
		return bundle.Certificates, nil
	}
	return nil, err
}

// blocksOf takes Base64 without labels for a certificate.
func blocksOf(file []byte) (blocks []*pem.Block) {
	text, _ := charset.ToUTF8(file, "") // Notepad may have saved it as UTF-16.
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		blocks = append(blocks, block)
	}
	if raw, err := base64.StdEncoding.DecodeString(strings.TrimSpace(string(text))); err == nil && len(raw) > 0 {
		blocks = append(blocks, &pem.Block{Type: "CERTIFICATE", Bytes: raw})
	}
	return blocks
}
