package soap_test

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/soap"
	"github.com/gambridge/gambridge/wsdl"
)

const (
	soap11 = "http://schemas.xmlsoap.org/soap/envelope/"
	soap12 = "http://www.w3.org/2003/05/soap-envelope"
)

func post(t testing.TB, handler http.Handler, contentType, body string) *httptest.ResponseRecorder {
	request, response := httptest.NewRequestWithContext(t.Context(),
		http.MethodPost, "/gam", strings.NewReader(body)), httptest.NewRecorder()
	request.Header.Set("Content-Type", contentType)
	handler.ServeHTTP(response, request)
	return response
}

// outline lists a document's elements with their namespaces, and its text, as another parser than ours reads them.
func outline(t testing.TB, document string) (lines []string) {
	t.Helper()
	for decoder := xml.NewDecoder(strings.NewReader(document)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return lines
		}
		testserver.Check(t, err)
		switch token := token.(type) {
		case xml.StartElement:
			lines = append(lines, token.Name.Space+" "+token.Name.Local)
		case xml.EndElement:
			lines = append(lines, "end")
		case xml.CharData:
			if len(bytes.TrimSpace(token)) > 0 {
				lines = append(lines, string(token))
			}
		}
	}
}

func eachSpelling(t *testing.T, test func(t *testing.T, version contract.Version, items wsdl.ItemNames)) {
	for _, version := range []contract.Version{contract.Version2, contract.Version1} {
		for _, items := range []wsdl.ItemNames{wsdl.GAM16, wsdl.GAM15} {
			t.Run(string(version)+"-"+string(items), func(t *testing.T) { test(t, version, items) })
		}
	}
}

func TestRecordedRequestsGetTheRepliesThatGAMRead(t *testing.T) {
	eachSpelling(t, func(t *testing.T, version contract.Version, items wsdl.ItemNames) {
		backend := &testserver.Spy{Result: testserver.RecordedResult(contract.Version2)}
		response := post(t, &soap.Handler{Authenticator: backend, ItemNames: items},
			"text/xml;charset=utf-8", testserver.Recorded(t, "request-"+string(version)+".xml"))
		want := testserver.Recorded(t, "reply-"+string(version)+"-"+string(items)+".xml")
		if diff := cmp.Diff(outline(t, want), outline(t, response.Body.String())); diff != "" ||
			response.Code != http.StatusOK {
			t.Errorf("HTTP %d (-recorded +ours):\n%s", response.Code, diff)
		}
		login := contract.Login{
			Name: "ana", Password: testserver.RecordedPassword, Version: version,
			Parameters: []contract.Parameter{{ID: "Company", Value: "120"}},
		}
		if version == contract.Version2 {
			login.Parameters = []contract.Parameter{{ID: "Company", Token: "Local", Value: "120"}, {ID: "Branch"}}
		}
		if diff := cmp.Diff([]contract.Login{login}, backend.Logins); diff != "" {
			t.Error(diff)
		}
	})
}

func TestInputAsItComes(t *testing.T) {
	recorded := testserver.Recorded(t, "request-2.0.xml")
	changed := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(recorded) }
	encoded := func(charset encoding.Encoding, text string) string {
		text, err := charset.NewEncoder().String(text)
		testserver.Check(t, err)
		return text
	}
	nested := func(levels int) string { return strings.Repeat("<h>", levels) + strings.Repeat("</h>", levels) }
	for name, body := range map[string]string{
		"BOM":          "\xEF\xBB\xBF" + recorded,
		"UTF-16LE":     encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), changed("utf-8", "utf-16")),
		"UTF-16BE":     encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), recorded),
		"Windows-1252": encoded(charmap.Windows1252, changed("utf-8", "windows-1252")),
		"Latin-1":      encoded(charmap.ISO8859_1, changed("utf-8", "ISO-8859-1", "€", "&#8364;")),
		"prefixes":     changed("SOAP-ENV", "s", "<Login>", `<g:Login xmlns:g="GAM">`, "</Login>", "</g:Login>"),
		"CDATA":        changed("contraseña€", "con<![CDATA[traseña]]><!-- -->€"),
		"headers": changed("<SOAP-ENV:Body>",
			`<SOAP-ENV:Header><Login SOAP-ENV:mustUnderstand="1">eve</Login>`+nested(30)+"</SOAP-ENV:Header><SOAP-ENV:Body>"),
		"another name":     changed("gamwslogin_v20.Execute", "gamwslog.Login"),
		"just under limit": recorded + strings.Repeat(" ", contract.MaxRequestBytes-len(recorded)),
	} {
		if got := post(t, &soap.Handler{Authenticator: testserver.RecordedUser},
			"text/xml;charset=utf-8", body).Body.String(); !strings.Contains(got, "<WSStatus>1<") {
			t.Errorf("%s: %s", name, got)
		}
	}
	keyed := &soap.Handler{
		Authenticator: contract.Decrypting(testserver.RecordedUser, testserver.Key(t, testserver.RecordedKey)),
	}
	if got := post(t, keyed, "",
		testserver.Recorded(t, "request-2.0-encrypted.xml")).Body.String(); !strings.Contains(got, "<WSStatus>1<") {
		t.Errorf("encrypted: %s", got)
	}
}

