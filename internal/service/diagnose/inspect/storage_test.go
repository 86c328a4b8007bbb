package inspect

import (
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/wsdl"
)

func TestEachRuleOfGAMsStorage(t *testing.T) {
	long := strings.Repeat
	property := func(id, value string) []string { return []string{"Phones", "Phones", "Phone", id, "555 0100", value} }
	for _, c := range []struct {
		changes           []string
		rejected, dropped string
	}{
		{property("Birthday", "1990/02/03"), "", ""},
		{property("Birthday", ""), "", ""},
		{property("Birthday", "1990-02-03"), "", "YYYY/MM/DD"},
		{property("Birthday", "03/02/1990"), "", "YYYY/MM/DD"},
		{property("Birthday", "1990/02/03 00:00"), "", "YYYY/MM/DD"},
		{property("IsBlocked", "false"), "", "lifts a block"},
		{property("IsBlocked", ""), "", "lift a block"},
		{property("IsBlocked", "true"), "error 10", ""},
		{property("MustChangePassword", "true"), "error 23", ""},
		{property("MustChangePassword", "false"), "", ""},
		{property("name", long("n", 101)), "", "one user"},
		{[]string{"500", long("5", 100)}, "", ""},
		{[]string{"500", long("5", 101)}, "", "Code is longer"},
		{[]string{"500", "500 "}, "", "a space"},
		{[]string{"Ana", long("a", 61)}, "", "FirstName is longer"},
		{[]string{"example.test", "corp"}, "error 62", ""},
		{[]string{"example.test", "example." + long("t", 100)}, "", "the email is longer"},
		{[]string{"staff", "Sales"}, "", ""},
		{[]string{"staff", " sales"}, "error 126", ""},
		{[]string{"staff", long("r", 101)}, "", "another role"},
		{[]string{"staff", long("r", 101), "sales", long("r", 100)}, "error 126", "another role"},
		{[]string{"Job", "HOME"}, "", "comes twice in Phones"},
		{[]string{"Job", long("i", 61), "Home", long("i", 60)}, "", "comes twice in Phones"},
	} {
		for _, file := range []string{"reply-2.0-gam16.xml", "reply-2.0.json"} {
			service := Service{Version: contract.Version2, ItemNames: wsdl.GAM16, JSON: strings.HasSuffix(file, "json")}
			got := inspectReply(t, service, strings.NewReplacer(c.changes...).Replace(testserver.Recorded(t, file)))
			expectFinding(t, file, got.Rejected, c.rejected)
			expectFinding(t, file, got.Dropped, c.dropped)
		}
	}
}

func expectFinding(t *testing.T, what string, findings []string, want string) {
	t.Helper()
	if (want == "") != (len(findings) == 0) || !strings.Contains(strings.Join(findings, "\n"), want) {
		t.Errorf("%s: got %q, want %q", what, findings, want)
	}
}
