package ldap_test

import (
	"strings"
	"testing"
	"time"

	goldap "github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// twoReplicas returns two servers at which ana's first name says which one has answered.
func twoReplicas(t *testing.T) (first, second *testserver.Directory, config ldap.Config) {
	t.Helper()
	first, config = startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana", "givenName: first"))
	second, _ = startOpenLDAP(t, testserver.OpenLDAPOptions{Certificate: &first.Certificate},
		user("ana", "givenName: second"))
	config.URLs = append(config.URLs, second.URL)
	return first, second, config
}

func expectAnswerFrom(t *testing.T, backend *ldap.Backend, want string) {
	t.Helper()
	if got := expect(t, backend, "ana", right, contract.StatusOK).User.FirstName; got != want {
		t.Errorf("the %s server answered, want the %s", got, want)
	}
}

func TestAReplicaThatRefusesTheServiceAccountIsPassedOver(t *testing.T) {
	for _, hasWorkedBefore := range []bool{true, false} {
		first, second, config := twoReplicas(t)
		proxy, url := viaProxy(t, first)
		config.URLs = []string{url, second.URL}
		backend, clock := open(t, config), &testserver.Clock{}
		backend.SetServiceClock(clock.Now)
		if hasWorkedBefore {
			expectAnswerFrom(t, backend, "first")
		}
		first.Apply(t, "dn: cn=service,$BASE\nchangetype: modify\nreplace: userPassword\nuserPassword: restored\n")
		proxy.CloseConnections()
		for range 5 {
			expectAnswerFrom(t, backend, "second")
			testserver.Check(t, backend.Ping(t.Context()))
			clock.Pass(time.Hour)
		}
		if binds := len(first.Values(t, testserver.OpenLDAPService, "pwdFailureTime")); binds > 2 {
			t.Errorf("%d failed binds at the first server", binds)
		}
	}
}

func TestAReplicaThatHasLostItsPeopleIsPassedOver(t *testing.T) {
	first, _, config := twoReplicas(t)
	first.Apply(t, "dn: uid=ana,ou=people,$BASE\nchangetype: delete\n\ndn: ou=people,$BASE\nchangetype: delete\n")
	expectAnswerFrom(t, open(t, config), "second")
}

func TestAControllersOwnTroubleIsAnOutage(t *testing.T) {
	healthy := script{search: func(string, string, []string) *goldap.Entry {
		return goldap.NewEntry("CN=ana,DC=x", map[string][]string{"objectGUID": {"0123456789abcdef"}})
	}}
	troubled := healthy
	troubled.bindCode = goldap.LDAPResultInvalidCredentials
	troubled.bindMessage = "80090311: LdapErr: DSID-0C09044E, comment: AcceptSecurityContext error, data 51f, v4563"
	for _, troubled.refusesService = range []bool{true, false} {
		both := openScripted(t, ldap.ActiveDirectory, troubled.listen(t), healthy.listen(t))
		alone := troubled.serve(t, ldap.ActiveDirectory)
		for range backends.DefaultFailures + 1 {
			expect(t, both, "ana", right, contract.StatusOK)
			if cause := expect(t, alone, "ana", right, contract.StatusUnavailable).Cause; !strings.Contains(cause, "51f") {
				t.Errorf("the cause is %q", cause)
			}
		}
	}
}

func TestConnectionsFollowALoadBalancer(t *testing.T) {
	first, second, config := twoReplicas(t)
	balancer, url := viaProxy(t, first)
	config.URLs = []string{url}
	backend := open(t, config)
	expectAnswerFrom(t, backend, "first")
	balancer.SwitchTo(strings.TrimPrefix(second.PlainURL, "ldap://"))
	backend.Warm(t.Context())
	expectAnswerFrom(t, backend, "first")

	backend.SetLifetime(80 * time.Second) // So each connection's end is less than two rounds away.
	backend.Warm(t.Context())
	binds := balancer.Sent(testserver.OpenLDAPService)
	expectAnswerFrom(t, backend, "second")
	if balancer.Sent(testserver.OpenLDAPService) != binds {
		t.Error("the login had to wait for a new connection")
	}

	// A connection that is busy at every round is replaced by the login that finds it too old.
	balancer.SwitchTo(strings.TrimPrefix(first.PlainURL, "ldap://"))
	backend.SetLifetime(time.Nanosecond)
	expectAnswerFrom(t, backend, "first")
}
