package remote

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	saml2 "github.com/russellhaering/gosaml2"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/gambridge/gambridge/gamclient"
)

// SAML is a SAML 2.0 identity provider, as a [gamclient.VisitProvider]. Use it with [gamclient.KindSAML2].
type SAML struct {
	// One of these is needed. MetadataURL is read again every hour, and when a response cannot be verified.
	Metadata    *SAMLMetadata
	MetadataURL string
	// EntityID is our own name. Empty means the address of our metadata.
	EntityID string
	// Key, an RSA key with its certificate, signs requests and decrypts assertions. It is optional.
	Key *tls.Certificate
	// Fields name attributes. An empty ExternalID means the NameID. Start from [SAMLFields].
	Fields Fields
	// Require is optional.
	Require *Requirements
	// HTTPClient and Now are optional.
	HTTPClient *http.Client
	Now        func() time.Time

	fetched document[SAMLMetadata]
}

func (s *SAML) source(visit gamclient.Visit) documentSource[SAMLMetadata] {
	return documentSource[SAMLMetadata]{
		route: "metadata", address: s.MetadataURL, client: s.HTTPClient, memos: visit.Memos, logger: visit.Logger,
		now: clock(s.Now), parse: ParseSAMLMetadata,
	}
}

func (s *SAML) metadata(ctx context.Context, visit gamclient.Visit, isDoubted bool) (*SAMLMetadata, error) {
	if s.Metadata != nil {
		return s.Metadata, nil
	}
	return s.fetched.get(ctx, s.source(visit), isDoubted)
}

// changedMetadata reads the metadata again, after a message could not be verified. It returns nil unless the provider
// has other certificates or another name now, so that no stranger's message is worked through twice for nothing.
func (s *SAML) changedMetadata(ctx context.Context, visit gamclient.Visit, old *SAMLMetadata) *SAMLMetadata {
	m, err := s.metadata(ctx, visit, true)
	if err != nil ||
		m.EntityID == old.EntityID && slices.EqualFunc(m.Certificates, old.Certificates, (*x509.Certificate).Equal) {
		return nil
	}
	return m
}

// Check returns the provider's metadata as it is now.
func (s *SAML) Check(ctx context.Context) (*SAMLMetadata, error) {
	if s.Metadata != nil {
		return s.Metadata, nil
	}
	return s.source(gamclient.Visit{}).fetch(ctx)
}

// ProviderName implements [gamclient.NamedProvider]. With MetadataURL, only a sign-in tells the name.
func (s *SAML) ProviderName() string {
	if s.Metadata == nil {
		return ""
	}
	return s.Metadata.EntityID
}

// OwnEntityID is the name by which the provider knows us.
func (s *SAML) OwnEntityID(visit gamclient.Visit) string {
	return cmp.Or(s.EntityID, visit.MetadataURL)
}

func (s *SAML) service(m *SAMLMetadata, visit gamclient.Visit) *saml2.SAMLServiceProvider {
	service := &saml2.SAMLServiceProvider{
		IdentityProviderIssuer: m.EntityID, IdentityProviderSSOURL: m.SignInURL, IdentityProviderSLOURL: m.SignOutURL,
		ServiceProviderIssuer: s.OwnEntityID(visit), AssertionConsumerServiceURL: visit.Callback,
		ForceAuthn: visit.Fresh, Clock: dsig.NewFakeClockAt(clock(s.Now)),
	}
	if s.Key != nil {
		service.SPKeyStore = dsig.TLSCertKeyStore(*s.Key)
		service.SignAuthnRequestsCanonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	}
	return service
}

// requestID ties a response to the state, and so to the browser that asked. An XML id cannot start with a digit.
func requestID(visit gamclient.Visit) string { return "_" + visit.State }

// Begin implements [gamclient.VisitProvider].
func (s *SAML) Begin(ctx context.Context, visit gamclient.Visit) (string, error) {
	m, err := s.metadata(ctx, visit, false)
	if err != nil {
		return "", err
	}
	service := s.service(m, visit)
	request, err := service.BuildAuthRequestDocumentNoSig()
	if err != nil {
		return "", err
	}
	request.Root().CreateAttr("ID", requestID(visit))
	return s.outgoing(service, m.SignInURL, m.SignInByPOST, "SAMLRequest", request, visit.State)
}

// Finish implements [gamclient.VisitProvider]. Every fault of a response has one code, since telling them apart
// would help a stranger to decrypt an assertion. Only a rightly signed response that nobody has asked for gives
// [gamclient.ErrStateNotFound].
func (s *SAML) Finish(ctx context.Context, visit gamclient.Visit, reply url.Values) (gamclient.Identity, error) {
	m, err := s.metadata(ctx, visit, false)
	if err != nil {
		return gamclient.Identity{}, err
	}
	assertion, err := s.verify(m, visit, reply.Get("SAMLResponse"))
	if err != nil {
		if newer := s.changedMetadata(ctx, visit, m); newer != nil {
			m = newer
			assertion, err = s.verify(m, visit, reply.Get("SAMLResponse"))
		}
	}
	if errors.Is(err, errUnasked) {
		return gamclient.Identity{}, gamclient.ErrStateNotFound.Because("%w", err)
	}
	if err != nil {
		return gamclient.Identity{}, gamclient.ErrInvalidInput.Because("the SAML response is refused: %.500v", err)
	}
	identity, err := s.identity(assertion)
	identity.Issuer = m.EntityID
	return identity, cmp.Or(err,
		s.Require.check(identity, s.Fields, func(name string) []string { return attributeValues(assertion, name) }))
}
