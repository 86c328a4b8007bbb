package custom_test

import (
	"bytes"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

var versions = []contract.Version{contract.Version2, contract.Version1}

func TestRepliesAreTheOnesThatGAMRead(t *testing.T) {
	for _, version := range versions {
		var want bytes.Buffer
		testserver.Check(t, json.Compact(&want, []byte(testserver.Recorded(t, "reply-"+string(version)+".json"))))
		if got := string(custom.Reply(version, testserver.RecordedResult(contract.Version2))); got != want.String()+"\n" {
			t.Errorf("got  %swant %s", got, &want)
		}
		if got := string(custom.Reply(version, contract.Result{Status: contract.StatusOK})); strings.Contains(got, "null") {
			t.Errorf("an empty collection is null: %s", got)
		}
	}
}

func TestRequests(t *testing.T) {
	for body, want := range map[string]contract.Login{
		`{"Login":" a ","Password":" ñ "}`: {
			Name: " a ", Password: " ñ ", Version: "2.0",
		},
		"\xEF\xBB\xBF" + `{"login":"a","PASSWORD":null,"CustomParameters":null}`: {Name: "a", Version: "2.0"},
		`{"Login":"a","Password":"` + "\xF1\x80" + `"}`: {
			Name: "a", Password: "ñ€", Version: "2.0",
		},
		`{"Login":"a","CustomParameters":[{"Id":"C","Token":"t","Value":"1"}]}`: {
			Name: "a", Version: "2.0", Parameters: []contract.Parameter{{ID: "C", Token: "t", Value: "1"}},
		},
		`{"Login":"a","CustomParameters": {"Items":[{"Id":"C","Value":120}]}}`: {
			Name: "a", Version: "2.0", Parameters: []contract.Parameter{{ID: "C", Value: "120"}},
		},
		`{"GAMUsrLogin":"a","GAMUsrAddPar":[{"GAMAddParId":"C","GAMAddParValue":"1"}]}`: {
			Name: "a", Version: "1.0", Parameters: []contract.Parameter{{ID: "C", Value: "1"}},
		},
		`{"GAMUsrLogin":"a","GAMUsrPwd":"` + strings.Repeat("[", 40) + `"}`: {
			Name: "a", Password: strings.Repeat("[", 40), Version: "1.0",
		},
		`{"Login":"a","x":` + strings.Repeat("[", 31) + strings.Repeat("]", 31) + `   }`: {Name: "a", Version: "2.0"},
	} {
		var out strings.Builder
		backend := &testserver.Spy{Result: contract.Result{Status: contract.StatusWrongPassword}}
		err := custom.Serve(t.Context(), backend, strings.NewReader(body), &out)
		diff := cmp.Diff([]contract.Login{want}, backend.Logins)
		if diff != "" || err != nil ||
			out.String() != `{"WSVersion":"`+string(want.Version)+`","WSStatus":3,"WSMessage":""}`+"\n" {
			t.Errorf("%s: %v %s %s", body, err, &out, diff)
		}
	}
}

func TestUnreadableRequests(t *testing.T) {
	for _, c := range []struct {
		body, reason string
		status       int
	}{
		{``, "not valid JSON", 400},
		{`{"Login":"a","Password":secret}`, "not valid JSON at byte 25", 400},
		{`{"Login":"a"} {"Login":"b"}`, "not valid JSON", 400},
		{`[]`, "not an object", 400},
		{`{}`, "either Login", 400},
		{`{"Login":"a","GAMUsrLogin":"b"}`, "either Login", 400},
		{`{"Login":"a","Password":123456}`, "Password has the wrong type", 400},
		{`{"Login":"a","x":` + strings.Repeat("[", 32) + strings.Repeat("]", 32) + `}`, "deeper than 32", 400},
		{`{"Login":"` + strings.Repeat("a", contract.MaxRequestBytes) + `"}`, "256 KiB", 413},
	} {
		backend, response := &testserver.Spy{}, httptest.NewRecorder()
		(&custom.Handler{Authenticator: backend}).ServeHTTP(response,
			httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/", strings.NewReader(c.body)))
		got := response.Body.String()
		if response.Code != c.status || !strings.Contains(got, `"WSStatus":9`) ||
			!strings.Contains(got, c.reason) || len(backend.Logins) > 0 {
			t.Errorf("%.50s: HTTP %d %s", c.body, response.Code, got)
		}
	}
}

func TestClientAndHandlerAgree(t *testing.T) {
	service := httptest.NewServer(&custom.Handler{Authenticator: testserver.RecordedUser})
	defer service.Close()
	for _, version := range versions {
		got, err := (&custom.Client{URL: service.URL, Version: version}).Authenticate(t.Context(),
			contract.Login{Name: "ana", Password: testserver.RecordedPassword})
		if diff := cmp.Diff(testserver.RecordedResult(version), got); diff != "" || err != nil {
			t.Error(err, diff)
		}
	}
}

func TestProgramsRepliesAreReadInAnySpelling(t *testing.T) {
	respell := strings.NewReplacer(`"WSStatus": 1`, `"wsstatus": "1"`, `"500"`, `500`,
		"Email", "EMail", "EMail", "email", "MultiValue", "Multivalue", "true", `"true"`)
	for _, version := range versions {
		recorded := testserver.Recorded(t, "reply-"+string(version)+".json")
		for _, reply := range []string{recorded, respell.Replace(recorded)} {
			got, err := (&custom.Program{Command: []string{"printf", "%s", reply}}).Authenticate(t.Context(), contract.Login{})
			if diff := cmp.Diff(testserver.RecordedResult(version), got); diff != "" || err != nil {
				t.Error(err, diff)
			}
		}
	}
}

func TestAFailingProgramIsAnOutage(t *testing.T) {
	for cause, program := range map[string]custom.Program{
		"exit status 3": {Command: []string{"sh", "-c", `echo '{"WSStatus":1}'; exit 3`}},
		"no WSStatus":   {Command: []string{"cat"}},
		"too large":     {Command: []string{"yes"}},
		"deadline":      {Command: []string{"sleep", "600"}, Timeout: 50 * time.Millisecond},
	} {
		got, err := program.Authenticate(t.Context(), contract.Login{})
		if err == nil || got.Status != 0 || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, %v", cause, got.Status, err)
		}
	}
}

func FuzzServe(f *testing.F) {
	f.Add(`{"Login":"a","Password":"b","CustomParameters":{"Items":[{"Id":"C","Token":"","Value":1}]}}`)
	f.Add(`{"GAMUsrLogin":"a","GAMUsrPwd":"b","GAMUsrAddPar":[{"GAMAddParId":"C","GAMAddParValue":"1"}]}`)
	f.Fuzz(func(t *testing.T, body string) {
		var out bytes.Buffer
		backend := &testserver.Spy{Result: contract.Result{Status: contract.StatusOK, ApplicationData: body}}
		err := custom.Serve(t.Context(), backend, strings.NewReader(body), &out)
		if !json.Valid(out.Bytes()) || (err == nil) != (len(backend.Logins) == 1) {
			t.Errorf("%v after %d logins: %s", err, len(backend.Logins), &out)
		}
	})
}
