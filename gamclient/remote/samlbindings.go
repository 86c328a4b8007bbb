package remote

import (
	"bytes"
	"compress/flate"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/formpost"
	saml2 "github.com/russellhaering/gosaml2"
	dsig "github.com/russellhaering/goxmldsig"
)

// This file carries messages in SAML's two bindings for browsers (SAML Bindings, sections 3.4 and 3.5).

var redirectAlgorithms = map[string]x509.SignatureAlgorithm{
	dsig.RSASHA256SignatureMethod: x509.SHA256WithRSA, dsig.ECDSASHA256SignatureMethod: x509.ECDSAWithSHA256,
	dsig.RSASHA384SignatureMethod: x509.SHA384WithRSA, dsig.ECDSASHA384SignatureMethod: x509.ECDSAWithSHA384,
	dsig.RSASHA512SignatureMethod: x509.SHA512WithRSA, dsig.ECDSASHA512SignatureMethod: x509.ECDSAWithSHA512,
}

var errUnsignedRequest = errors.New("it is not signed; have the provider sign its logout requests")

// readSignedRequest returns what the provider has signed of a SAMLRequest.
func (s *SAML) readSignedRequest(m *SAMLMetadata, request *http.Request) (*etree.Element, error) {
	if request.Method != http.MethodPost {
		text, err := readSignedRedirect(request.URL.RawQuery, m.Certificates, clock(s.Now))
		if err != nil {
			return nil, err
		}
		return parseXML(text)
	}
	text, err := decodePosted(request.PostForm.Get("SAMLRequest"))
	if err != nil {
		return nil, err
	}
	element, err := parseXML(text)
	if err != nil {
		return nil, err
	}
	element, isSigned, err := s.verifyIfSigned(m, element)
	if err == nil && !isSigned {
		err = errUnsignedRequest
	}
	return element, err
}

func decodePosted(encoded string) ([]byte, error) {
	text, err := decodeBase64(encoded)
	switch {
	case err != nil || len(text) == 0:
		return nil, errors.New("the message is missing, or is not Base64")
	case len(text) > maxResponseBytes:
		return nil, fmt.Errorf("it is larger than %d KiB", maxResponseBytes>>10)
	}
	return text, nil
}

// decodeBase64 allows the line breaks and spaces that XML and forms may have.
func decodeBase64(text string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(text), ""))
}

// readSignedRedirect returns the XML of a query's SAMLRequest. It inflates nothing until one of the certificates has
// verified the signature.
func readSignedRedirect(rawQuery string, certificates []*x509.Certificate, now time.Time) ([]byte, error) {
	signed := signedPart(rawQuery)
	fields, signedErr := url.ParseQuery(signed)
	query, queryErr := url.ParseQuery(rawQuery)
	signature, signatureErr := decodeBase64(query.Get("Signature"))
	algorithm, isKnown := redirectAlgorithms[fields.Get("SigAlg")]
	switch {
	case errors.Join(signedErr, queryErr, signatureErr) != nil || !fields.Has("SAMLRequest"):
		return nil, errors.New("its query cannot be read")
	case len(signature) == 0:
		return nil, errUnsignedRequest
	case !isKnown:
		return nil, fmt.Errorf("its SigAlg is %.100q; have the provider use RSA with SHA-256", fields.Get("SigAlg"))
	case !slices.ContainsFunc(certificates, func(certificate *x509.Certificate) bool {
		isCurrent := !now.Before(certificate.NotBefore) && !now.After(certificate.NotAfter)
		return isCurrent && certificate.CheckSignature(algorithm, []byte(signed), ecdsaToDER(fields.Get("SigAlg"), signature)) == nil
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

// outgoing returns the address that takes a message to the provider, signed if we have a key. field is SAMLRequest or
// SAMLResponse.
func (s *SAML) outgoing(
	service *saml2.SAMLServiceProvider, address string, byPOST bool, field string, message *etree.Document,
	relayState string,
) (string, error) {
	var signer *dsig.SigningContext
	if s.Key != nil {
		signer = service.SigningContext()
	}
	if byPOST {
		return postAddress(address, field, message, relayState, signer)
	}
	return redirectAddress(address, field, message, relayState, signer)
}

func postAddress(
	address, field string, message *etree.Document, relayState string, signer *dsig.SigningContext,
) (string, error) {
	if signer != nil {
		signature, err := signer.ConstructSignature(message.Root(), true)
		if err != nil {
			return "", err
		}
		message.Root().InsertChildAt(1, signature.Copy()) // The schema has it after the Issuer.
	}
	text, err := message.WriteToBytes()
	fields := url.Values{field: {base64.StdEncoding.EncodeToString(text)}}
	if relayState != "" {
		fields.Set("RelayState", relayState)
	}
	return formpost.Address(address, fields), err
}

func redirectAddress(
	address, field string, message *etree.Document, relayState string, signer *dsig.SigningContext,
) (string, error) {
	var deflated bytes.Buffer
	writer, _ := flate.NewWriter(&deflated, flate.DefaultCompression) // Only a wrong level fails.
	_, err := message.WriteTo(writer)
	if err := errors.Join(err, writer.Close()); err != nil {
		return "", err
	}
	query := field + "=" + url.QueryEscape(base64.StdEncoding.EncodeToString(deflated.Bytes()))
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
