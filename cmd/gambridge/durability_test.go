package main

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const provider = `idp:
  url: http://127.0.0.1:8080
  secret: 0123456789abcdef0123456789abcdef
  applications:
    - {client_id: shop, client_secret: s, scopes: [fullcontrol], password_grant: true, redirect_uris: ["https://shop.test/"]}
    - {client_id: crm, client_secret: s, redirect_uris: ["https://crm.test/"], sign_out_url: "https://crm.test/out"}
`

func (s *service) oauth2(clientID, route string) (context.Context, *oauth2.Config) {
	return context.WithValue(context.Background(), oauth2.HTTPClient, s.web), &oauth2.Config{
		ClientID: clientID, ClientSecret: "s", RedirectURL: "https://" + clientID + ".test/",
		Endpoint: oauth2.Endpoint{
			AuthURL: s.url + "/oauth/gam/signin", TokenURL: s.url + "/oauth/gam/" + route, AuthStyle: oauth2.AuthStyleInParams,
		},
	}
}

func (s *service) passwordGrant(authenticationType, name, password string) (string, error) {
	ctx, client := s.oauth2("shop", "v2.0/access_token")
	token, err := client.Exchange(ctx, "", oauth2.SetAuthURLParam("grant_type", "password"),
		oauth2.SetAuthURLParam("authentication_type_name", authenticationType),
		oauth2.SetAuthURLParam("username", name), oauth2.SetAuthURLParam("password", password))
	if err != nil {
		return "", err
	}
	return token.AccessToken, nil
}

func (s *service) userInfo(token string) string {
	caller := harness.NewBrowser(s.t)
	defer caller.CloseIdleConnections()
	return caller.SendForm(s.url+"/oauth/gam/userinfo", url.Values{"access_token": {token}}).Body
}

func repositoryOn(t *testing.T, driver, dsn string) string {
	return loadTable(t, testserver.SQLite(t)) + provider +
		"repository:\n  database: {driver: " + driver + ", dsn: '" + dsn +
		"'}\n  authentication_types: [{name: staff, type: backends, backends: [users]}]\n"
}

// acknowledged holds the name behind each token that a server has handed out.
type acknowledged struct {
	sync.Map
	count atomic.Int64
}

// logInUntilRefused returns the error that stopped one of its clients.
func (a *acknowledged) logInUntilRefused(s *service) (stopped error) {
	for err := range testserver.InParallel(4, func(client int) error {
		for i := client; i < 20_000; i += 4 {
			name, password := loadUser(i % loadUsers)
			token, err := s.passwordGrant("staff", name, password)
			if err != nil {
				return err
			}
			a.Store(token, name)
			a.count.Add(1)
		}
		return errors.New("it never stopped")
	}) {
		stopped = err
	}
	return stopped
}

func (a *acknowledged) expectAll(s *service) {
	for token, name := range a.Range {
		expectText(s.t, s.userInfo(fmt.Sprint(token)), fmt.Sprintf(`"username":"%s"`, name))
	}
}

func TestAnAcknowledgedLoginSurvivesKill9(t *testing.T) {
	for name, create := range map[string]func(testing.TB) testserver.Database{
		"SQLite": testserver.SQLite, "PostgreSQL": testserver.PostgreSQL,
	} {
		t.Run(name, func(t *testing.T) {
			db := create(t)
			s := serve(t, repositoryOn(t, db.Driver, db.DSN))
			var tokens acknowledged
			for range 3 {
				var clients sync.WaitGroup
				clients.Go(func() { _ = tokens.logInUntilRefused(s) })
				grows(t, &tokens.count, 30)
				s.Kill()
				clients.Wait()
				s.Start(t)
			}
			tokens.expectAll(s)
		})
	}
}

// smallDisk returns a folder that fills up, and the way to make room in it. Where it may not mount one, writes past a
// file size fail instead.
func smallDisk(t *testing.T) (dir string, wrapper []string, makeRoom func(*service)) {
	dir, wrapper = t.TempDir(), []string{testserver.Need(t, "gambridge")}
	if testserver.Succeeds(t, "mount", "-t", "tmpfs", "-o", "size=1m", "gambridge-test", dir) {
		t.Cleanup(func() { testserver.Succeeds(t, "umount", "--lazy", dir) })
		return dir, wrapper, func(*service) { testserver.Run(t, "", "mount", "-o", "remount,size=32m", dir) }
	}
	return dir, append([]string{testserver.Need(t, "prlimit"), "--fsize=1000000:unlimited"},
			wrapper...), func(s *service) {
			testserver.Run(t, "", "prlimit", "--fsize=unlimited", "--pid", fmt.Sprint(s.PID()))
		}
}

func TestAFullDiskLosesNothingAcknowledged(t *testing.T) {
	dir, wrapper, makeRoom := smallDisk(t)
	s := serve(t, repositoryOn(t, "sqlite", filepath.Join(dir, "gam.db")), wrapper...)
	var tokens acknowledged
	expectText(t, fmt.Sprint(tokens.logInUntilRefused(s)), "503", `"code":"1001"`)
	if tokens.count.Load() == 0 {
		t.Fatal("no login came before the disk was full")
	}
	tokens.expectAll(s)
	makeRoom(s)
	_, err := s.passwordGrant("staff", "u1", "pw-1")
	testserver.Check(t, err)
	s.Kill()
	s.Start(t)
	tokens.expectAll(s)
}

func TestTwoInstancesShareEveryStep(t *testing.T) {
	db := testserver.PostgreSQL(t)
	config, browser := repositoryOn(t, db.Driver, db.DSN), harness.NewBrowser(t)
	a, b := serve(t, config), serve(t, config)
	signInURL := func(s *service, clientID string) string {
		_, client := s.oauth2(clientID, "")
		return client.AuthCodeURL("state")
	}
	exchange := func(s *service, clientID string, back harness.Page) string {
		ctx, client := s.oauth2(clientID, "access_token")
		token, err := client.Exchange(ctx, back.Query().Get("code"))
		testserver.Check(t, err)
		return token.AccessToken
	}
	form := browser.Open(signInURL(a, "shop"))
	form.URL.Host = b.Address
	shop := exchange(a, "shop",
		browser.Submit(form, "authentication_type_name", "staff", "username", "u1", "password", "pw-1"))
	a.Kill()
	crm := exchange(b, "crm", browser.Open(signInURL(b, "crm")))
	expectText(t, b.userInfo(shop), `"username":"u1"`)
	visit := browser.Open(b.url + "/oauth/gam/signout?client_id=shop&token=" + shop)
	b.Kill()
	a.Start(t)
	expectText(t, visit.Location, "https://crm.test/out?", crm)
	expectText(t, browser.Open(a.url+"/oauth/gam/signout?state="+visit.Query().Get("state")).Body, "You are signed out")
	expectText(t, a.userInfo(crm), `"code":"102"`)
}
