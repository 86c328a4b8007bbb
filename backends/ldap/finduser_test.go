package ldap_test

import (
	"testing"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func expectName(t *testing.T, backend contract.Authenticator, typed, want string) {
	t.Helper()
	if got := expect(t, backend, typed, right, contract.StatusOK).User.Property(contract.PropertyName); got != want {
		t.Errorf("%+q logs in as %+q, want %+q", typed, got, want)
	}
}

func TestAUserPrincipalNameBeatsOtherMatches(t *testing.T) {
	d, config := samba(t, adUser("lgomez", "userPrincipalName: luis@corp.example")+
		adUser("lperez", "mail: luis@corp.example")+adUser("luis"))
	config.Domains = []string{"corp.example"}
	expectName(t, open(t, config), "luis@corp.example", "lgomez")
	expectName(t, open(t, config), "luis", "luis")

	config.UserFilter = "(&(|(sAMAccountName={login})(mail={address}))(!(cn=lgomez)))"
	expect(t, open(t, config), "luis@corp.example", "guess", contract.StatusUnknownUser)
	for _, namesake := range []string{"lperez", "luis"} {
		if failures := d.Values(t, "CN="+namesake+",CN=Users,$BASE", "badPwdCount"); failures[0] != "0" {
			t.Errorf("%s has %s failures", namesake, failures)
		}
	}
}

func TestADirectoryIsSearchedForEachSpellingButSentOnePassword(t *testing.T) {
	d, config := samba(t, adUser("mu\u00f1oz")+adUser("pen\u0303a")+
		testserver.SambaUser("accents", "accents", "contrase\u00f1a"))
	config.Domains = []string{"EXAMPLE", "ad.example.test"}
	backend := open(t, config)
	for _, typed := range []string{"mu\u00f1oz", "mun\u0303oz", "EXAMPLE＼mun\u0303oz", "mun\u0303oz＠ad.example.test"} {
		expectName(t, backend, typed, "mu\u00f1oz")
	}
	expectName(t, backend, "pen\u0303a", "pen\u0303a")
	expectName(t, backend, "pe\u00f1a", "pen\u0303a")
	expect(t, backend, "accents", "contrasen\u0303a!", contract.StatusWrongPassword)
	if failures := d.Values(t, "CN=accents,CN=Users,$BASE", "badPwdCount"); failures[0] != "1" {
		t.Errorf("one login made %s failures", failures)
	}
}

func TestARefusedSearchForAUserPrincipalNameIsNoAnswer(t *testing.T) {
	backend := script{refusedFilter: "(&(|(userPrincipalName=", search: func(string, string, []string) *goldap.Entry {
		return goldap.NewEntry("CN=namesake,DC=x", map[string][]string{"objectGUID": {"0123456789abcdef"}})
	}}.serve(t, ldap.ActiveDirectory)
	if has, err := backend.HasPrincipal(t.Context(), "ana@corp.example"); err == nil {
		t.Errorf("HasPrincipal says %v", has)
	}
	expect(t, backend, "ana@corp.example", right, contract.StatusUnavailable)
	expect(t, backend, "ana", right, contract.StatusOK)
}
