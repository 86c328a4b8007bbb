package idp_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestRequestsAtAndPastTheirLimits(t *testing.T) {
	s, browser := newSite(t, testserver.SQLite(t), nil), harness.NewBrowser(t)
	// A list may have blanks in it, each of which is one byte of the query.
	withProperties := func(blanks int) string {
		return s.SignInURL("shop", "initial_properties", "["+strings.Repeat(" ", blanks)+"]")
	}
	withState := func(length int) string { return s.SignInURL("shop", "state", strings.Repeat("s", length)) }
	for limit, request := range map[int]func(int) string{2500: withState, 16 << 10: withProperties} {
		_, query, _ := strings.Cut(request(0), "?")
		if page := browser.Open(request(limit - len(query))); page.Status != http.StatusOK {
			t.Errorf("%d bytes: HTTP %d", limit, page.Status)
		}
		s.ExpectErrorPage(fmt.Sprint("past ", limit), browser.Open(request(limit-len(query)+1)), 1000)
	}
	for size, code := range map[int]int{64 << 10: 112, 64<<10 + 1: 1000} {
		fields := url.Values{"a": {strings.Repeat("b", size-len("a="))}}
		s.Expect(fmt.Sprint("a form of ", size), s.Read(browser.SendForm(s.Route("userinfo"), fields)), code)
	}
	s.Expect("100 scopes", s.PasswordGrant("shop", "scope", strings.Repeat("user_guid ", 100)), 0)
	s.Expect("101 scopes", s.PasswordGrant("shop", "scope", strings.Repeat("user_guid ", 101)), 235)
	s.Expect("100 properties", s.PasswordGrant("shop", "initial_properties", "[{}"+strings.Repeat(",{}", 99)+"]"), 0)
}
