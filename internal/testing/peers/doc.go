// Package peers holds the tests that run the examples of SAML and OpenID Connect against other software.
package peers
