package remote

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/beevik/etree"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/nesting"
	roundtrip "github.com/mattermost/xml-roundtrip-validator"
	"github.com/russellhaering/gosaml2/types"
	dsig "github.com/russellhaering/goxmldsig"
	"github.com/russellhaering/goxmldsig/etreeutils"
)

// This file takes a response apart, and has the library verify each signature. gosaml2's own function for that gives up
// at a few hundred groups, and reads a decrypted assertion before its limits can be checked.

// readSigned returns a response with its one assertion, which the response's signature or its own covers. All that it
// returns of a signed element is read from the very bytes that were signed.
func (s *SAML) readSigned(m *SAMLMetadata, raw []byte) (*types.Response, error) {
	root, err := parseXML(raw)
	if err != nil {
		return nil, err
	}
	root, isResponseSigned, err := s.verifyIfSigned(m, root)
	if err != nil {
		return nil, err
	}
	element, err := s.takeAssertion(root)
	if err != nil {
		return nil, err
	}
	element, isAssertionSigned, err := s.verifyIfSigned(m, element)
	if err != nil {
		return nil, err
	}
	if !isResponseSigned && !isAssertionSigned {
		return nil, errors.New("it is not signed; have the provider sign the response or the assertion")
	}
	var response types.Response
	var assertion types.Assertion
	err = cmp.Or(unmarshal(root, &response), unmarshal(element, &assertion))
	response.Assertions, response.SignatureValidated = []types.Assertion{assertion}, isResponseSigned
	return &response, err
}

// parseXML checks the limits before any library sees the text.
func parseXML(text []byte) (*etree.Element, error) {
	if err := nesting.CheckXML(text, contract.MaxDepth, maxElements); err != nil {
		return nil, err
	}
	// Go's XML writer does not keep some odd names as they were read, which could change a text after its check.
	document := etree.NewDocument()
	if roundtrip.Validate(bytes.NewReader(text)) != nil || document.ReadFromBytes(text) != nil || document.Root() == nil {
		return nil, errors.New("it is not well-formed XML")
	}
	return document.Root(), checkSignatureSizes(document)
}

// checkSignatureSizes bounds the work that the library does before it has verified anything.
func checkSignatureSizes(document *etree.Document) error {
	const maxSignatures, maxSignatureBytes = 4, 16 << 10
	signatures := document.FindElements("//Signature")
	if len(signatures) > maxSignatures {
		return fmt.Errorf("it has more than %d signatures", maxSignatures)
	}
	for _, signature := range signatures {
		if text, err := etree.NewDocumentWithRoot(signature.Copy()).WriteToBytes(); err != nil || len(text) > maxSignatureBytes {
			return fmt.Errorf("it has a signature of more than %d KiB", maxSignatureBytes>>10)
		}
	}
	return nil
}

// verifyIfSigned returns what an element's own signature covers. Without a signature, it returns the element itself.
func (s *SAML) verifyIfSigned(m *SAMLMetadata, element *etree.Element) (_ *etree.Element, isSigned bool, err error) {
	signature := element.SelectElement("Signature")
	if signature == nil {
		return element, false, nil
	}
	// The library looks only at the first 1,000 elements. The signature's place is no part of what it covers.
	element.InsertChildAt(0, element.RemoveChild(signature))
	// The metadata alone says which keys count, so the key that the signature names is ignored.
	for _, named := range signature.SelectElements("KeyInfo") {
		signature.RemoveChild(named)
	}
	method, value := signature.FindElement("SignedInfo/SignatureMethod"), signature.SelectElement("SignatureValue")
	if method != nil && value != nil {
		raw, _ := decodeBase64(value.Text()) // The library refuses an empty value.
		value.SetText(base64.StdEncoding.EncodeToString(ecdsaToDER(method.SelectAttrValue("Algorithm", ""), raw)))
	}
	var causes []string
	for _, certificate := range m.Certificates {
		verifier := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{certificate}})
		verifier.Clock = dsig.NewFakeClockAt(clock(s.Now))
		covered, err := verifier.Validate(element)
		if err == nil {
			return covered, true, nil
		}
		if err.Error() == "Signature could not be verified" { // The key is right, and the content has been changed.
			return nil, false, err
		}
		causes = append(causes, err.Error())
	}
	return nil, false, fmt.Errorf("its signature is faulty, or by a certificate that the metadata lacks; "+
		"fetch the metadata again (%s)", strings.Join(slices.Compact(causes), "; "))
}

// ecdsaToDER turns an ECDSA signature from XML Signature's form, r followed by s, into DER. Some providers send DER.
func ecdsaToDER(method string, signature []byte) []byte {
	var numbers struct{ R, S *big.Int }
	rest, err := asn1.Unmarshal(signature, &numbers)
	if !strings.Contains(method, "#ecdsa-") || err == nil && len(rest) == 0 {
		return signature
	}
	half := len(signature) / 2
	numbers.R, numbers.S = new(big.Int).SetBytes(signature[:half]), new(big.Int).SetBytes(signature[half:])
	der, _ := asn1.Marshal(numbers) // Two numbers always encode.
	return der
}

// takeAssertion removes the one assertion from a response, and returns it decrypted and with all its namespaces.
func (s *SAML) takeAssertion(response *etree.Element) (*etree.Element, error) {
	found := append(response.SelectElements("Assertion"), response.SelectElements("EncryptedAssertion")...)
	if len(found) != 1 {
		return nil, fmt.Errorf("it has %d assertions", len(found))
	}
	namespaces, err := etreeutils.EmptyNSContext.SubContext(response)
	if err != nil {
		return nil, err
	}
	assertion, err := etreeutils.NSDetatch(namespaces, found[0])
	if response.RemoveChild(found[0]); err != nil || assertion.Tag == "Assertion" {
		return assertion, err
	}
	if assertion, err = s.decrypt(assertion); err != nil {
		return nil, err
	}
	return etreeutils.NSDetatch(namespaces, assertion)
}

func unmarshal[Target types.Response | types.Assertion | encryptedAssertion | logoutRequest](
	element *etree.Element, target *Target,
) error {
	text, err := etree.NewDocumentWithRoot(element).WriteToBytes()
	if err != nil {
		return err
	}
	return xml.Unmarshal(text, target)
}
