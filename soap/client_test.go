package soap_test

import (
	"flag"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/soap"
	"github.com/gambridge/gambridge/wsdl"
)

// inProcess lets a client call a handler without a socket.
type inProcess struct{ http.Handler }

func (p inProcess) RoundTrip(request *http.Request) (*http.Response, error) {
	response := httptest.NewRecorder()
	p.ServeHTTP(response, request)
	return response.Result(), nil
}

func clientOf(handler http.Handler) *soap.Client {
	return &soap.Client{URL: "http://service.test/secret-path", HTTPClient: &http.Client{Transport: inProcess{handler}}}
}

func replying(status int, body string) *soap.Client {
	return clientOf(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}))
}

func TestClientReadsEverySpelling(t *testing.T) {
	documented := strings.NewReplacer("IsMultiValue", "IsMultivalue",
		"MultiValues", "Multivalues", "Email", "EMail", "EMail", "Email")
	eachSpelling(t, func(t *testing.T, version contract.Version, items wsdl.ItemNames) {
		recorded := testserver.Recorded(t, "reply-"+string(version)+"-"+string(items)+".xml")
		for _, reply := range []string{recorded, documented.Replace(recorded)} {
			got, err := replying(200, reply).Authenticate(t.Context(), contract.Login{})
			if diff := cmp.Diff(testserver.RecordedResult(version), got); diff != "" || err != nil {
				t.Error(err, diff)
			}
		}
	})
}

func TestClientSendsWhatGAMSends(t *testing.T) {
	for version, action := range map[contract.Version]string{
		"2.0": "GAMaction/AGAMWSLOGIN_V20.Execute", "1.0": "GAMaction/AGAMWSLOG.Execute",
	} {
		var sent []byte
		var header http.Header
		service := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			sent, _ = io.ReadAll(r.Body)
			header = r.Header
		}))
		login := contract.Login{
			Name: "ana", Password: testserver.RecordedPassword,
			Parameters: []contract.Parameter{{ID: "Company", Token: "Local", Value: "120"}},
		}
		if version == contract.Version2 {
			login.Parameters = append(login.Parameters, contract.Parameter{ID: "Branch"})
		}
		_, _ = (&soap.Client{URL: service.URL, Version: version}).Authenticate(t.Context(), login)
		service.Close()
		diff := cmp.Diff(outline(t, testserver.Recorded(t, "request-"+string(version)+".xml")), outline(t, string(sent)))
		if diff != "" || header.Get("SOAPAction") != action {
			t.Error(header, diff)
		}
	}
}

func TestClientTakesNothingDoubtfulForALogin(t *testing.T) {
	good := testserver.Recorded(t, "reply-2.0-gam16.xml")
	for cause, client := range map[string]*soap.Client{
		"HTTP 500":    replying(500, good),
		"HTTP 307":    replying(307, ""),
		"no WSStatus": replying(200, strings.Replace(good, "<WSStatus>1", "<WSStatus>", 1)),
		"twice":       replying(200, strings.Replace(good, "<WSMessage/>", "<WSStatus>3</WSStatus>", 1)),
		"boom":        replying(500, `<Envelope><Body><Fault><faultstring>boom</faultstring></Fault></Body></Envelope>`),
		"too large":   replying(200, good+strings.Repeat(" ", contract.MaxReplyBytes)),
	} {
		if got, err := client.Authenticate(t.Context(), contract.Login{}); err == nil || got.Status != 0 ||
			!strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "secret-path") {
			t.Errorf("%s: got %v, %v", cause, got.Status, err)
		}
	}
	if got, _ := replying(200, good).Authenticate(t.Context(),
		contract.Login{Name: "ana", Password: "a\x01b"}); got.Status != contract.StatusWrongPassword {
		t.Errorf("a password that XML cannot carry gives %v", got.Status)
	}
}

func TestTextStaysText(t *testing.T) {
	testserver.Check(t, flag.Set("rapid.seed", "1"))
	rapid.Check(t, func(t *rapid.T) {
		raw := rapid.StringOf(rapid.OneOf(rapid.Rune(), rapid.SampledFrom([]rune("<>&\"']\r\n\t \x01\uFFFE")))).Draw(t,
			"text")
		clean := contract.CleanText(raw)
		user := contract.User{LastName: raw, Attributes: []contract.Attribute{{ID: "A", Value: raw}}}
		backend := &testserver.Spy{Result: contract.Result{Status: 1, ApplicationData: raw, User: user}}
		got, err := clientOf(&soap.Handler{Authenticator: backend}).Authenticate(t.Context(),
			contract.Login{Name: "a", Password: clean})
		if err != nil {
			t.Fatal(err)
		}
		arrived := []string{
			backend.Logins[0].Password, got.ApplicationData, got.User.LastName, got.User.Attributes[0].Value,
		}
		for _, text := range arrived {
			if text != clean {
				t.Fatalf("got %q, want %q", arrived, clean)
			}
		}
	})
}

func FuzzClient(f *testing.F) {
	f.Add(testserver.Recorded(f, "reply-2.0-gam15.xml"))
	f.Add(testserver.Recorded(f, "reply-1.0-gam16.xml"))
	f.Fuzz(func(t *testing.T, reply string) {
		got, err := replying(200, reply).Authenticate(t.Context(), contract.Login{})
		if (err == nil) != (got.Status >= contract.StatusOK) || got.Status != contract.StatusOK && got.User.Code != "" {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}
