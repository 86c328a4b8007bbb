package remote

import (
	"bytes"
	"compress/flate"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	"github.com/gambridge/gambridge/contract"
	dsig "github.com/russellhaering/goxmldsig"
)

// This file has the parts of SAML's HTTP-Redirect binding (SAML Bindings, section 3.4.4.1) that the library lacks:
// reading a signed request, and sending a response.

var redirectAlgorithms = map[string]x509.SignatureAlgorithm{
	dsig.RSASHA256SignatureMethod: x509.SHA256WithRSA,
	dsig.RSASHA384SignatureMethod: x509.SHA384WithRSA,
	dsig.RSASHA512SignatureMethod: x509.SHA512WithRSA,
}

// readSignedRedirect returns the XML of a query's SAMLRequest. It inflates nothing until one of the certificates has
// verified the signature.
func readSignedRedirect(rawQuery string, certificates []*x509.Certificate, now time.Time) ([]byte, error) {
	signed := signedPart(rawQuery)
	fields, signedErr := url.ParseQuery(signed)
	query, queryErr := url.ParseQuery(rawQuery)
	signature, signatureErr := base64.StdEncoding.DecodeString(query.Get("Signature"))
	algorithm, isKnown := redirectAlgorithms[fields.Get("SigAlg")]
	switch {
	case errors.Join(signedErr, queryErr, signatureErr) != nil || !fields.Has("SAMLRequest"):
		return nil, errors.New("it does not use the HTTP-Redirect binding")
	case len(signature) == 0:
		return nil, errors.New("it is not signed; have the provider sign its logout requests")
	case !isKnown:
		return nil, fmt.Errorf("its SigAlg is %.100q; have the provider use RSA with SHA-256", fields.Get("SigAlg"))
	case !slices.ContainsFunc(certificates, func(certificate *x509.Certificate) bool {
		isCurrent := !now.Before(certificate.NotBefore) && !now.After(certificate.NotAfter)
		return isCurrent && certificate.CheckSignature(algorithm, []byte(signed), signature) == nil
	}):
		return nil, errors.New("its signature is not by a valid certificate of the metadata")
	}
	deflated := base64.NewDecoder(base64.StdEncoding, strings.NewReader(fields.Get("SAMLRequest")))
	return contract.ReadText(flate.NewReader(deflated), maxResponseBytes, "")
}

// signedPart returns the signed parameters in their fixed order. They stay encoded as they came, because senders encode
// them in different ways.
func signedPart(rawQuery string) string {
	var signed []string
	for _, name := range []string{"SAMLRequest=", "RelayState=", "SigAlg="} {
		for pair := range strings.SplitSeq(rawQuery, "&") {
			if strings.HasPrefix(pair, name) {
				signed = append(signed, pair)
			}
		}
	}
	return strings.Join(signed, "&")
}

// responseRedirect returns the address that takes a response to a provider. signer may be nil.
func responseRedirect(
	address string, response *etree.Document, relayState string, signer *dsig.SigningContext,
) (string, error) {
	var deflated bytes.Buffer
	writer, _ := flate.NewWriter(&deflated, flate.DefaultCompression) // Only a wrong level fails.
	_, err := response.WriteTo(writer)
	if err := errors.Join(err, writer.Close()); err != nil {
		return "", err
	}
	query := "SAMLResponse=" + url.QueryEscape(base64.StdEncoding.EncodeToString(deflated.Bytes()))
	if relayState != "" {
		query += "&RelayState=" + url.QueryEscape(relayState)
	}
	if signer != nil {
		query += "&SigAlg=" + url.QueryEscape(signer.GetSignatureMethodIdentifier())
		signature, err := signer.SignString(query)
		if err != nil {
			return "", err
		}
		query += "&Signature=" + url.QueryEscape(base64.StdEncoding.EncodeToString(signature))
	}
	if strings.Contains(address, "?") {
		return address + "&" + query, nil
	}
	return address + "?" + query, nil
}
