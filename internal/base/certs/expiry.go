package certs

import (
	"crypto/x509"
	"slices"
	"time"
)

// WarnWithin is how long before its end an administrator hears of a certificate.
const WarnWithin = 30 * 24 * time.Hour

// EndsSoon reports whether a certificate ends within [WarnWithin], or has ended.
func EndsSoon(c *x509.Certificate) bool { return time.Until(c.NotAfter) < WarnWithin }

// FirstToEnd returns the one of a server's certificates that ends first. It passes over a link that has ended
// already, without which the connection has evidently worked.
func FirstToEnd(presented []*x509.Certificate) *x509.Certificate {
	links := slices.DeleteFunc(slices.Clone(presented[1:]), func(c *x509.Certificate) bool {
		return time.Now().After(c.NotAfter)
	})
	return slices.MinFunc(append(links, presented[0]), func(a, b *x509.Certificate) int {
		return a.NotAfter.Compare(b.NotAfter)
	})
}
