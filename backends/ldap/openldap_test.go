package ldap_test

import (
	"crypto/tls"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/conformance"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestOpenLDAPConforms(t *testing.T) {
	ldif, groups := "", map[string][]string{}
	for _, person := range conformance.People() {
		more := personLines(person, groups)
		if person.Inactive {
			more = append(more, "objectClass: shadowAccount", "shadowExpire: 1")
		}
		entry := testserver.OpenLDAPUser(person.Login, person.Password, more...)
		if person.LastName != "" {
			entry = strings.Replace(entry, "sn: "+person.Login, "sn: "+person.LastName, 1)
		}
		ldif += entry
	}
	for name, members := range groups {
		ldif += group(name, members...)
	}
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{}, ldif)
	conformance.Run(t, func(t *testing.T, mapping backends.Mapping, throttle *backends.Throttle) contract.Authenticator {
		config.Mapping, config.Throttle = mapping, throttle
		return open(t, config)
	})
}

func TestOpenLDAPAccountStates(t *testing.T) {
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		user("ok", "objectClass: shadowAccount", "shadowExpire: 99999")+
			user("locked", "pwdAccountLockedTime: 000001010000Z")+user("old",
			"pwdChangedTime: 20000101000000Z")+user("reset", "pwdReset: TRUE")+
			user("ended", "pwdEndTime: 20000101000000Z")+user("early", "pwdStartTime: 29990101000000Z")+
			"dn: cn=lenient,$BASE\nobjectClass: device\nobjectClass: pwdPolicy\npwdAttribute: userPassword\npwdMaxAge: "+
			"60\npwdGraceAuthNLimit: 9\n\n"+
			user("grace", "pwdChangedTime: 20000101000000Z", "pwdPolicySubentry: cn=lenient,$BASE"))
	backend := open(t, config)
	for name, want := range map[string]contract.Status{
		"ok": 1, "locked": 6, "old": 7, "reset": 7, "grace": 7, "ended": 4, "early": 4,
	} {
		expect(t, backend, name, right, want)
	}
	expect(t, backend, "reset", "wrong", contract.StatusWrongPassword)
	// These two are told without the password, so they must be hidden with the unknown users.
	hidden := backends.HideUnknownUsers(backend, nil)
	expect(t, hidden, "ended", "wrong", contract.StatusWrongPassword)
	expect(t, hidden, "locked", "wrong", contract.StatusWrongPassword)
	if got, want := expect(t, backend, "ok", right, 1).User.Code, d.Values(t,
		"uid=ok,ou=people,$BASE", "entryUUID")[0]; got != want {
		t.Errorf("Code is %q, want the entryUUID %q", got, want)
	}
}

func TestEscapingAndAmbiguity(t *testing.T) {
	const odd = `Doe, John (EXT) *\+`
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{WithoutMemberOf: true}, user(odd)+group("R&D, (ñ)*", odd)+
		group("parent", `cn=R&D\, (ñ)*,ou=groups,$BASE`)+user("twice")+
		"dn: ou=more,ou=people,$BASE\nobjectClass: organizationalUnit\n\n"+strings.Replace(user("twice"),
		"ou=people", "ou=more,ou=people", 1))
	backend := open(t, config)
	expectRoles(t, backend, odd, "parent", "R&D, (ñ)*")
	cause := expect(t, backend, "twice", right, contract.StatusMisconfigured).Cause
	if !strings.Contains(cause, "ou=more") {
		t.Errorf("the cause does not name the entries: %s", cause)
	}
	config.BindDN, config.BindPassword, config.UserDN = "", "", "uid={login},"+config.BaseDN
	expectRoles(t, open(t, config), odd, "parent", "R&D, (ñ)*")
}

func TestRolesByDN(t *testing.T) {
	const admins = "cn=admins,ou=groups,dc=example,dc=test"
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		user("ana")+user("eve")+group("Admins", "ana")+group("Ñu", "ana")+group(admins, "eve"))
	config.Mapping.Roles = []backends.RoleMapping{
		{Group: "CN=ñU,ou=groups,dc=example,dc=test", Role: "gnu"},
		{Group: "CN=ADMINS, OU=Groups, DC=example,DC=test", Role: "admin"},
	}
	backend := open(t, config)
	expectRoles(t, backend, "ana", "gnu", "admin")
	expectRoles(t, backend, "eve") // Her group is only named like that DN.
}

