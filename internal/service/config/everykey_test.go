package config

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/soap"
)

// These tests follow each key from the file to the setting that it stands for.

func parsed(t *testing.T, text string) *Config {
	t.Helper()
	c, err := Parse(text, "/etc/gam")
	testserver.Check(t, err)
	return c
}

func withType(settings string) string {
	return "repository: {database: {dsn: gam.db}, authentication_types: [{name: a, " + settings + "}]}\n"
}

// expectSettings compares keys by what they encrypt, and HTTP clients by their timeout.
func expectSettings[Settings any](t *testing.T, got, want Settings, options ...cmp.Option) {
	t.Helper()
	sameKey := func(a, b *contract.Key) bool {
		return a == b || a != nil && b != nil && a.Encrypt("x") == b.Encrypt("x")
	}
	timeout := func(client *http.Client) time.Duration {
		if client == nil {
			return 0
		}
		return client.Timeout
	}
	options = append(options, cmpopts.IgnoreUnexported(gamclient.Config{}),
		cmpopts.EquateEmpty(), cmp.Comparer(sameKey), cmp.Transformer("timeout", timeout))
	if diff := cmp.Diff(want, got, options...); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestEveryKeyOfTheRepositoryArrives(t *testing.T) {
	got := parsed(t, small+`repository:
  database: {driver: postgres, dsn: 'postgres://db.test/gam'}
  roles: [{name: Sales, external_id: sales}, {name: Guest}]
  default_role: Guest
  identification: email
  session_lifetime: 1h
  lock_after: 7
  lock_for: 2m
  recheck_after: 3m
  reauthenticate_after: 4h
  anonymous_users: true
  default_authentication_type: staff
  authentication_types:
    - {name: plain, type: backends, backends: [users]}
    - {name: staff, title: Our staff, type: backends, backends: [users], hide_unknown_users: true,
       function: authentication_and_roles, impersonate: local, match: id_only}
`).Repository
	expectSettings(t, got, &Repository{
		Config: gamclient.Config{
			Database:    gamclient.Database{Driver: gamclient.PostgreSQL, DSN: "postgres://db.test/gam"},
			Roles:       []gamclient.Role{{Name: "Sales", ExternalID: "sales"}, {Name: "Guest"}},
			DefaultRole: "Guest", Identification: gamclient.ByEmail, SessionLifetime: time.Hour,
			LockAfter: 7, LockFor: 2 * time.Minute, RecheckAfter: 3 * time.Minute, ReauthenticateAfter: 4 * time.Hour,
			AnonymousUsers: true, DefaultAuthenticationType: "staff",
			AuthenticationTypes: []gamclient.AuthenticationType{{Name: "plain"}, {
				Name: "staff", Title: "Our staff", Function: gamclient.AuthenticationAndRoles,
				Impersonate: "local", MatchIDOnly: true,
			}},
		},
		Chains: map[string]Chain{
			"plain": {Backends: []string{"users"}}, "staff": {Backends: []string{"users"}, HideUnknownUsers: true},
		},
	}, cmpopts.IgnoreFields(gamclient.AuthenticationType{}, "Authenticator"))
}

func TestEveryKeyOfATypeArrives(t *testing.T) {
	type want = gamclient.AuthenticationType
	const (
		url     = "https://hq.test/app"
		service = ", url: '" + url + "', version: 1.0, timeout: 7s"
		client  = ", client_id: us, client_secret: hush"
		gam     = client + ", url: '" + url + "', scopes: [user_guid, user_email], timeout: 7s, " +
			"remote_authentication_type: staff, remote_repository: main, encryption_key: " + testserver.RecordedKey
	)
	usual, quick := &http.Client{Timeout: 20 * time.Second}, &http.Client{Timeout: 7 * time.Second}
	hq := &remote.GAM{
		URL: url, ClientID: "us", ClientSecret: "hush", Scopes: gamclient.Scopes{"user_guid", "user_email"},
		AuthenticationType: "staff", Repository: "main", Key: testserver.Key(t, testserver.RecordedKey), HTTPClient: quick,
	}
	preset := func(kind gamclient.Kind, provider remote.OAuth2) want {
		provider.ClientID, provider.ClientSecret, provider.HTTPClient = "us", "hush", usual
		return want{Kind: kind, RedirectProvider: &provider}
	}
	inTheForm := remote.Twitter()
	inTheForm.BasicAuth, inTheForm.Fields.Email = false, ""
	for settings, want := range map[string]want{
		"web_service" + service: {Authenticator: &soap.Client{URL: url, Version: "1.0", HTTPClient: quick}},
		"custom" + service:      {Authenticator: &custom.Client{URL: url, Version: "1.0", HTTPClient: quick}},
		"custom, url: 'http://hq.test', allow_plaintext: true": {
			Authenticator: &custom.Client{URL: "http://hq.test", HTTPClient: usual},
		},
		"custom, command: [bin/ask, -v], version: 1.0, timeout: 7s": {Authenticator: &custom.Program{
			Command: []string{"/etc/gam/bin/ask", "-v"}, Dir: "/etc/gam", Version: "1.0", Timeout: 7 * time.Second,
		}},
		"gam_remote" + gam:      {Kind: gamclient.KindGAMRemote, RedirectProvider: hq},
		"gam_remote_rest" + gam: {Kind: gamclient.KindGAMRemote, PasswordProvider: hq},

		"oauth2, preset: google" + client:   preset(gamclient.KindGoogle, remote.Google()),
		"oauth2, preset: facebook" + client: preset(gamclient.KindFacebook, remote.Facebook()),
		"oauth2, preset: twitter" + client:  preset(gamclient.KindTwitter, remote.Twitter()),

		"oauth2, preset: twitter, basic_auth: false, fields: {email: ''}" + client: preset(gamclient.KindTwitter, inTheForm),

		"oauth2" + client + `, scopes: [x, y], basic_auth: true,
		authorize_url: 'https://p.test/a', token_url: 'https://p.test/t', userinfo_url: 'https://p.test/u',
		fields: {external_id: i, username: n, email: e, email_verified: v,
		first_name: f, last_name: l, roles: r, url_image: p}`: preset(gamclient.KindOAuth2, remote.OAuth2{
			AuthorizeURL: "https://p.test/a", TokenURL: "https://p.test/t", UserInfoURL: "https://p.test/u",
			Scopes: []string{"x", "y"}, BasicAuth: true, Fields: remote.Fields{
				ExternalID: "i", Username: "n", Email: "e", EmailVerified: "v",
				FirstName: "f", LastName: "l", Roles: "r", URLImage: "p",
			},
		}),
	} {
		want.Name = "a"
		got := parsed(t, withType("type: "+strings.ReplaceAll(settings, "\n\t\t", " ")))
		expectSettings(t, got.Repository.AuthenticationTypes[0], want)
	}
}

func TestAServiceIsCalledWithItsKeyAndItsCertificates(t *testing.T) {
	theirs, ours := testserver.NewCertificate(t, "127.0.0.2"), testserver.NewCertificate(t, "127.0.0.1")
	encrypted := testserver.Key(t, testserver.RecordedKey).Encrypt("ana")
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); !strings.Contains(string(body), encrypted) {
			t.Errorf("the name is not encrypted in %s", body)
		}
		fmt.Fprint(w, `{"WSStatus":4}`)
	}))
	server.TLS = &tls.Config{
		Certificates: []tls.Certificate{theirs.Pair},
		ClientAuth:   tls.RequireAndVerifyClientCert, ClientCAs: ours.Trust().RootCAs,
	}
	server.StartTLS()
	defer server.Close()
	c := parsed(t, withType(fmt.Sprintf(
		"type: custom, url: '%s', encryption_key: %s, tls_server_name: 127.0.0.2, ca_file: %s, cert_file: %s, key_file: %s",
		server.URL, testserver.RecordedKey, theirs.CertFile, ours.CertFile, ours.KeyFile)))
	service := c.Repository.AuthenticationTypes[0].Authenticator
	got, err := service.Authenticate(t.Context(), contract.Login{Name: "ana", Password: "x"})
	if err != nil || got.Status != contract.StatusInactive {
		t.Errorf("got %v, %v", got.Status, err)
	}
}

