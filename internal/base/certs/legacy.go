// Package certs reads certificates as administrators have them, and checks those that servers make for themselves.
package certs

import (
	"crypto/x509"
	"errors"
	"slices"
	"strings"
)

const maxChain = 6

// Flaws names what Go refuses in a server's certificates, and [Trust.VerifyLegacy] accepts.
func Flaws(presented []*x509.Certificate) (flaws []string) {
	if slices.ContainsFunc(presented, HasNegativeSerial) {
		flaws = append(flaws, "a negative serial number")
	}
	if hasNoAltNames(presented[0]) {
		flaws = append(flaws, "the host only in its CN (common name)")
	}
	if slices.ContainsFunc(presented, isSignedWithSHA1) {
		flaws = append(flaws, "a SHA-1 signature")
	}
	return flaws
}

// HasNegativeSerial is never true without GODEBUG=x509negativeserial=1, where Go does not parse such a certificate.
func HasNegativeSerial(c *x509.Certificate) bool { return c.SerialNumber.Sign() < 0 }

func hasNoAltNames(c *x509.Certificate) bool { return len(c.DNSNames)+len(c.IPAddresses) == 0 }

func isSignedWithSHA1(c *x509.Certificate) bool {
	return c.SignatureAlgorithm == x509.SHA1WithRSA || c.SignatureAlgorithm == x509.ECDSAWithSHA1
}

// Trust is the CAs that a client accepts.
type Trust struct {
	// Roots is the system's when nil.
	Roots *x509.CertPool
	// Known repeats those of Roots that may have signed with SHA-1, since a pool does not show its certificates.
	Known []*x509.Certificate
}

// VerifyLegacy checks the chain and the name as Go does, but for the [Flaws].
func (t Trust) VerifyLegacy(presented []*x509.Certificate, host string) error {
	leaf := presented[0]
	chain, err := t.verifyChain(presented)
	if err != nil {
		return err
	}
	if hasNoAltNames(leaf) && strings.EqualFold(leaf.Subject.CommonName, strings.TrimSuffix(host, ".")) {
		return checkLimits(chain)
	}
	return leaf.VerifyHostname(host)
}

// verifyChain climbs past each signature that Go will not check, and leaves the rest of the way to Go.
func (t Trust) verifyChain(presented []*x509.Certificate) ([]*x509.Certificate, error) {
	options := x509.VerifyOptions{Roots: t.Roots, Intermediates: Pool(presented[1:])}
	climbed := []*x509.Certificate{presented[0]}
	usual, refusal := presented[0].Verify(options)
	if refusal == nil {
		return usual[0], nil
	}
	for len(climbed) < maxChain {
		top := climbed[len(climbed)-1]
		// As its own root, a certificate is checked for all but its signature.
		if _, err := top.Verify(x509.VerifyOptions{Roots: Pool([]*x509.Certificate{top})}); err != nil {
			return nil, err
		}
		candidates := slices.Concat(t.Known, presented[1:])
		at := slices.IndexFunc(candidates, func(issuer *x509.Certificate) bool { return hasSigned(issuer, top) })
		if at < 0 {
			break
		}
		if chains, err := candidates[at].Verify(options); err == nil {
			whole := slices.Concat(climbed, chains[0])
			return whole, checkLimits(whole)
		}
		climbed = append(climbed, candidates[at])
	}
	return nil, refusal
}

func hasSigned(issuer, child *x509.Certificate) bool {
	maySign := issuer.IsCA && (issuer.KeyUsage == 0 || issuer.KeyUsage&x509.KeyUsageCertSign != 0)
	return maySign && !issuer.Equal(child) &&
		issuer.CheckSignature(child.SignatureAlgorithm, child.RawTBSCertificate, child.Signature) == nil
}

// checkLimits refuses a CA with name constraints, since Go applies those only to alternative names in a chain that it
// accepts.
func checkLimits(chain []*x509.Certificate) error {
	for below, ca := range chain[1:] {
		if hasLimit := ca.MaxPathLen > 0 || ca.MaxPathLenZero; hasLimit && below > ca.MaxPathLen {
			return x509.CertificateInvalidError{Cert: ca, Reason: x509.TooManyIntermediates}
		}
		if len(ca.PermittedDNSDomains)+len(ca.ExcludedDNSDomains)+len(ca.PermittedIPRanges)+len(ca.ExcludedIPRanges) > 0 {
			return errors.New("the certificate's CA has name constraints, " +
				"under which it needs a modern signature and a permitted subjectAltName")
		}
	}
	return nil
}

// Pool makes a pool of certificates.
func Pool(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, certificate := range certificates {
		pool.AddCert(certificate)
	}
	return pool
}

// Names returns the hosts that a certificate is for, without its common name.
func Names(certificate *x509.Certificate) []string {
	names := slices.Clone(certificate.DNSNames)
	for _, address := range certificate.IPAddresses {
		names = append(names, address.String())
	}
	return names
}
