package remote

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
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
	return document.Root(), nil
}

// verifyIfSigned returns what an element's own signature covers. Without a signature, it returns the element itself.
func (s *SAML) verifyIfSigned(m *SAMLMetadata, element *etree.Element) (_ *etree.Element, isSigned bool, err error) {
	signature := element.SelectElement("Signature")
	if signature == nil {
		return element, false, nil
	}
	// The library looks only at the first 1,000 elements. The signature's place is no part of what it covers.
	element.InsertChildAt(0, element.RemoveChild(signature))
	verifier := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: m.Certificates})
	verifier.Clock = dsig.NewFakeClockAt(clock(s.Now))
	covered, err := verifier.Validate(element)
	if err != nil && strings.Contains(err.Error(), "against trusted certs") {
		err = errors.New("its signature is by a certificate that the metadata lacks; fetch the metadata again")
	}
	return covered, err == nil, err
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

func (s *SAML) decrypt(element *etree.Element) (*etree.Element, error) {
	if s.Key == nil {
		return nil, errors.New("it is encrypted, so set cert_file and key_file")
	}
	var encrypted types.EncryptedAssertion
	if err := unmarshal(element, &encrypted); err != nil {
		return nil, err
	}
	plain, err := encrypted.DecryptBytes(s.Key)
	if err != nil {
		return nil, fmt.Errorf("its assertion cannot be decrypted: %w", err)
	}
	return parseXML(plain)
}

func unmarshal[Target types.Response | types.Assertion | types.EncryptedAssertion](
	element *etree.Element, target *Target,
) error {
	text, err := etree.NewDocumentWithRoot(element).WriteToBytes()
	if err != nil {
		return err
	}
	return xml.Unmarshal(text, target)
}
