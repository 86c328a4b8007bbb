package main

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// intranet is a provider over a table with ana and bob. Its applications are shop, which is a GAM, and wiki and crm,
// which use OpenID Connect and take a back-channel logout. crm has ids of its own for the users.
type intranet struct {
	*harness.Site
	t         *testing.T
	table     testserver.Database
	store     testserver.Database
	wiki, crm *backChannel
}

// newIntranet returns one that does not run yet, so that a test can give it a clock or two instances.
func newIntranet(t *testing.T, store testserver.Database) *intranet {
	n := &intranet{t: t, table: testserver.SQLite(t), store: store, wiki: newBackChannel(t), crm: newBackChannel(t)}
	n.Site = harness.New(t)
	n.table.Exec(t, `CREATE TABLE people (id INT, login TEXT, pass TEXT DEFAULT '`+right+`', active INT DEFAULT 1,
		role TEXT DEFAULT 'ventas'); INSERT INTO people (id, login) VALUES (7, 'ana'), (8, 'bob')`)
	return n
}

// config takes one more line for each of the sections repository and idp.
func (n *intranet) config(repository, idp string) string {
	application := func(name, settings string) string {
		return fmt.Sprintf("    - {client_id: %[1]s, client_secret: '%s', redirect_uris: ['%s'],\n"+
			"       after_sign_out_uris: ['https://%[1]s.test/'], %[4]s}\n",
			name, harness.SecretOf(name), harness.CallbackOf(name), settings)
	}
	const openID = "scopes: [openid, roles], backchannel_logout_uri: "
	return fmt.Sprintf(`backends:
  people:
    {type: sql, driver: sqlite, dsn: '%s', password: {format: clear},
     user_query: 'SELECT id AS code, login AS name, pass AS password_hash, active FROM people WHERE login = :login',
     roles_query: 'SELECT role FROM people WHERE id = :code'}
repository:
  database: {driver: %s, dsn: '%s'}
  roles: [{name: Ventas, external_id: ventas}]
  default_authentication_type: staff
  authentication_types: [{name: staff, type: backends, backends: [people], function: authentication_and_roles}]
  %s
`, n.table.DSN, n.store.Driver, n.store.DSN, repository) + idpHead +
		application("shop", "gam_remote: true, password_grant: true, sign_out_url: 'https://shop.test/signout'") +
		application("wiki", openID+"'"+n.wiki.url+"'") +
		application("crm", openID+"'"+n.crm.url+"', do_not_share_user_ids: true") + "  " + idp + "\n"
}

func (n *intranet) start(repository, idp string) *intranet {
	n.Serve(n.config(repository, idp))
	return n
}

// startChanged runs two instances with a clock. Each change of the configuration is an old text and a new one.
func startChanged(t *testing.T, store testserver.Database, changes ...string) *intranet {
	n := newIntranet(t, store)
	n.Instances, n.Clock = 2, &testserver.Clock{}
	n.Serve(strings.NewReplacer(changes...).Replace(n.config("recheck_after: 1s", "")))
	return n
}

// startWithClock runs two instances, whose time the test moves.
func startWithClock(t *testing.T, store testserver.Database, repository, idp string) *intranet {
	n := newIntranet(t, store)
	n.Instances, n.Clock = 2, &testserver.Clock{}
	return n.start(repository, idp)
}

// openIDTokens is a reply of the token route, with the claims of its ID token.
type openIDTokens struct {
	app       string
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token"`
	IDToken   string `json:"id_token"`
	Error     string
	Scope     string
	ExpiresIn int `json:"expires_in"`
	// payload is the JSON of the ID token.
	payload string
	claims  struct {
		Sub, Sid string
		Roles    []string
	}
}

// enter signs a browser in to an OpenID application. It logs in as name if the provider asks.
func (n *intranet) enter(browser *harness.Browser, name, app string, more ...string) openIDTokens {
	n.t.Helper()
	page := browser.Open(n.authorizeURL(app))
	if page.Location == "" {
		page = browser.Submit(page, append([]string{"username", name, "password", right}, more...)...)
	}
	return n.exchange(app, page)
}

// authorizeURL asks for the scopes openid and roles, unless more says otherwise.
func (n *intranet) authorizeURL(app string, more ...string) string {
	address := n.SignInURL(app, append([]string{"scope", "openid roles"}, more...)...)
	return strings.Replace(address, "/signin", "/oidc/authorize", 1)
}

// exchange spends the code that a page redirects with.
func (n *intranet) exchange(app string, page harness.Page) openIDTokens {
	n.t.Helper()
	tokens := n.askForTokens(app,
		"grant_type", "authorization_code", "code", page.Query().Get("code"), "redirect_uri", harness.CallbackOf(app))
	if tokens.Error != "" {
		n.t.Fatalf("no tokens for %s: %s\n%s", app, tokens.Error, n.EndOfLog())
	}
	return tokens
}

