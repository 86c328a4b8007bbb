package ldap_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestAGroupAnswersToEachOfItsNames(t *testing.T) {
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana")+group("Direcci\u00f3n", "ana")+
		strings.Replace(group("ventas", "ana"), "objectClass", "cn: ventas\ncn: sales\nobjectClass", 1)+
		"dn: gidNumber=700,$BASE\nobjectClass: posixGroup\ncn: payroll\nmemberUid: ana\n")
	expectRoles(t, open(t, config), "ana", "Direcci\u00f3n", "payroll", "ventas")

	config.Mapping.Roles = []backends.RoleMapping{
		{Group: "sales", Role: "seller"}, {Group: "Direccio\u0301n", Role: "boss"},
		{Group: "cn=Direccio\u0301n,ou=groups,dc=example,dc=test", Role: "by DN"}, {Group: "payroll", Role: "p"},
	}
	backend := open(t, config)
	expectRoles(t, backend, "ana", "seller", "boss", "by DN", "p")
	for _, step := range backend.Check(t.Context()) {
		if step.Name == "group" && (step.Err != nil || step.Unwise) {
			t.Errorf("check says %+v", step)
		}
	}
	config.GroupsFrom = ldap.GroupsFromMemberOf // It knows no POSIX groups.
	expectRoles(t, open(t, config), "ana", "seller", "boss", "by DN")
}

func TestAGroupFilterTriesEachOfAPersonsNames(t *testing.T) {
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		"dn: cn=Luis Ruiz,ou=people,$BASE\nobjectClass: inetOrgPerson\ncn: Luis Ruiz\ncn: lruiz\nsn: Ruiz\n"+
			"userPassword: "+right+"\n\ndn: cn=ops,$BASE\nobjectClass: posixGroup\ngidNumber: 7\nmemberUid: lruiz\n")
	config.NameAttribute, config.GroupFilter = "cn", "(memberUid={name})"
	expectRoles(t, open(t, config), "lruiz", "ops")
}

func TestCheckPointsOutMembersFromOtherDomains(t *testing.T) {
	const foreigner = "<SID=S-1-5-21-1111-2222-3333-1104>"
	_, config := samba(t, adUser("local")+testserver.SambaGroup("Locals", "local")+
		"dn: CN=Visitors,CN=Users,$BASE\nobjectClass: group\ngroupType: -2147483644\nmember: "+foreigner+"\n\n"+
		"dn: CN=Payroll,CN=Users,$BASE\nobjectClass: group\ngroupType: -2147483644\nmember: CN=Visitors,CN=Users,$BASE\n")
	for mapped, warns := range map[string]bool{"Visitors": true, "Payroll": true, "Locals": false, "": true} {
		if config.Mapping.Roles = nil; mapped != "" {
			config.Mapping.Roles = []backends.RoleMapping{{Group: mapped, Role: "role"}}
		}
		steps := fmt.Sprint(open(t, config).Check(t.Context()))
		if strings.Contains(steps, "has foreign members, from another domain, such as CN=S-1-5-21-1111") != warns {
			t.Errorf("with a role for %q, check says %s", mapped, steps)
		}
	}
}
