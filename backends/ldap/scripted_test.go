package ldap_test

import (
	"net"
	"strings"
	"testing"

	ber "github.com/go-asn1-ber/asn1-ber"
	goldap "github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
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
