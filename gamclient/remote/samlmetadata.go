package remote

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"
	saml2 "github.com/russellhaering/gosaml2"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/generic"
	"github.com/gambridge/gambridge/internal/base/nesting"
)

// SAMLMetadata is what a provider's metadata says.
type SAMLMetadata struct {
	EntityID, SignInURL, SignOutURL string
	// SignOutResponseURL takes our answers to its logout requests. Empty means SignOutURL.
	SignOutResponseURL string
	// SignInByPOST and SignOutByPOST say that the address has only the binding HTTP-POST.
	SignInByPOST, SignOutByPOST bool
	// Certificates are those that it may sign with.
	Certificates []*x509.Certificate
	// WantsSignedRequests means that it needs [SAML.Key].
	WantsSignedRequests bool
}

type samlEntity struct {
	EntityID string       `xml:"entityID,attr"`
	Entities []samlEntity `xml:"EntityDescriptor"`
	Provider *struct {
		WantsSigned bool `xml:"WantAuthnRequestsSigned,attr"`
		Keys        []struct {
			Use          string   `xml:"use,attr"`
			Certificates []string `xml:"KeyInfo>X509Data>X509Certificate"`
		} `xml:"KeyDescriptor"`
		SignIn  []samlEndpoint `xml:"SingleSignOnService"`
		SignOut []samlEndpoint `xml:"SingleLogoutService"`
	} `xml:"IDPSSODescriptor"`
}

type samlEndpoint struct {
	Binding          string `xml:"Binding,attr"`
	Location         string `xml:"Location,attr"`
	ResponseLocation string `xml:"ResponseLocation,attr"`
}

// chooseEndpoint prefers the binding HTTP-Redirect, which needs no page.
func chooseEndpoint(endpoints []samlEndpoint) samlEndpoint {
	isWeb := func(address string) bool {
		return strings.HasPrefix(address, "https://") || strings.HasPrefix(address, "http://")
	}
	var found samlEndpoint
	for _, binding := range []string{saml2.BindingHttpPost, saml2.BindingHttpRedirect} {
		if e, has := generic.Find(endpoints, func(e samlEndpoint) bool { return e.Binding == binding && isWeb(e.Location) }); has {
			found = e
		}
	}
	if !isWeb(found.ResponseLocation) {
		found.ResponseLocation = ""
	}
	return found
}

// ParseSAMLMetadata reads the metadata of one identity provider. Its own signature is not checked: trust comes from
// where it was read.
func ParseSAMLMetadata(file []byte) (*SAMLMetadata, error) {
	text, err := contract.ReadText(bytes.NewReader(file), contract.MaxReplyBytes, "")
	if err != nil {
		return nil, err
	}
	if err := nesting.CheckXML(text, contract.MaxDepth, maxElements); err != nil {
		return nil, fmt.Errorf("it is not SAML metadata that can be used: %w", err)
	}
	var root samlEntity
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil } // It is UTF-8 by now.
	if err := decoder.Decode(&root); err != nil {
		return nil, fmt.Errorf("it is not SAML metadata: %w", err)
	}
	providers := slices.DeleteFunc(append(root.Entities, root), func(entity samlEntity) bool {
		return entity.Provider == nil
	})
	if len(providers) != 1 {
		return nil, fmt.Errorf("it describes %d identity providers (IDPSSODescriptor), and must describe one", len(providers))
	}
	return providers[0].metadata()
}

func (e samlEntity) metadata() (*SAMLMetadata, error) {
	signIn, signOut := chooseEndpoint(e.Provider.SignIn), chooseEndpoint(e.Provider.SignOut)
	m := &SAMLMetadata{
		EntityID: e.EntityID, SignInURL: signIn.Location,
		SignInByPOST: signIn.Binding == saml2.BindingHttpPost, SignOutByPOST: signOut.Binding == saml2.BindingHttpPost,
		SignOutURL: signOut.Location, SignOutResponseURL: signOut.ResponseLocation,
		WantsSignedRequests: e.Provider.WantsSigned,
	}
	for _, key := range e.Provider.Keys {
		if key.Use == "encryption" || len(key.Certificates) == 0 {
			continue
		}
		// Any further ones are its chain.
		der, decodeErr := decodeBase64(key.Certificates[0])
		certificate, err := x509.ParseCertificate(der)
		if err = errors.Join(decodeErr, err); err != nil {
			return nil, fmt.Errorf("its signing certificate cannot be read: %w", err)
		}
		if !slices.ContainsFunc(m.Certificates, certificate.Equal) {
			m.Certificates = append(m.Certificates, certificate)
		}
	}
	switch {
	case m.EntityID == "":
		return nil, errors.New("it has no entityID")
	case m.SignInURL == "":
		return nil, errors.New("it has no SingleSignOnService with the binding HTTP-Redirect or HTTP-POST")
	case len(m.Certificates) == 0:
		return nil, errors.New("it has no signing certificate")
	}
	return m, nil
}

// OwnMetadata returns what to give the provider. withSignOut names our SingleLogoutService.
func (s *SAML) OwnMetadata(visit gamclient.Visit, withSignOut bool) ([]byte, error) {
	document := etree.NewDocument()
	add := func(parent *etree.Element, tag string, attributes ...string) *etree.Element {
		element := parent.CreateElement(tag)
		for pair := range slices.Chunk(attributes, 2) {
			element.CreateAttr(pair[0], pair[1])
		}
		return element
	}
	document.CreateProcInst("xml", `version="1.0" encoding="UTF-8"`)
	entity := add(&document.Element, "EntityDescriptor", "xmlns",
		"urn:oasis:names:tc:SAML:2.0:metadata", "entityID", s.OwnEntityID(visit))
	service := add(entity, "SPSSODescriptor", "protocolSupportEnumeration", saml2.SAMLProtocolNamespace,
		"AuthnRequestsSigned", fmt.Sprint(s.Key != nil), "WantAssertionsSigned", "true")
	if s.Key != nil {
		for _, use := range []string{"signing", "encryption"} {
			info := add(add(service, "KeyDescriptor", "use", use), "KeyInfo", "xmlns", "http://www.w3.org/2000/09/xmldsig#")
			add(add(info, "X509Data"), "X509Certificate").SetText(base64.StdEncoding.EncodeToString(s.Key.Certificate[0]))
		}
	}
	if withSignOut {
		add(service, "SingleLogoutService", "Binding", saml2.BindingHttpRedirect, "Location", visit.SignedOutURL)
		add(service, "SingleLogoutService", "Binding", saml2.BindingHttpPost, "Location", visit.SignedOutURL)
	}
	add(service, "NameIDFormat").SetText(saml2.NameIdFormatPersistent)
	add(service, "AssertionConsumerService", "Binding", saml2.BindingHttpPost, "Location", visit.Callback, "index", "0")
	document.Indent(2)
	return document.WriteToBytes()
}
