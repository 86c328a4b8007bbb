package ldap_test

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"

	ber "github.com/go-asn1-ber/asn1-ber"
	goldap "github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// script is a stand-in for what only Windows and FreeIPA do, since neither runs here.
type script struct {
	search func(base, filter string, attributes []string) *goldap.Entry
	// bindCode and bindMessage answer the bind of anyone but the service account.
	bindCode    int
	bindMessage string
	// refusesService gives the service account that answer too.
	refusesService bool
	// refusedFilter is the start of the filters that get the result "administrative limit exceeded".
	refusedFilter string
}

// listen returns the URL.
func (s script) listen(t *testing.T) string {
	t.Helper()
	listener := testserver.Listen(t)
	go func() {
		for {
			connection, err := listener.Accept()
			if err != nil {
				return
			}
			go s.answer(connection)
		}
	}()
	return "ldap://" + listener.Addr().String()
}

func (s script) serve(t *testing.T, preset ldap.Preset) *ldap.Backend {
	t.Helper()
	return openScripted(t, preset, s.listen(t))
}

func openScripted(t *testing.T, preset ldap.Preset, urls ...string) *ldap.Backend {
	t.Helper()
	return open(t, ldap.Config{
		Preset: preset, URLs: urls, BindDN: "cn=service", BindPassword: right, BaseDN: "dc=x",
		Throttle: backends.NewThrottle(0, 0), DirectGroupsOnly: true, GroupsFrom: ldap.GroupsFromMemberOf,
	})
}

func (s script) answer(connection net.Conn) {
	defer connection.Close()
	text := func(value string) *ber.Packet {
		return ber.NewString(ber.ClassUniversal, ber.TypePrimitive, ber.TagOctetString, value, "")
	}
	build := func(class ber.Class, tag ber.Tag, children ...*ber.Packet) *ber.Packet {
		packet := ber.Encode(class, ber.TypeConstructed, tag, nil, "")
		for _, child := range children {
			packet.AppendChild(child)
		}
		return packet
	}
	for {
		request, err := ber.ReadPacket(connection)
		if err != nil {
			return
		}
		send := func(tag ber.Tag, children ...*ber.Packet) {
			_, _ = connection.Write(build(ber.ClassUniversal, ber.TagSequence,
				request.Children[0], build(ber.ClassApplication, tag, children...)).Bytes())
		}
		operation, code, message := request.Children[1], 0, ""
		done := ber.Tag(goldap.ApplicationSearchResultDone)
		if operation.Tag == goldap.ApplicationBindRequest {
			if done = goldap.ApplicationBindResponse; operation.Children[1].Value != "cn=service" || s.refusesService {
				code, message = s.bindCode, s.bindMessage
			}
		} else if base := operation.Children[0].Data.String(); base != "" {
			filter, _ := goldap.DecompileFilter(operation.Children[6])
			var asked []string
			for _, attribute := range operation.Children[7].Children {
				asked = append(asked, attribute.Data.String())
			}
			if s.refusedFilter != "" && strings.HasPrefix(filter, s.refusedFilter) {
				code = goldap.LDAPResultAdminLimitExceeded
			} else if entry := s.search(base, filter, asked); entry != nil {
				attributes := build(ber.ClassUniversal, ber.TagSequence)
				for _, attribute := range entry.Attributes {
					values := build(ber.ClassUniversal, ber.TagSet)
					for _, value := range attribute.Values {
						values.AppendChild(text(value))
					}
					attributes.AppendChild(build(ber.ClassUniversal, ber.TagSequence, text(attribute.Name), values))
				}
				send(goldap.ApplicationSearchResultEntry, text(entry.DN), attributes)
			}
		}
		send(done, ber.NewInteger(ber.ClassUniversal, ber.TypePrimitive, ber.TagEnumerated, code, ""),
			text(""), text(message))
	}
}

