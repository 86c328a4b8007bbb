package soap_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/soap"
	"github.com/gambridge/gambridge/wsdl"
)

func TestIndependentClientsLogInFromTheWSDL(t *testing.T) {
	php, python := testserver.NeedPHP(t, "soap"), testserver.NeedPython(t, "zeep")
	eachSpelling(t, func(t *testing.T, version contract.Version, items wsdl.ItemNames) {
		service := httptest.NewServer(&soap.Handler{Authenticator: testserver.RecordedUser, ItemNames: items})
		defer service.Close()
		url, want := service.URL+"/gam/login.aspx?wsdl", []string{
			`"WSStatus":1`, `"LastName":"Muñoz"`, `"ana@example.test"`, `"sales"`, `"staff"`,
		}
		if version == contract.Version1 {
			url += "=1.0"
		} else {
			want = append(want, `{"Id":"Phone","Value":"555 0100"}`,
				`"IsMultiValue":true`, `{"Id":"Job","Value":"555 0102"}`, `Branch`)
		}
		for program, script := range map[string]string{php: "testdata/client.php", python: "testdata/client.py"} {
			got := testserver.Run(t, testserver.Recorded(t, "request-"+string(version)+".xml"),
				program, script, url, string(version), testserver.RecordedPassword)
			for _, part := range want {
				if !strings.Contains(got, part) {
					t.Errorf("%s read no %s in %s", script, part, got)
				}
			}
		}
	})
}

func TestWSDLHasTheCallersAddress(t *testing.T) {
	for url, want := range map[string]string{
		"https://sso.test:8443/gam/a&b%22?WSDL": `location="https://sso.test:8443/gam/a&amp;b%22"`,
		"/gam?wsdl=1.0":                         `location="http://example.com/gam"`,
		"/gam?wsdl=3":                           "?wsdl=1.0",
		"/gam":                                  "add ?wsdl",
	} {
		response := httptest.NewRecorder()
		(&soap.Handler{}).ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), http.MethodGet, url, nil))
		if !strings.Contains(response.Body.String(), want) {
			t.Errorf("%s: no %s in %s", url, want, response.Body)
		}
	}
}
