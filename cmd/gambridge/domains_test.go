package main

import (
	"strings"
	"testing"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const southPassword = "South-pass1"

// twoDomains returns the example file for two real domains, without its key.
func twoDomains(t *testing.T) (north, south *testserver.Directory, config string) {
	t.Helper()
	north, south = testserver.Samba(t), testserver.SouthSamba(t)
	secret := testserver.WriteFile(t, t.TempDir(), "ldap.secret", right)
	return north, south, strings.NewReplacer("encryption_key_env: GAM_KEY", "",
		"ldaps://dc1.ad.example.test", north.URL, "north-ca.pem", north.CertFile, "north.secret", secret,
		"ldaps://dc1.south.example.test", south.URL, "south-ca.pem", south.CertFile, "south.secret", secret,
	).Replace(example(t, "two-domains.yaml"))
}

func southUser(name, principal string) string {
	return testserver.SambaUser(name, name, southPassword, "userPrincipalName: "+principal)
}

func TestAPasswordGoesOnlyToTheDomainThatOwnsTheName(t *testing.T) {
	north, south, config := twoDomains(t)
	north.Apply(t, testserver.SambaUser("ines", "ines", right, "userPrincipalName: ines.ruiz@corp.example")+
		testserver.SambaUser("eva", "eva", right, "mail: eva@south.example.test")+
		testserver.SambaUser("mail", "mail", right, "mail: nobody@south.example.test")+testserver.SambaGroup("Sales", "ines"))
	south.Apply(t, southUser("ines", "ines@corp.example")+southUser("eva", "eva@south.example.test")+
		testserver.SambaGroup("Ventas", "ines"))
	// The second file lists the shared suffix nowhere, and north's own domains not at all.
	unlisted := strings.NewReplacer(", corp.example]", "]", "domains: [EXAMPLE, ad.example.test, corp.example]", "")
	for _, config := range []string{config, unlisted.Replace(config)} {
		s := harness.Serve(t, config)
		bridge := s.SOAP("/gam")
		for _, name := range []string{"ines@corp.example", `south\ines`, "ines@south.example.test", "ines＠corp.example"} {
			got := harness.ExpectLogin(t, bridge, name, southPassword, contract.StatusOK)
			harness.ExpectEqual(t, "the roles of "+name, strings.Join(got.User.Roles, ","), "sales")
		}
		harness.ExpectLogin(t, bridge, "eva@south.example.test", southPassword, contract.StatusOK)
		harness.Run(t, s.Dir, southPassword, strings.Fields("login ines@corp.example --password-stdin"), 0, "1 ok, from south")
		for _, name := range []string{"ines", "eva"} {
			harness.ExpectEqual(t, "failures of north's "+name, north.Values(t, "CN="+name+",CN=Users,$BASE", "badPwdCount")[0], "0")
		}
		for _, name := range []string{"ines", "ines.ruiz@corp.example"} {
			harness.ExpectLogin(t, bridge, name, right, contract.StatusOK)
		}
		harness.Run(t, s.Dir, "", []string{"check"}, 0)
	}
	harness.ExpectLogin(t, harness.Serve(t, config).SOAP("/gam"), "nobody@south.example.test", right, contract.StatusUnknownUser)
}

func TestOneDomainsOutageLeavesTheOthersNamesAlone(t *testing.T) {
	north, south, config := twoDomains(t)
	south.Apply(t, southUser("bob", "bob@south.example.test"))
	bridge := harness.Serve(t, strings.Replace(config, north.URL, "ldaps://"+testserver.FreeAddress(t), 1)).SOAP("/gam")
	for name, want := range map[string]contract.Status{
		`SOUTH\bob`: 1, "bob@south.example.test": 1, `SOUTH\nobody`: 2, "bob": 5, "bob@corp.example": 5, `EXAMPLE\bob`: 5,
	} {
		harness.ExpectLogin(t, bridge, name, southPassword, want)
	}
}

func TestAFullWidthAtSignIsReadInOneWay(t *testing.T) {
	d := testserver.StartOpenLDAP(t, testserver.OpenLDAPOptions{})
	d.Apply(t, testserver.OpenLDAPUser("ana", right))
	bridge := harness.Serve(t, "endpoints: [{path: /gam, backends: [users], hide_unknown_users: true}]\n"+
		ldapBackend(d)+"    domains: [CORP, corp.example]\n").SOAP("/gam")
	for range 6 {
		harness.ExpectLogin(t, bridge, "ana＠corp.example", right, contract.StatusOK)
	}
	harness.ExpectLogin(t, bridge, "ana", right, contract.StatusOK)
}
