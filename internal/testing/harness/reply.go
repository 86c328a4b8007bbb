//go:build unix

package harness

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// Reply is a JSON answer of the provider: tokens, user info or an error.
type Reply struct {
	// Code is GAM's number of the error. It is 0 if the request succeeded.
	Code int

	Access   string `json:"access_token"`
	Refresh  string `json:"refresh_token"`
	UserGUID string `json:"user_guid"`

	GUID, Username, Email string
	FirstName             string `json:"first_name"`
	ExternalID            string `json:"external_id"`
	ApplicationData       string `json:"application_data"`
	Roles                 []string
	Attributes            []contract.Attribute
	InitialProperties     []gamclient.InitialProperty `json:"initial_properties"`

	// Page is the whole response.
	Page Page `json:"-"`
}

// Has tells a key that is empty from one that was left out.
func (r Reply) Has(key string) bool {
	var keys map[string]any
	return json.Unmarshal([]byte(r.Page.Body), &keys) == nil && keys[key] != nil
}

// Read parses an answer, and checks what must hold for all of them: nobody may cache it, its HTTP status is 200
// unless it is an error, and an error has the same number in both of the places where GAM looks for one.
func (s *Site) Read(page Page) Reply {
	s.T.Helper()
	var parsed struct {
		Reply
		Error struct{ Code string }
	}
	testserver.Check(s.T, json.Unmarshal([]byte(page.Body), &parsed))
	innerCode := ""
	if parsed.Code != 0 {
		innerCode = strconv.Itoa(parsed.Code)
	}
	isStatusRight := (page.Status == http.StatusOK) == (parsed.Code == 0)
	if !isStatusRight || parsed.Error.Code != innerCode || page.Header.Get("Cache-Control") != "no-store" {
		s.T.Errorf("HTTP %d %v %s", page.Status, page.Header, page.Body)
	}
	parsed.Page = page
	return parsed.Reply
}

// Expect fails the test unless the reply has this error number. With 0, the request must have succeeded.
func (s *Site) Expect(what string, got Reply, code int) {
	s.T.Helper()
	if got.Code != code {
		s.T.Errorf("%s: got %s, want the code %d", what, got.Page.Body, code)
	}
}

// ExpectErrorPage fails the test unless the browser stays on the provider's page for this error number.
func (s *Site) ExpectErrorPage(what string, page Page, code int) {
	s.T.Helper()
	showsCode := strings.Contains(page.Body, fmt.Sprintf("Error code %d<", code))
	if page.Status != http.StatusBadRequest || page.Location != "" || !showsCode {
		s.T.Errorf("%s: want the error page for %d, got HTTP %d %s %s",
			what, code, page.Status, page.Location, page.Body[max(0, len(page.Body)-200):])
	}
}