func TestEveryKeyOfTheProviderArrives(t *testing.T) {
	secret := strings.Repeat("s", 32)
	start := "repository: {database: {dsn: gam.db}}\nidp:\n  url: https://sso.test\n  secret: " + secret + "\n"
	const least = "  applications:\n    - {client_id: crm, client_secret: c, redirect_uris: ['https://crm.test/']}\n"
	crm := idp.Application{
		Application:  gamclient.Application{ClientID: "crm", Scopes: gamclient.Scopes{"gam_user_data"}},
		ClientSecret: "c", RedirectURIs: []string{"https://crm.test/"},
	}
	expectSettings(t, parsed(t, start+least).IDP, &idp.Config{
		URL: "https://sso.test", Secret: secret, MaxRenewals: 10, RenewOpenIDByTime: true, Language: contract.English,
		Applications: []idp.Application{crm},
	})

	crm.SignOutMode = gamclient.SignOutProvider
	expectSettings(t, parsed(t, start+least+`    - client_id: shop
      client_secret: hush
      title: The shop
      redirect_uris: [https://shop.test/a, http://shop.test/b]
      scopes: [user_guid, gam_user_roles]
      require_scopes: true
      do_not_share_user_ids: true
      gam_remote: true
      require_pkce: true
      password_grant: true
      sign_out_url: https://shop.test/out
      after_sign_out_uris: [https://shop.test/bye]
      sign_out_mode: application
      encryption_key: `+testserver.RecordedKey+`
  token_lifetime: 5m
  max_renewals: 3
  refresh_grace: 5s
  sign_out_mode: provider
language: pt
allow_plaintext: true
`).IDP, &idp.Config{
		URL: "https://sso.test", Secret: secret, TokenLifetime: 5 * time.Minute, MaxRenewals: 3,
		RefreshGrace: 5 * time.Second, Language: contract.Portuguese, AllowPlaintext: true,
		Applications: []idp.Application{crm, {
			Application: gamclient.Application{
				ClientID: "shop", Scopes: gamclient.Scopes{"user_guid", "gam_user_roles"},
				RequireScopes: true, DoNotShareUserIDs: true, GAMRemote: true,
			},
			ClientSecret: "hush", Title: "The shop", RedirectURIs: []string{"https://shop.test/a", "http://shop.test/b"},
			RequirePKCE: true, PasswordGrant: true, Key: testserver.Key(t, testserver.RecordedKey),
			SignOutURL: "https://shop.test/out", AfterSignOutURIs: []string{"https://shop.test/bye"},
			SignOutMode: gamclient.SignOutApplication,
		}},
	})
}

func TestTheThrottleArrives(t *testing.T) {
	limits := func(failures, samePassword int, window time.Duration) lockout.Limits {
		return lockout.Limits{
			Throttle:     lockout.Rule{Failures: failures, Window: window},
			SamePassword: lockout.Rule{Failures: samePassword, Window: window},
		}
	}
	expectSettings(t, parsed(t, small).Throttle, limits(5, 10, 5*time.Minute))
	given := parsed(t, small+"throttle: {failures: 2, same_password: 3, window: 1h}")
	expectSettings(t, given.Throttle, limits(2, 3, time.Hour))
}