func (n *intranet) renew(tokens openIDTokens) openIDTokens {
	return n.askForTokens(tokens.app, "grant_type", "refresh_token", "refresh_token", tokens.Refresh)
}

func (n *intranet) askForTokens(app string, fields ...string) openIDTokens {
	caller, tokens := harness.NewBrowser(n.t), openIDTokens{app: app}
	defer caller.CloseIdleConnections()
	form := harness.Form(append([]string{"client_id", app, "client_secret", harness.SecretOf(app)}, fields...)...)
	testserver.Check(n.t, json.Unmarshal([]byte(caller.SendForm(n.Route("oidc/token"), form).Body), &tokens))
	if parts := strings.Split(tokens.IDToken, "."); len(parts) == 3 {
		payload, _ := base64.RawURLEncoding.DecodeString(parts[1])
		tokens.payload = string(payload)
		testserver.Check(n.t, json.Unmarshal(payload, &tokens.claims))
	}
	return tokens
}

// works reports whether an access token gets user info.
func (n *intranet) works(tokens openIDTokens) bool { return n.userInfo(tokens).Status == http.StatusOK }

func (n *intranet) userInfo(tokens openIDTokens) harness.Page {
	caller := harness.NewBrowser(n.t)
	defer caller.CloseIdleConnections()
	caller.Header.Set("Authorization", "Bearer "+tokens.Access)
	return caller.Open(n.Route("oidc/userinfo"))
}

// endSession sends a browser to the end_session_endpoint, with a way back to the application. hint may be "-".
func (n *intranet) endSession(browser *harness.Browser, app, hint string, more ...string) harness.Page {
	usual := []string{"client_id", app, "id_token_hint", hint, "post_logout_redirect_uri", "https://" + app + ".test/"}
	return browser.Open(n.Route("oidc/logout?") + harness.Form(append(usual, more...)...).Encode())
}

// backChannel is an application's address for logout tokens.
type backChannel struct {
	url string
	// status is what it answers.
	status atomic.Int64
	mu     sync.Mutex
	// tries counts every request, and taken has the tokens that it has answered with 200.
	tries int
	taken []string
}

func newBackChannel(t *testing.T) *backChannel {
	b := &backChannel{}
	b.status.Store(http.StatusOK)
	server := httptest.NewServer(b)
	t.Cleanup(server.Close)
	b.url = server.URL
	return b
}

func (b *backChannel) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	status, token := int(b.status.Load()), r.PostFormValue("logout_token")
	b.mu.Lock()
	if b.tries++; status == http.StatusOK {
		b.taken = append(b.taken, token)
	}
	b.mu.Unlock()
	w.WriteHeader(status)
}

func (b *backChannel) seen() (tries int, taken []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.tries, slices.Clone(b.taken)
}

func (b *backChannel) awaitTries(t *testing.T, count int) {
	t.Helper()
	harness.Until(t, fmt.Sprint(count, " tries"), func() bool { tries, _ := b.seen(); return tries >= count })
}

// expectTold waits until an application has taken a logout token for each of these sign-ins, and for no other. go-oidc
// verifies the tokens. The application then forgets them.
func (n *intranet) expectTold(b *backChannel, signIns ...openIDTokens) {
	n.t.Helper()
	harness.Until(n.t, "logout tokens", func() bool { _, taken := b.seen(); return len(taken) >= len(signIns) })
	n.awaitNoNotices(signIns[0].app)
	settings := &oidc.Config{ClientID: signIns[0].app}
	if n.Clock != nil {
		settings.Now = n.Clock.Now
	}
	verifier := oidc.NewVerifier(n.URL, oidc.NewRemoteKeySet(n.t.Context(), n.Route("oidc/keys")), settings)
	b.mu.Lock()
	defer b.mu.Unlock()
	var got, want []string
	for _, raw := range b.taken {
		token, err := verifier.VerifyLogout(n.t.Context(), raw)
		testserver.Check(n.t, err)
		got = append(got, token.Subject+" "+token.SessionID)
	}
	for _, signIn := range signIns {
		want = append(want, signIn.claims.Sub+" "+signIn.claims.Sid)
	}
	slices.Sort(got)
	slices.Sort(want)
	harness.ExpectEqual(n.t, "sub and sid of the logout tokens", fmt.Sprint(got), fmt.Sprint(want))
	b.taken = nil
}

func (n *intranet) awaitNoNotices(app string) {
	n.t.Helper()
	harness.Until(n.t, "no notices", func() bool { return n.count("gambridge_notices WHERE client_id = '"+app+"'") == 0 })
}

// count opens the database anew, since a restore replaces its file.
func (n *intranet) count(rows string) (count int) {
	n.store.DB.SetMaxIdleConns(0)
	testserver.Check(n.t, n.store.DB.QueryRowContext(n.t.Context(), "SELECT count(*) FROM "+rows).Scan(&count))
	return count
}