func TestSOAP12IsAnsweredInKind(t *testing.T) {
	request := strings.Replace(testserver.Recorded(t, "request-2.0.xml"), soap11, soap12, 1)
	for body, want := range map[string]struct {
		status int
		holds  string
	}{request: {200, "<WSStatus>1<"}, "<broken": {400, "SOAP-ENV:Sender"}} {
		response := post(t, &soap.Handler{Authenticator: testserver.RecordedUser},
			"application/soap+xml; charset=utf-8", body)
		if response.Code != want.status || outline(t, response.Body.String())[0] != soap12+" Envelope" ||
			!strings.Contains(response.Body.String(), want.holds) ||
			!strings.HasPrefix(response.Header().Get("Content-Type"), "application/soap+xml") {
			t.Errorf("HTTP %d %s", response.Code, response.Body)
		}
	}
}

func TestRefusalsAreFaultsWithoutDetail(t *testing.T) {
	recorded := testserver.Recorded(t, "request-2.0.xml")
	changed := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(recorded) }
	for reason, body := range map[string]string{
		"DOCTYPE": changed("?>", `?><!DOCTYPE x [<!ENTITY e "ana">]>`, ">ana<", ">&e;<"),
		"256 KiB": recorded + strings.Repeat(" ", contract.MaxRequestBytes),
		"deeper than 32": changed("<SOAP-ENV:Body>",
			strings.Repeat("<h>", 32)+strings.Repeat("</h>", 32)+"<SOAP-ENV:Body>"),
		"Login appears twice": changed("<Login>", "<Login>eve</Login><Login>"),
		"holds elements":      changed("€", "€<b/>"),
		"both":                changed("<Login>", "<GAMUsrLogin/><Login>"),
		"neither":             changed("Login>", "User>"),
		"escaped":             changed("contraseña€", "se&cret;"),
		"one SOAP Envelope":   "",
	} {
		var log strings.Builder
		backend := &testserver.Spy{}
		response := post(t,
			&soap.Handler{Authenticator: backend, Logger: slog.New(slog.NewTextHandler(&log, nil))}, "text/xml", body)
		got := strings.Join(outline(t, response.Body.String()), "|")
		if response.Code < 400 || len(backend.Logins) > 0 ||
			!strings.Contains(got, "| faultcode|SOAP-ENV:Client|end| faultstring|") || !strings.Contains(got, reason) ||
			!strings.Contains(log.String(), reason) || strings.Contains(got, "detail") ||
			strings.Contains(got+log.String(), "cret") {
			t.Errorf("%s: HTTP %d %s\n%s", reason, response.Code, got, &log)
		}
	}
}

func TestAnOutageIsAStatusAndNotAFault(t *testing.T) {
	response := post(t, &soap.Handler{Authenticator: &testserver.Spy{Err: errors.New("dc1 is down")}},
		"", testserver.Recorded(t, "request-2.0.xml"))
	got := response.Body.String()
	if response.Code != 200 || !strings.Contains(got, "<WSStatus>5</WSStatus><WSMessage>Signing") ||
		strings.Contains(got, "dc1") || strings.Contains(got, "User") {
		t.Errorf("HTTP %d %s", response.Code, got)
	}
}

func FuzzHandler(f *testing.F) {
	for _, name := range []string{"request-2.0.xml", "request-1.0.xml"} {
		f.Add(testserver.Recorded(f, name), "text/xml;charset=utf-8")
	}
	f.Fuzz(func(t *testing.T, body, contentType string) {
		backend := &testserver.Spy{
			Result: contract.Result{
				Status: contract.StatusOK, User: contract.User{FirstName: body, Roles: []string{contentType}},
			},
		}
		response := post(t, &soap.Handler{Authenticator: backend}, contentType, body)
		if len(outline(t, response.Body.String())) == 0 || (response.Code == http.StatusOK) != (len(backend.Logins) == 1) {
			t.Errorf("HTTP %d after %d logins", response.Code, len(backend.Logins))
		}
	})
}
