package inspect

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/wsdl"
)

func inspectReply(t *testing.T, service Service, reply string) Report {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, reply)
	}))
	defer server.Close()
	service.URL, service.Transport = server.URL, server.Client().Transport
	report, err := service.Login(t.Context(), contract.Login{Name: "ana", Password: "hush&"})
	testserver.Check(t, err)
	return report
}

func TestWhatGAMReadWholeHasNoFindings(t *testing.T) {
	for _, version := range []contract.Version{contract.Version2, contract.Version1} {
		for suffix, service := range map[string]Service{
			"-gam16.xml": {ItemNames: wsdl.GAM16}, "-gam15.xml": {ItemNames: wsdl.GAM15}, ".json": {JSON: true},
		} {
			service.Version = version
			got := inspectReply(t, service, testserver.Recorded(t, "reply-"+string(version)+suffix))
			if diff := cmp.Diff(Report{Result: testserver.RecordedResult(version)}, got); diff != "" {
				t.Error(version, suffix, diff)
			}
		}
	}
}

func TestARejectedReplyIsShownWithoutThePassword(t *testing.T) {
	got := inspectReply(t, Service{}, "Error in <Password>hush&amp;</Password> hush&").Start
	if got != "Error in <Password>(password)</Password> (password)" {
		t.Error(got)
	}
}

func TestEachRuleOfTheWire(t *testing.T) {
	for _, c := range []struct{ file, old, new, rejected, dropped string }{
		{"2.0-gam16.xml", `xmlns="GAM"`, `xmlns="urn:x"`, "must be in GAM", ""},
		{"2.0-gam16.xml", "Gamwsloginout", "return", "finds return", ""},
		{"2.0-gam16.xml", "<?xml", "<b>Warning</b>: line 3<?xml", "other text", ""},
		{"2.0-gam16.xml", "Acme", "A & B", "&amp;", ""},
		{"2.0-gam16.xml", "<WSVersion>2", "<WSVersion>1", "", "--version"},
		{"2.0-gam16.xml", "Ana", "A&#x1;na", "control characters", ""},
		{"2.0-gam16.xml", "<SOAP-ENV:Body>", "<SOAP-ENV:Body><SOAP-ENV:Fault><detail/></SOAP-ENV:Fault>", "full CPU", ""},
		{"2.0-gam16.xml", "Email", "EMail", "", `did you mean "Email"`},
		{"1.0-gam16.xml", "EMail", "Email", "", `did you mean "EMail"`},
		{"2.0-gam16.xml", "MultiValues", "Multivalues", "", `did you mean "MultiValues"`},
		{"2.0-gam16.xml", "item>", "Item>", "", "reads only item"},
		{"1.0-gam15.xml", "", "", "", "reads only RoleItem"},
		{"2.0-gam16.xml", "<Id>Phone<", "<Id>phone<", "", `did you mean "Phone"`},
		{"2.0-gam16.xml", "<Id>Phone<", "<Id>DefaultRoleId<", "", "main role first"},
		{"2.0-gam16.xml", "555 0100", strings.Repeat("5", 401), "", "400 characters"},
		{"2.0-gam16.xml", "<WSStatus>1", "<WSStatus>5", "", "no WSMessage"},
		{"2.0.json", `"{\"Branch\":\"7\"}"`, `{"Branch":"7"}`, "wrong type", "must be a string"},
		{"2.0.json", `"Email"`, `"Mail"`, "", `did you mean "Email"`},
		{"2.0.json", `"staff"`, `{"RoleCode":"staff"}`, "", "must be a string"},
	} {
		service := Service{
			Version: contract.Version(c.file[:3]), ItemNames: wsdl.GAM16, JSON: strings.HasSuffix(c.file, "json"),
		}
		got := inspectReply(t, service, strings.ReplaceAll(testserver.Recorded(t, "reply-"+c.file), c.old, c.new))
		expectFinding(t, c.old, got.Rejected, c.rejected)
		expectFinding(t, c.old, got.Dropped, c.dropped)
		if c.old == "Email" && got.Result.User.Email != "" {
			t.Error("the result holds an address that GAM would lose")
		}
	}
}
