package ldap_test

import (
	"cmp"
	"strings"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func ipaUser(uid string, more ...string) string {
	return strings.Join(append([]string{
		"dn: uid=" + uid + ",cn=users,cn=accounts,$BASE", "objectClass: inetOrgPerson",
		"objectClass: posixAccount", "objectClass: extensibleObject",
		"cn: " + uid, "sn: " + uid, "uidNumber: 1", "gidNumber: 1",
		"homeDirectory: /", "ipaUniqueID: id-" + uid, "userPassword: " + right,
	}, more...), "\n") + "\n\n"
}

func ipaChange(dn string, changes ...string) string {
	ldif := "dn: " + dn + "\nchangetype: modify\n"
	for _, change := range changes {
		attribute, _, _ := strings.Cut(change, ":")
		ldif += "replace: " + attribute + "\n" + change + "\n-\n"
	}
	return ldif + "\n"
}

func TestTheFreeIPAPresetOn389(t *testing.T) {
	d := testserver.Start389(t)
	const users, groups = ",cn=users,cn=accounts,$BASE", ",cn=groups,cn=accounts,$BASE"
	d.Apply(t, ipaUser("ok")+ipaUser("disabled", "nsAccountLock: true")+ipaUser("old")+ipaUser("reset")+ipaUser("lockme")+
		ipaUser("kerberos", "krbPasswordExpiration: 20000101000000Z")+
		"dn: cn=editors"+groups+"\nobjectClass: groupOfNames\nmember: uid=ok"+users+"\n\n"+
		"dn: cn=staff"+groups+"\nobjectClass: groupOfNames\nmember: cn=editors"+groups+"\n\n"+
		"dn: cn=helpdesk,cn=accounts,$BASE\nobjectClass: groupOfNames\nmember: uid=ok"+users+"\n\n"+
		ipaChange("cn=config", "passwordExp: on", "passwordMustChange: on", "passwordLockout: on", "passwordMaxFailure: 3")+
		ipaChange("uid=old"+users,
			"passwordExpirationTime: 20000101000000Z")+ipaChange("uid=reset"+users, "userPassword: "+right))
	backend := open(t, ldap.Config{
		Preset: ldap.FreeIPA, URLs: []string{d.URL}, BindDN: testserver.DS389Service, BindPassword: right, BaseDN: d.BaseDN,
	})
	expectRoles(t, backend, "ok", "editors", "staff")
	for range 3 {
		expect(t, backend, "lockme", "wrong", contract.StatusWrongPassword)
	}
	hidden := backends.HideUnknownUsers(backend, nil)
	for name, want := range map[string]contract.Status{
		"disabled": 4, "old": 7, "reset": 7, "kerberos": 7, "lockme": 6, "nobody": 2,
	} {
		expect(t, backend, name, right, want)
		expect(t, hidden, name, "wrong", contract.StatusWrongPassword)
	}
	for name, want := range map[string]contract.Status{"ok": 1, "disabled": 4, "lockme": 1, "nobody": 2} {
		if got, err := backend.Recheck(t.Context(), "id-"+name, contract.Login{}); err != nil || got.Status != want {
			t.Errorf("asking for %s again: %s, %v", name, got.Status, err)
		}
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
