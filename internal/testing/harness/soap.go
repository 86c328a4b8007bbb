//go:build unix

package harness

import (
	"context"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/soap"
)

// SOAP returns a client that logs in at the endpoint with this path, as GAM does.
func (s *Site) SOAP(path string) contract.Authenticator {
	return &soap.Client{URL: s.URL + path, HTTPClient: s.Web}
}

// ExpectLogin makes one login, and fails the test unless the answer has the wanted status.
func ExpectLogin(
	t testing.TB, client contract.Authenticator, name, password string, want contract.Status,
) contract.Result {
	t.Helper()
	login := contract.Login{Name: name, Password: password}
	result, err := client.Authenticate(context.WithoutCancel(t.Context()), login)
	if err != nil || result.Status != want {
		t.Errorf("login of %s: got %v, %v; want %v", name, result.Status, err, want)
	}
	return result
}