func TestDirectBind(t *testing.T) {
	_, config := startOpenLDAP(t, testserver.OpenLDAPOptions{},
		user("ana")+user("guest")+user("reset", "pwdReset: TRUE")+group("a", "ana"))
	config.BindDN, config.BindPassword, config.UserDN = "", "", "uid={login},"+config.BaseDN
	config.UserFilter, config.Throttle, config.MaxConnections = "(&(uid={login})(!(uid=guest)))", backends.NewThrottle(2,
		time.Hour), 1
	backend := open(t, config)
	expect(t, backend, "reset", right, contract.StatusPasswordExpired)
	expectRoles(t, backend, "ANA", "a")
	expect(t, backend, "guest", right, contract.StatusInactive)
	expect(t, backend, "ana,ou=people", right, contract.StatusWrongPassword)
	expect(t, backend, "Ana", "wrong", contract.StatusWrongPassword)
	expect(t, backend, "ａｎａ", "wrong", contract.StatusWrongPassword)
	expect(t, backend, "ana", right, contract.StatusThrottled)
}

func expectCause(t *testing.T, config ldap.Config, status contract.Status, cause string) {
	t.Helper()
	if got := expect(t, open(t, config), "ana", right, status).Cause; !strings.Contains(got, cause) {
		t.Errorf("the cause is %q, want %q in it", got, cause)
	}
}

func TestTLS(t *testing.T) {
	d, good := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	for _, url := range []string{d.URL, d.PlainURL} {
		config := good
		config.URLs, config.StartTLS = []string{url}, true
		expectCause(t, config, contract.StatusOK, "")
		config.URLs = []string{strings.Replace(url, "127.0.0.1", "localhost", 1)}
		expectCause(t, config, contract.StatusUnavailable, "localhost")
		config.URLs, config.TLS = []string{url}, nil
		expectCause(t, config, contract.StatusUnavailable, "unknown authority")
	}
	good.URLs = []string{"ldap://directory.example.test"}
	if err := good.Validate(); err == nil || !strings.Contains(err.Error(), "in the clear") {
		t.Errorf("plain LDAP to another machine gives %v", err)
	}
	good.AllowPlaintext = true
	testserver.Check(t, good.Validate())
}

func startWithRestrictedTLS(t *testing.T, global string) (*testserver.Directory, ldap.Config) {
	t.Helper()
	d, config := startOpenLDAP(t, testserver.OpenLDAPOptions{Global: global}, "")
	plain := *d
	plain.URL = d.PlainURL
	plain.Apply(t, user("ana"))
	return d, config
}

func TestClientCertificate(t *testing.T) {
	d, config := startWithRestrictedTLS(t, "TLSCACertificateFile $CERT\nTLSVerifyClient demand")
	expectCause(t, config, contract.StatusUnavailable, d.URL)
	config.TLS.Certificates = []tls.Certificate{d.Pair}
	expectCause(t, config, contract.StatusOK, "")
}

func TestOldTLSIsNamedAndCanBeAllowed(t *testing.T) {
	_, config := startWithRestrictedTLS(t, "TLSCipherSuite NORMAL:-VERS-TLS1.3:-KX-ALL:+RSA")
	expectCause(t, config, contract.StatusUnavailable, "RSA key exchange")
	config.AllowLegacyTLS = true
	expectCause(t, config, contract.StatusOK, "")
}

func TestSetupFaultsAreNeverAWrongPassword(t *testing.T) {
	d, good := startOpenLDAP(t, testserver.OpenLDAPOptions{}, user("ana"))
	config := good
	config.BaseDN = "ou=nowhere," + d.BaseDN
	expectCause(t, config, contract.StatusMisconfigured, "ou=nowhere")
	config = good
	config.IDAttribute = "employeeNumber"
	expectCause(t, config, contract.StatusMisconfigured, "employeeNumber")

	good.BindPassword, good.URLs = "pa$word", []string{d.URL, d.PlainURL}
	backend := open(t, good)
	for range 5 {
		cause := expect(t, backend, "ana", right, contract.StatusMisconfigured).Cause
		if !strings.Contains(cause, "service account") || strings.Contains(cause, "pa$word") {
			t.Errorf("the cause is %q", cause)
		}
	}
	if failures := d.Values(t, testserver.OpenLDAPService, "pwdFailureTime"); len(failures) != 2 {
		t.Errorf("the service account was tried %d times, want once at each server", len(failures))
	}
}
