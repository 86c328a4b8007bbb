package ldap_test

import (
	"strings"
	"testing"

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
