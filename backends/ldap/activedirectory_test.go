package ldap_test

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/conformance"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func samba(t *testing.T, ldif string) (*testserver.Directory, ldap.Config) {
	t.Helper()
	d := testserver.Samba(t)
	d.Apply(t, ldif)
	// The domain's root, where a search also returns referrals.
	return d, ldap.Config{
		Preset: ldap.ActiveDirectory, URLs: []string{d.URL}, TLS: d.Trust(),
		BindDN: testserver.SambaService, BindPassword: right, BaseDN: d.BaseDN,
	}
}

func adUser(name string, more ...string) string {
	return testserver.SambaUser(name, name, right, more...)
}

func TestActiveDirectoryConforms(t *testing.T) {
	ldif, groups := "", map[string][]string{}
	for _, person := range conformance.People() {
		more := personLines(person, groups)
		if person.Inactive {
			more = append(more, "userAccountControl: 514")
		}
		if person.LastName != "" {
			more = append(more, "sn: "+person.LastName)
		}
		ldif += testserver.SambaUser(person.Login, person.Login, person.Password, more...)
	}
	for name, members := range groups {
		ldif += testserver.SambaGroup(name, members...)
	}
	_, config := samba(t, ldif)
	conformance.Run(t, func(t *testing.T, mapping backends.Mapping, throttle *backends.Throttle) contract.Authenticator {
		config.Mapping, config.Throttle = mapping, throttle
		return open(t, config)
	})
}

func TestActiveDirectoryAccountStates(t *testing.T) {
	_, config := samba(t,
		adUser("disabled", "userAccountControl: 514")+adUser("expired", "accountExpires: 125911584000000000")+
			adUser("mustchange", "pwdLastSet: 0")+adUser("lockme"))
	backend := open(t, config)
	for name, want := range map[string]contract.Status{"disabled": 4, "expired": 4, "mustchange": 7} {
		expect(t, backend, name, "wrong", contract.StatusWrongPassword)
		expect(t, backend, name, right, want)
	}
	expect(t, backend, "pwexpired", right, contract.StatusPasswordExpired)
	for range testserver.SambaLockoutThreshold {
		expect(t, backend, "lockme", "wrong", contract.StatusWrongPassword)
	}
	expect(t, backend, "lockme", right, contract.StatusLocked)
}

func TestWindowsLoginFormsAndGroups(t *testing.T) {
	const doe = "Doe, John (EXT)"
	d, config := samba(t,
		testserver.SambaUser(doe, "jdoe", right, "userPrincipalName: john.doe@ad.example.test", "mail: john@mail.test")+
			testserver.SambaGroup("inner", doe)+testserver.SambaGroup("outer", "inner")+
			"dn: CN=inner,CN=Users,$BASE\nchangetype: modify\nadd: member\nmember: CN=outer,CN=Users,$BASE\n")
	config.Domains, config.NameAttribute = []string{"example", "ad.example.test"}, "samaccountname"
	// OpenLDAP's client cannot print a GUID, so Samba's own does.
	entry := testserver.Run(t, "", "ldbsearch", "-H", d.Database, "(sAMAccountName=jdoe)", "objectGUID")
	direct := config
	direct.BindDN, direct.BindPassword = "", ""
	for kind, backend := range map[string]*ldap.Backend{"search": open(t, config), "direct": open(t, direct)} {
		names := []string{"jdoe", "JDOE", `EXAMPLE\jdoe`, "jdoe@ad.example.test", "john.doe@ad.example.test"}
		if kind == "search" {
			names = append(names, "john@mail.test")
		}
		for _, name := range names {
			got := expect(t, backend, name, right, contract.StatusOK).User
			if !strings.Contains(entry, "objectGUID: "+got.Code+"\n") || got.Property(contract.PropertyName) != "jdoe" ||
				!slices.Equal(got.Roles, []string{"Domain Users", "inner", "outer", "Users"}) {
				t.Errorf("%s, %s: got %+v for %s", kind, name, got, entry)
			}
		}
		expect(t, backend, `OTHER\jdoe`, right, contract.StatusUnknownUser)
		expect(t, backend, `EXAMPLE\jdoe@ad.example.test`, right, contract.StatusUnknownUser)
	}
	expect(t, open(t, config), "jdoe@other.test", right, contract.StatusUnknownUser)
}

func TestDirectBindNeverTakesOneUserForAnother(t *testing.T) {
	_, config := samba(t, adUser("boss", "userPrincipalName: chief@ad.example.test", "mail: mallory@ad.example.test")+
		testserver.SambaUser("mallory", "mallory", "Other-pass1")+
		"dn: OU=Guests,$BASE\nobjectClass: organizationalUnit\n\n"+strings.Replace(adUser("visitor"),
		"CN=Users", "OU=Guests", 1))
	config.BindDN, config.BindPassword, config.BaseDN = "", "", "CN=Users,"+config.BaseDN
	backend := open(t, config)
	got := expect(t, backend, "mallory@ad.example.test", "Other-pass1",
		contract.StatusOK).User.Property(contract.PropertyName)
	if got != "mallory" {
		t.Errorf("logged in as %q", got)
	}
	expect(t, backend, "visitor", right, contract.StatusInactive)
}

func TestDetect(t *testing.T) {
	d, config := samba(t, "")
	config.Preset, config.BaseDN = "", ""
	got, err := ldap.Detect(t.Context(), config)
	if err != nil || got.Preset != ldap.ActiveDirectory || got.BaseDN != d.BaseDN ||
		!slices.Equal(got.Domains, []string{"EXAMPLE", "ad.example.test"}) {
		t.Errorf("got %s, %s, %q, %v", got.Preset, got.BaseDN, got.Domains, err)
	}
}

func TestANameAtTwoDomainsSharesItsCountButClearsOnlyItsOwn(t *testing.T) {
	_, config := samba(t, adUser("kim1", "userPrincipalName: kim@ad.example.test")+
		testserver.SambaUser("kim2", "kim2", "other", "userPrincipalName: kim@other.test"))
	config.BindDN, config.BindPassword = "", ""
	config.Domains, config.Throttle = []string{"other.test"}, backends.NewThrottle(2, time.Hour)
	backend := open(t, config)
	expect(t, backend, "kim@ad.example.test", "guess", contract.StatusWrongPassword)
	expect(t, backend, "kim@other.test", "other", contract.StatusOK)
	expect(t, backend, "kim@other.test", "guess", contract.StatusWrongPassword)
	for _, name := range []string{"kim@ad.example.test", "kim@óther.test", "kim@ｏther.test"} {
		expect(t, backend, name, right, contract.StatusThrottled)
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
