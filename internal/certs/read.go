package certs

import (
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/gambridge/gambridge/contract"
)

// Parse reads certificates in PEM, or in DER as Windows exports them.
func Parse(file []byte) ([]*x509.Certificate, error) {
	if certificates, err := x509.ParseCertificates(file); err == nil && len(certificates) > 0 {
		return certificates, nil
	}
	text, _ := contract.ReadText(bytes.NewReader(file), len(file), "") // Notepad may have saved it as UTF-16.
	var certificates []*x509.Certificate
	problem := errors.New("it holds no certificate in PEM or DER")
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		if certificate, err := x509.ParseCertificate(block.Bytes); err != nil {
			problem = fmt.Errorf("its certificate cannot be read: %w", err)
		} else {
			certificates = append(certificates, certificate)
		}
	}
	if len(certificates) == 0 {
		return nil, problem
	}
	return certificates, nil
}
