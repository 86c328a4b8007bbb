package ldap_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const securityGroup, distributionList = "-2147483640", "8"

func adGroup(name, groupType string, members ...string) string {
	return strings.Replace(testserver.SambaGroup(name, members...),
		"objectClass: group\n", "objectClass: group\ngroupType: "+groupType+"\n", 1)
}

// tokenGroups returns the names of the groups that the server itself gives a user.
func tokenGroups(t *testing.T, d *testserver.Directory, name string) (groups []string) {
	admin, err := d.Admin()
	testserver.Check(t, err)
	defer admin.Close()
	filter := ""
	for _, sid := range d.Values(t, "CN="+name+",CN=Users,$BASE", "tokenGroups") {
		filter += "(objectSid=" + goldap.EscapeFilter(sid) + ")"
	}
	found, err := admin.Search(goldap.NewSearchRequest(d.BaseDN,
		goldap.ScopeWholeSubtree, 0, 0, 0, false, "(|"+filter+")", []string{"cn"}, nil))
	testserver.Check(t, err)
	for _, entry := range found.Entries {
		groups = append(groups, entry.GetAttributeValue("cn"))
	}
	return slices.Sorted(slices.Values(groups))
}

// groupGraph has cycles, and lists among the security groups.
func groupGraph(seed uint64) (ldif string, users []string) {
	random := rand.New(rand.NewPCG(seed, 0))
	var groups []string
	for i := range 4 {
		users = append(users, fmt.Sprintf("s%du%d", seed, i))
		ldif += adUser(users[i])
	}
	for i := range 12 {
		groups = append(groups, fmt.Sprintf("s%dg%d", seed, i))
		ldif += adGroup(groups[i], []string{securityGroup, securityGroup, distributionList}[random.IntN(3)])
	}
	for _, name := range groups {
		for _, member := range slices.Concat(users, groups) {
			if member != name && random.IntN(7) == 0 {
				ldif += "dn: CN=" + name +
					",CN=Users,$BASE\nchangetype: modify\nadd: member\nmember: CN=" + member + ",CN=Users,$BASE\n\n"
			}
		}
	}
	return ldif, users
}

func TestSecurityGroupsEqualTokenGroups(t *testing.T) {
	for seed := range uint64(4) {
		ldif, users := groupGraph(seed)
		d, config := samba(t, ldif)
		for _, config.GroupsFrom = range []ldap.GroupSource{"", ldap.GroupsFromMemberOf} {
			backend := open(t, config)
			for _, name := range slices.Repeat(users, 2) {
				got := slices.Sorted(slices.Values(expect(t, backend, name, right, contract.StatusOK).User.Roles))
				if want := tokenGroups(t, d, name); !slices.Equal(got, want) {
					t.Errorf("%s, from %q: got %q, want %q", name, config.GroupsFrom, got, want)
				}
			}
		}
	}
}

func TestADistributionListCountsOnlyWhereItIsNamed(t *testing.T) {
	_, config := samba(t, adUser("reader")+adGroup("News", "2", "reader")+adGroup("Bulletin", distributionList, "News")+
		adGroup("Bosses", securityGroup, "News", "Bulletin"))
	for _, config.GroupsFrom = range []ldap.GroupSource{"", ldap.GroupsFromMemberOf} {
		config.Mapping = backends.Mapping{
			Roles: []backends.RoleMapping{{Group: "Bosses", Role: "admin"}, {Group: "Bulletin", Role: "informed"}},
		}
		expectRoles(t, open(t, config), "reader", "informed")
		config.Mapping = backends.Mapping{RequiredGroup: "News"}
		expectRoles(t, open(t, config), "reader", "Domain Users", "Users")
		config.Mapping.RequiredGroup = "Bosses"
		expect(t, open(t, config), "reader", right, contract.StatusInactive)
	}
}

func TestRolesWhereMemberOfIsUnreadable(t *testing.T) {
	const compatible = "dn: CN=Pre-Windows 2000 Compatible Access,CN=Builtin,$BASE\nchangetype: modify\n"
	const everyone = ": member\nmember: CN=S-1-5-11,CN=ForeignSecurityPrincipals,$BASE\n\n"
	d, config := samba(t, adUser("veiled")+testserver.SambaGroup("Veil", "veiled")+compatible+"delete"+everyone)
	defer d.Apply(t, compatible+"add"+everyone)
	roles := expect(t, open(t, config), "veiled", right, contract.StatusOK).User.Roles
	if !slices.Contains(roles, "Veil") {
		t.Errorf("the roles are %q", roles)
	}
	config.GroupsFrom = ldap.GroupsFromMemberOf
	if !slices.ContainsFunc(open(t, config).Check(t.Context()), func(step backends.Step) bool {
		return step.Unwise && step.Name == "memberOf"
	}) {
		t.Error("check does not warn of member_of")
	}
}
