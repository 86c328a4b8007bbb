package ldap_test

import (
	"errors"
	"testing"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestAWrongServicePasswordIsSentTwiceAtMost(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	config.BindPassword = "typo"
	backend, clock := open(t, config), &testserver.Clock{}
	backend.SetServiceClock(clock.Now)
	for _, step := range []struct {
		after time.Duration
		binds int
	}{{0, 1}, {30 * time.Minute, 1}, {time.Minute, 2}, {24 * time.Hour, 2}} {
		clock.Pass(step.after)
		failed := testserver.InParallel(12, func(i int) bool {
			if backend.Warm(t.Context()); i%2 == 0 {
				return backend.Ping(t.Context()) != nil
			}
			result, _ := backend.Authenticate(t.Context(), contract.Login{Name: "ana", Password: right})
			return result.Status == contract.StatusMisconfigured
		})
		if binds := len(d.Values(t, testserver.OpenLDAPService, "pwdFailureTime")); binds != step.binds ||
			failed[true] != 12 {
			t.Errorf("after %s more: %d binds, want %d; %d of 12 failed", step.after, binds, step.binds, failed[true])
		}
	}
}

func TestManyReplicasShareTheTwoWrongServicePasswords(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	config.URLs, config.BindPassword = []string{d.URL, d.PlainURL, d.URL + "/", d.PlainURL + "/"}, "typo"
	backend, clock := open(t, config), &testserver.Clock{}
	backend.SetServiceClock(clock.Now)
	for range 3 {
		testserver.InParallel(12, func(int) bool { return backend.Ping(t.Context()) != nil })
		expect(t, backend, "ana", right, contract.StatusMisconfigured)
		clock.Pass(time.Hour)
	}
	if binds := len(d.Values(t, testserver.OpenLDAPService, "pwdFailureTime")); binds != 2 {
		t.Errorf("%d failed binds", binds)
	}
}

func TestAWarmBridgeLogsInOnOpenConnections(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	proxy, url := viaProxy(t, d)
	config.URLs = []string{url}
	backend := open(t, config)
	backend.Warm(t.Context())
	before := proxy.Sent("objectClass")
	backend.Warm(t.Context())
	if requests := proxy.Sent("objectClass") - before; requests != 2 || proxy.Connections() != 2 {
		t.Errorf("an idle round makes %d requests, on %d connections", requests, proxy.Connections())
	}
	proxy.CloseConnections()
	backend.Warm(t.Context())
	binds := proxy.Sent(testserver.OpenLDAPService)
	expect(t, backend, "ana", right, contract.StatusOK)
	if binds != 2 || proxy.Sent(testserver.OpenLDAPService) != binds {
		t.Errorf("%d service binds before the login, and %d after it", binds, proxy.Sent(testserver.OpenLDAPService))
	}
}

func TestAnUnansweredServiceBindCountsAsAFailure(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, "")
	proxy, url := viaProxy(t, d)
	proxy.LoseAnswerTo("typo")
	config.URLs, config.BindPassword = []string{url, url + "/"}, "typo"
	open(t, config).Check(t.Context())
	checked, backend := proxy.Sent("typo"), open(t, config)
	clock := &testserver.Clock{}
	backend.SetServiceClock(clock.Now)
	for range 10 {
		_ = backend.Ping(t.Context())
		clock.Pass(5 * time.Minute)
	}
	if served := proxy.Sent("typo") - checked; checked != 1 || served != 2+1 {
		t.Errorf("check sent it %d times, and the server %d", checked, served)
	}
}

func TestOneReplicasRefusalDoesNotBarAnother(t *testing.T) {
	good, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	bad, _ := startOpenLDAP(t, testserver.OpenLDAPOptions{Certificate: &good.Certificate},
		"dn: cn=service,$BASE\nchangetype: delete\n")
	config.URLs = append(config.URLs, bad.URL)
	backend := open(t, config)
	expect(t, backend, "ana", right, contract.StatusOK)
	good.Kill()
	expect(t, backend, "ana", right, contract.StatusMisconfigured)
	good.Start(t)
	testserver.Eventually(t, func() error { return backend.Ping(t.Context()) })
}

func TestAChangedServicePasswordShowsInEveryAnswer(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	backend, clock := open(t, config), &testserver.Clock{}
	backend.SetServiceClock(clock.Now)
	expect(t, backend, "ana", right, contract.StatusOK)
	d.Apply(t, "dn: cn=service,$BASE\nchangetype: modify\nreplace: userPassword\nuserPassword: other\n")
	clock.Pass(time.Second)
	testserver.Eventually(t, func() error {
		if testserver.InParallel(8, func(int) bool { return backend.Ping(t.Context()) == nil })[false] == 0 {
			return errors.New("no second connection was needed yet")
		}
		return nil
	})
	expect(t, backend, "ana", right, contract.StatusMisconfigured)
	if binds := len(d.Values(t, testserver.OpenLDAPService, "pwdFailureTime")); binds != 1 {
		t.Errorf("%d failed binds", binds)
	}
}

func TestOneSilentReplicaDoesNotBarTheRightPassword(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	proxy, url := viaProxy(t, d)
	proxy.LoseAnswerTo(testserver.OpenLDAPService)
	config.URLs = []string{url, d.PlainURL}
	backend := open(t, config)
	if ready := testserver.InParallel(8, func(int) bool { return backend.Ping(t.Context()) == nil }); ready[true] != 8 {
		t.Errorf("%d of 8 were answered", ready[true])
	}
}
