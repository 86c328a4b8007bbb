package ldap_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestGroupStyles(t *testing.T) {
	const ana = "uid=ana,ou=people,$BASE"
	ldif := user("ana") + user("A") + group("A", "ana", "cn=B,ou=groups,$BASE") + group("B", "cn=A,ou=groups,$BASE") +
		"dn: cn=unique,$BASE\nobjectClass: groupOfUniqueNames\nuniqueMember: " + ana + "\n\n" +
		"dn: cn=posix,$BASE\nobjectClass: posixGroup\ngidNumber: 1\nmemberUid: ana\n\n" +
		"dn: cn=of-the-user-A,$BASE\nobjectClass: posixGroup\ngidNumber: 2\nmemberUid: A\n\n"
	for _, without := range []bool{false, true} {
		t.Run(fmt.Sprint("without memberOf: ", without), func(t *testing.T) {
			d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{WithoutMemberOf: without}, ldif)
			expectRoles(t, open(t, config), "ana", "A", "B", "posix", "unique")
			narrowed := config
			narrowed.GroupBaseDN, narrowed.DirectGroupsOnly = "ou=groups,"+d.BaseDN, true
			expectRoles(t, open(t, narrowed), "ana", "A")
			config.GroupFilter = "(memberUid={name})"
			expectRoles(t, open(t, config), "ana", "posix")
		})
	}
}

func TestMemberOfSparesTheSearchButMembershipStaysFresh(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		user("ana")+user("bob")+group("a", "ana", "bob")+group("b", "cn=a,ou=groups,$BASE"))
	proxy, url := viaProxy(t, d)
	config.URLs, config.GroupCache, config.GroupsFrom = []string{url}, time.Hour, ldap.GroupsFromMemberOf
	backend := open(t, config)
	expectRoles(t, backend, "ana", "a", "b")
	before := proxy.Sent("groupOfNames")
	expectRoles(t, backend, "bob", "a", "b")
	d.Apply(t, "dn: cn=a,ou=groups,$BASE\nchangetype: modify\ndelete: member\nmember: uid=ana,ou=people,$BASE\n")
	expectRoles(t, backend, "ana")
	if after := proxy.Sent("groupOfNames"); after != before {
		t.Errorf("%d more searches for groups, want none", after-before)
	}
}

func TestRolesDoNotDependOnEarlierLogins(t *testing.T) {
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		group("early", "ana")+user("ana")+user("bob")+group("usual", "bob"))
	backend := open(t, config)
	for range 70 {
		expectRoles(t, backend, "bob", "usual")
	}
	expectRoles(t, backend, "ana", "early")
}

func TestTheLastLoginsGroupsAreOnlyAGuess(t *testing.T) {
	const inner, middle = "cn=inner,ou=groups,$BASE", "cn=middle,ou=groups,$BASE"
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		user("ana")+group("inner", "ana")+group("middle", inner)+group("top", middle, "other"))
	config.GroupCache = -1
	backend := open(t, config)
	expectRoles(t, backend, "ana", "inner", "middle", "top")
	d.Apply(t, "dn: cn=top,ou=groups,$BASE\nchangetype: modify\ndelete: member\nmember: "+middle+"\n\n"+group("new",
		inner)+group("newer", "cn=new,ou=groups,$BASE"))
	expectRoles(t, backend, "ana", "inner", "middle", "new", "newer")
	d.Apply(t, "dn: "+inner+"\nchangetype: modify\nreplace: member\nmember: cn=nobody\n")
	expectRoles(t, backend, "ana")
}

func TestGroupsAreReadBesideTheBindUnlessThrottled(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		user("ana")+group("inner", "ana")+group("outer", "cn=inner,ou=groups,$BASE"))
	proxy, url := viaProxy(t, d)
	config.URLs, config.GroupCache, config.Throttle = []string{url}, -1, backends.NewThrottle(1, time.Hour)
	backend := open(t, config)
	expectRoles(t, backend, "ana", "inner", "outer")
	sent := func() [2]int { return [2]int{proxy.Sent("groupOfNames"), proxy.Sent("cn=outer")} }
	first := sent()
	// The bind fails, so whatever is asked now was asked without waiting for it.
	if got := expect(t, backend, "ana", "wrong", contract.StatusWrongPassword).User; got.Code != "" || len(got.Roles) > 0 {
		t.Errorf("a refusal holds %+v", got)
	}
	twice := [2]int{2 * first[0], 2 * first[1]}
	testserver.Eventually(t, func() error {
		if sent() != twice || first[1] == 0 {
			return fmt.Errorf("the first login sent %v, and both %v", first, sent())
		}
		return nil
	})
	expect(t, backend, "ana", right, contract.StatusThrottled)
	testserver.Check(t, backend.Close())
	if sent() != twice {
		t.Errorf("a throttled login made it %v, from %v", sent(), twice)
	}
}

func TestThePOSIXPrimaryGroup(t *testing.T) {
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		user("ana", "objectClass: posixAccount", "uidNumber: 1000", "gidNumber: 500", "homeDirectory: /")+user("bob")+
			"dn: cn=sales,$BASE\nobjectClass: posixGroup\ngidNumber: 500\n\ndn: cn=other,$BASE\nobjectClass: "+
			"posixGroup\ngidNumber: 1000\n\n")
	for _, config.GroupsFrom = range []ldap.GroupSource{"", ldap.GroupsFromMemberOf} {
		backend := open(t, config)
		expectRoles(t, backend, "ana", "sales")
		expectRoles(t, backend, "bob")
	}
}

func TestManyGroupsAreWholeOrAnOutage(t *testing.T) {
	var ldif strings.Builder
	want := make([]string, 620)
	for i := range want {
		want[i] = fmt.Sprintf("g%03d", i)
		ldif.WriteString(group(want[i], "ana"))
	}
	tree, want := user("ana")+ldif.String()+group("top", "cn=g300,ou=groups,$BASE"), append(want, "top")
	const hideIDs = `access to dn.children="ou=groups,dc=example,dc=test" attrs=entryUUID by * none`
	for name, options := range map[string]testserver.OpenLDAPOptions{
		"pages":        {Global: "sizelimit size.soft=500 size.hard=500 size.prtotal=unlimited", Access: hideIDs},
		"small pages":  {Global: "sizelimit size.soft=500 size.hard=500 size.pr=100 size.prtotal=unlimited", Access: hideIDs},
		"a hard limit": {},
		"no way":       {Access: hideIDs},
	} {
		t.Run(name, func(t *testing.T) {
			options.WithoutMemberOf = true
			if _, config := startOpenLDAP(t, options, tree); name == "no way" {
				expect(t, open(t, config), "ana", right, contract.StatusUnavailable)
			} else {
				expectRoles(t, open(t, config), "ana", want...)
			}
		})
	}
}

func TestGroupsBesideTheUsersWhereTheServerNamesNoTree(t *testing.T) {
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{
		WithoutMemberOf: true, Global: `access to dn.base="" by * none`,
	}, user("ana")+group("sales", "ana"))
	expectRoles(t, open(t, config), "ana", "sales")
}
