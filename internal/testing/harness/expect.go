//go:build unix

package harness

import (
	"errors"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// ExpectEqual fails the test unless got is want.
func ExpectEqual[Value comparable](t testing.TB, what string, got, want Value) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// ExpectText fails the test unless got holds each of the parts.
func ExpectText(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%.3000s", part, got)
		}
	}
}

// ExpectAbsent fails the test if got holds any of the parts.
func ExpectAbsent(t testing.TB, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(got, part) {
			t.Errorf("%q is in:\n%.3000s", part, got)
		}
	}
}

// Until waits until isTrue returns true. If that never happens, the failure names what was awaited.
func Until(t testing.TB, what string, isTrue func() bool) {
	t.Helper()
	testserver.Eventually(t, func() error {
		if isTrue() {
			return nil
		}
		return errors.New(what)
	})
}
