package remote

import (
	"cmp"
	"context"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/gambridge/gambridge/gamclient"
	saml2 "github.com/russellhaering/gosaml2"
)

// logoutRequestLifetime is how long after its IssueInstant a provider's logout request is taken.
const logoutRequestLifetime = 10 * time.Minute

// samlSession is how a provider knows a session.
type samlSession struct {
	NameID, Format, NameQualifier, SPNameQualifier, Index string
}

// SignOutURL implements [gamclient.SignOutForwarder].
func (s *SAML) SignOutURL(ctx context.Context, visit gamclient.Visit, hint string) (string, error) {
	var session samlSession
	m, err := s.metadata(ctx, visit, false)
	err = cmp.Or(err, json.Unmarshal([]byte(hint), &session))
	if err != nil || m.SignOutURL == "" || session.NameID == "" {
		return "", err
	}
	service := s.service(m, visit)
	request, err := service.BuildLogoutRequestDocumentNoSig(session.NameID, session.Index)
	if err != nil {
		return "", err
	}
	name := request.Root().SelectElement("NameID")
	name.RemoveAttr("Format")
	for attribute, value := range map[string]string{
		"Format": session.Format, "NameQualifier": session.NameQualifier, "SPNameQualifier": session.SPNameQualifier,
	} {
		if value != "" {
			name.CreateAttr(attribute, value)
		}
	}
	if session.Index == "" {
		request.Root().RemoveChild(request.Root().SelectElement("SessionIndex"))
	}
	return s.outgoing(service, m.SignOutURL, m.SignOutByPOST, "SAMLRequest", request, visit.State)
}

// logoutRequest is a provider's LogoutRequest (SAML Core, section 3.7.1). The library's type lacks the SessionIndex.
type logoutRequest struct {
	XMLName        xml.Name  `xml:"urn:oasis:names:tc:SAML:2.0:protocol LogoutRequest"`
	ID             string    `xml:"ID,attr"`
	Destination    string    `xml:"Destination,attr"`
	IssueInstant   time.Time `xml:"IssueInstant,attr"`
	NotOnOrAfter   time.Time `xml:"NotOnOrAfter,attr"`
	Issuer         string    `xml:"Issuer"`
	NameID         string    `xml:"NameID"`
	SessionIndexes []string  `xml:"SessionIndex"`
}

// ReadSignOut implements [gamclient.SignOutReceiver]. It takes a signed LogoutRequest, by a redirect or by a POST.
func (s *SAML) ReadSignOut(
	ctx context.Context, visit gamclient.Visit, request *http.Request,
) (signOut gamclient.RemoteSignOut, err error) {
	m, err := s.metadata(ctx, visit, false)
	if err != nil {
		return signOut, err
	}
	logout, err := s.verifyLogout(m, visit, request)
	if err != nil {
		if newer := s.changedMetadata(ctx, visit, m); newer != nil {
			m = newer
			logout, err = s.verifyLogout(m, visit, request)
		}
	}
	if err != nil {
		return signOut, gamclient.ErrInvalidInput.Because("the SAML logout request is refused: %.500v", err)
	}
	signOut = gamclient.RemoteSignOut{
		Subject: strings.TrimSpace(logout.NameID), MessageID: logout.ID,
		Expires: logout.IssueInstant.Add(logoutRequestLifetime),
	}
	for _, index := range logout.SessionIndexes {
		if index = strings.TrimSpace(index); index != "" {
			signOut.Sessions = append(signOut.Sessions, index)
		}
	}
	signOut.ReturnURL, err = s.logoutResponseURL(m, visit, logout.ID, request.FormValue("RelayState"))
	return signOut, err
}

func (s *SAML) verifyLogout(
	m *SAMLMetadata, visit gamclient.Visit, request *http.Request,
) (logout logoutRequest, err error) {
	now := clock(s.Now)
	element, err := s.readSignedRequest(m, request)
	if err != nil {
		return logout, err
	}
	if err := unmarshal(element, &logout); err != nil {
		return logout, fmt.Errorf("it is no LogoutRequest: %w", err)
	}
	isEarly := logout.IssueInstant.After(now.Add(clockSkew))
	isLate := now.Sub(logout.IssueInstant) >= logoutRequestLifetime ||
		!logout.NotOnOrAfter.IsZero() && now.Sub(logout.NotOnOrAfter) >= clockSkew
	switch {
	case strings.TrimSpace(logout.Issuer) != m.EntityID:
		err = fmt.Errorf("its Issuer is %.200q, and not the provider", logout.Issuer)
	case logout.Destination != "" && logout.Destination != visit.SignedOutURL:
		err = fmt.Errorf("its Destination is %.200q, and not %s", logout.Destination, visit.SignedOutURL)
	case isEarly || isLate:
		err = fmt.Errorf("it was issued at %s, and is not valid now; check both clocks",
			logout.IssueInstant.Format(time.RFC3339))
	case logout.ID == "" || strings.TrimSpace(logout.NameID) == "":
		err = errors.New("it has no ID or no NameID; have the provider send the NameID unencrypted")
	}
	return logout, err
}

// logoutResponseURL returns "" if the provider has no address for the response.
func (s *SAML) logoutResponseURL(m *SAMLMetadata, visit gamclient.Visit, requestID, relayState string) (string, error) {
	service := s.service(m, visit)
	if service.IdentityProviderSLOURL = cmp.Or(m.SignOutResponseURL, m.SignOutURL); service.IdentityProviderSLOURL == "" {
		return "", nil
	}
	response, err := service.BuildLogoutResponseDocumentNoSig(saml2.StatusCodeSuccess, requestID)
	if err != nil {
		return "", err
	}
	return s.outgoing(service, service.IdentityProviderSLOURL, m.SignOutByPOST, "SAMLResponse", response, relayState)
}
