package ldap_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func viaProxy(t *testing.T, d *testserver.Directory) (*testserver.Proxy, string) {
	t.Helper()
	proxy := testserver.StartProxy(t, strings.TrimPrefix(d.PlainURL, "ldap://"))
	return proxy, "ldap://" + proxy.Address
}

func TestIdleConnectionsThatDied(t *testing.T) {
	d, service := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	direct := service
	direct.BindDN, direct.BindPassword, direct.UserDN = "", "", "uid={login},"+service.BaseDN
	for name, config := range map[string]ldap.Config{"service account": service, "direct bind": direct} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy, url := viaProxy(t, d)
			config.URLs = []string{url}
			backend := open(t, config)
			for _, kill := range []func(){proxy.CloseConnections, proxy.SilenceConnections} {
				expect(t, backend, "ana", right, contract.StatusOK)
				kill()
				expect(t, backend, "ana", right, contract.StatusOK)
			}
			testserver.Check(t, backend.Close())
			testserver.Eventually(t, func() error {
				if proxy.Connections() > 0 {
					return errors.New("connections are left open")
				}
				return nil
			})
		})
	}
}

func TestFailover(t *testing.T) {
	t.Parallel()
	first, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana", "givenName: first"))
	second, _ := startOpenLDAP(t, testserver.OpenLDAPOptions{Certificate: &first.Certificate},
		user("ana", "givenName: second"))
	config.URLs, config.MaxConnections = append(config.URLs, second.URL), 1
	backend := open(t, config)
	answeredBy := func(want string) error {
		if got := expect(t, backend, "ana", right, contract.StatusOK).User.FirstName; got != want {
			return errors.New("the " + got + " server answered, want the " + want)
		}
		return nil
	}
	testserver.Check(t, answeredBy("first"))
	first.Freeze()
	testserver.Check(t, answeredBy("second"))
	// Remembered: the first would answer now, but is not asked until a look in the background has found it well.
	first.Thaw()
	testserver.Check(t, answeredBy("second"))
	testserver.Eventually(t, func() error { return answeredBy("first") })
	first.Kill()
	testserver.Check(t, answeredBy("second"))
	second.Kill()
	expect(t, backend, "ana", right, contract.StatusUnavailable)
	first.Start(t)
	testserver.Check(t, answeredBy("first"))
}

func TestAPasswordIsSentOnce(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{Global: "allow bind_anon_dn"}, user("ana"))
	first, firstURL := viaProxy(t, d)
	second, secondURL := viaProxy(t, d)
	config.URLs, config.Timeout = []string{firstURL, secondURL}, time.Minute
	backend := open(t, config)

	expect(t, backend, "ana", "", contract.StatusWrongPassword) // This server would take it for an anonymous bind.
	if binds := first.Sent("uid=ana,") + second.Sent("uid=ana,"); binds != 0 {
		t.Errorf("%d binds with the empty password", binds)
	}
	expect(t, backend, "ana", "refused-once", contract.StatusWrongPassword)
	first.LoseAnswerTo("lost-once")
	expect(t, backend, "ana", "lost-once", contract.StatusUnavailable)
	for _, password := range []string{"refused-once", "lost-once"} {
		if sent := first.Sent(password) + second.Sent(password); sent != 1 {
			t.Errorf("%s was sent %d times", password, sent)
		}
	}
	if failures := d.Values(t, "uid=ana,ou=people,$BASE", "pwdFailureTime"); len(failures) != 2 {
		t.Errorf("the directory counted %d failures, want 2", len(failures))
	}
	first.LoseAnswerTo("uid=ana,") // It goes on answering searches and losing binds.
	expect(t, backend, "ana", right, contract.StatusOK)
}