func TestRangedAttributesAndBinaryIDs(t *testing.T) {
	guid, _ := hex.DecodeString("33221100554477668899aabbccddeeff")
	var dns, want []string
	for i := range 3200 {
		want = append(want, fmt.Sprintf("g%04d", i))
		dns = append(dns, "CN="+want[i]+",DC=x")
	}
	windows := func(stopAt int) script {
		return script{search: func(_, _ string, attributes []string) *goldap.Entry {
			if attributes[0] == "groupType" {
				return nil
			}
			rest, _ := strings.CutPrefix(attributes[0], "memberOf;range=")
			from, _ := strconv.Atoi(strings.TrimSuffix(rest, "-*"))
			to, end := min(from+1500, len(dns)), "*"
			if to < len(dns) {
				end = strconv.Itoa(to - 1)
			}
			values := map[string][]string{"objectGUID": {string(guid)}, "memberOf": nil}
			if from < stopAt {
				values[fmt.Sprintf("memberOf;range=%d-%s", from, end)] = dns[from:to]
			}
			return goldap.NewEntry("CN=ana,DC=x", values)
		}}
	}
	backend := windows(len(dns)).serve(t, ldap.ActiveDirectory)
	expectRoles(t, backend, "ana", want...)
	code := expect(t, backend, "ana", right, contract.StatusOK).User.Code
	if code != "00112233-4455-6677-8899-aabbccddeeff" {
		t.Errorf("Code is %s", code)
	}
	expect(t, windows(3000).serve(t, ldap.ActiveDirectory), "ana", right, contract.StatusUnavailable)
	dns = slices.Repeat(dns, 8)
	cause := expect(t, windows(len(dns)).serve(t, ldap.ActiveDirectory), "ana", right, contract.StatusUnavailable).Cause
	if !strings.Contains(cause, "more than 20000") {
		t.Errorf("an endless list gives %q", cause)
	}
}

func TestFreeIPA(t *testing.T) {
	for _, c := range []struct {
		code             int
		message, expires string
		want             contract.Status
	}{
		{0, "", "", contract.StatusOK},
		{0, "", "20000101000000Z", contract.StatusPasswordExpired},
		{49, "", "", contract.StatusWrongPassword},
		{49, "password expired!", "", contract.StatusPasswordExpired},
		{53, "Account inactivated. Contact system administrator.", "", contract.StatusInactive},
		{53, "Account (Kerberos principal) is expired", "", contract.StatusInactive},
		{53, "Too many failed logins.\n", "", contract.StatusLocked},
		{53, "something else", "", contract.StatusMisconfigured},
		{51, "busy", "", contract.StatusUnavailable},
		{32, "not replicated yet", "", contract.StatusUnavailable},
	} {
		backend := script{bindCode: c.code, bindMessage: c.message, search: func(base, filter string, _ []string) *goldap.Entry {
			if base != "cn=users,cn=accounts,dc=x" || !strings.Contains(filter, "(uid=ana)") {
				return nil
			}
			return goldap.NewEntry("uid=ana,"+base, map[string][]string{
				"ipaUniqueID": {"7"}, "krbPasswordExpiration": {cmp.Or(c.expires, "29990101000000Z")},
				"memberOf": {"cn=editors,cn=groups,cn=accounts,dc=x", "cn=helpdesk,cn=roles,cn=accounts,dc=x"},
			})
		}}.serve(t, ldap.FreeIPA)
		if expect(t, backend, "ana", right, c.want); c.want == contract.StatusOK {
			expectRoles(t, backend, "ana", "editors")
		}
	}
}

func TestWindowsRestrictions(t *testing.T) {
	for reason, want := range map[string]contract.Status{"data 52f": 4, "data 52e": 3, "data 57b": 3} {
		backend := script{bindCode: 49, bindMessage: "80090308: LdapErr: DSID-0C09044E, comment: " +
			"AcceptSecurityContext error, " + reason + ", v4563",
			search: func(string, string, []string) *goldap.Entry {
				return goldap.NewEntry("CN=ana,DC=x", map[string][]string{"objectGUID": {"0123456789abcdef"}})
			}}.serve(t, ldap.ActiveDirectory)
		if cause := expect(t, backend, "ana", right, want).Cause; !strings.Contains(cause, reason) {
			t.Errorf("the cause is %q, want %s in it", cause, reason)
		}
		if want == contract.StatusInactive {
			for range backends.DefaultFailures {
				expect(t, backend, "ana", right, want) // It is no guess.
			}
		}
	}
}
