package ldap_test

import (
	"strings"
	"testing"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// expectEmail wants the email to be left out with this note, or to be sent if note is empty.
func expectEmail(t *testing.T, backend contract.Authenticator, name, note string) {
	t.Helper()
	got := expect(t, backend, name, right, contract.StatusOK)
	notes, wantEmail := strings.Join(got.Notes, "; "), note == ""
	hasRightNote := strings.Contains(notes, note) && (notes == "") == wantEmail
	if (got.User.Email != "") != wantEmail || !hasRightNote {
		t.Errorf("%s has the email %q and the notes %q, want the note %q", name, got.User.Email, notes, note)
	}
}

func bindingDirectly(config ldap.Config) ldap.Config {
	config.BindDN, config.BindPassword, config.UserDN = "", "", "uid={login},"+config.BaseDN
	return config
}

func TestSharedEmailsInOpenLDAP(t *testing.T) {
	outside := strings.Replace(user("outsider", "mail: far@example.test"), "ou=people,", "", 1)
	notAPerson := func(uid, mail string) string {
		return strings.Replace(user(uid, "objectClass: extensibleObject", "mail: "+mail), "inetOrgPerson", "account", 1)
	}
	_, service := startOpenLDAP(t, testserver.OpenLDAPOptions{}, strings.Join([]string{
		user("alone", "mail: alone@example.test"), notAPerson("list", "alone@example.test"),
		user("star", "mail: *@example.test"),
		user("ana", "mail: desk@example.test"), user("bob", "mail: bob@example.test", "mail: DESK@example.test"),
		user("near", "mail: far@example.test"), outside,
		user("heir", "mail: old@example.test"), user("gone", "mail: old@example.test", "title: left"),
		notAPerson("robot1", "robots@example.test"), notAPerson("robot2", "robots@example.test"),
		notAPerson("robot3", "robot3@example.test"), user("forger", "mail:: YWxvbmUBQGV4YW1wbGUudGVzdA=="),
	}, ""))
	service.UserFilter = "(&(uid={login})(!(title=left)))"
	for _, config := range []ldap.Config{service, bindingDirectly(service)} {
		backend := open(t, config)
		for name, note := range map[string]string{
			"alone": "", "star": "", "bob": "", "robot3": "", "forger": "XML forbids",
			"ana": "uid=bob,", "near": "uid=outsider,", "heir": "uid=gone,", "robot1": "uid=robot2,",
		} {
			expectEmail(t, backend, name, note)
		}
	}
}

func TestSharedEmailsInActiveDirectory(t *testing.T) {
	d := testserver.Samba(t)
	d.Apply(t, testserver.SambaUser("heir", "heir", right, "mail: post@example.test")+
		testserver.SambaUser("former", "former", right, "mail: POST@example.test", "userAccountControl: 514")+
		testserver.SambaUser("sole", "sole", right, "mail: sole@example.test")+
		"dn: CN=card,CN=Users,$BASE\nobjectClass: contact\nmail: sole@example.test\n\n"+
		"dn: CN=list,CN=Users,$BASE\nobjectClass: group\nmail: sole@example.test\n\n")
	direct := ldap.Config{Preset: ldap.ActiveDirectory, URLs: []string{d.URL}, TLS: d.Trust(), BaseDN: d.BaseDN}
	service := direct
	service.BindDN, service.BindPassword = testserver.SambaService, right
	for _, config := range []ldap.Config{service, direct} {
		backend := open(t, config)
		expectEmail(t, backend, "heir", "CN=former,")
		expectEmail(t, backend, "sole", "")
	}
}

func TestAnEmailIsLeftOutWhenTheDirectoryDoesNotTell(t *testing.T) {
	people := user("ana", "mail: desk@example.test") + user("bob", "mail: desk@example.test")
	const onlyOwnEntry = "access to filter=(uid=*) by self read by * auth"
	for _, c := range []struct {
		options testserver.OpenLDAPOptions
		direct  bool
		note    string
	}{
		{testserver.OpenLDAPOptions{Global: "sizelimit 1"}, false, "Size Limit Exceeded"},
		{testserver.OpenLDAPOptions{Access: "access to attrs=mail by users =r"}, false, "does not find even"},
		{testserver.OpenLDAPOptions{Access: "access to attrs=mail by self read"}, true, "nobody else's email"},
		{testserver.OpenLDAPOptions{Access: onlyOwnEntry}, true, "nobody else's email"},
	} {
		_, config := startOpenLDAP(t, c.options, people)
		if c.direct {
			config = bindingDirectly(config)
		}
		expectEmail(t, open(t, config), "ana", c.note)
	}
}

func TestTheSearchForAnEmailComesAfterThePasswordAndIsKept(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana", "mail: first@example.test"))
	proxy, url := viaProxy(t, d)
	config.URLs = []string{url}
	backend := open(t, config)
	expect(t, backend, "ana", "wrong", contract.StatusWrongPassword)
	if searches := proxy.Sent("first@"); searches != 0 {
		t.Errorf("%d searches after a wrong password", searches)
	}
	expectEmail(t, backend, "ana", "")
	expectEmail(t, backend, "ana", "")
	if searches := proxy.Sent("first@"); searches != 1 {
		t.Errorf("%d searches for two logins", searches)
	}
	d.Apply(t, user("bob", "mail: first@example.test")+user("eva", "mail: second@example.test"))
	expectEmail(t, backend, "bob", "uid=ana,")
	d.Apply(t, "dn: uid=ana,ou=people,$BASE\nchangetype: modify\nreplace: mail\nmail: second@example.test\n")
	expectEmail(t, backend, "ana", "uid=eva,")

	proxy.LoseAnswerTo("second@")
	expect(t, open(t, bindingDirectly(config)), "eva", right, contract.StatusUnavailable)
}
