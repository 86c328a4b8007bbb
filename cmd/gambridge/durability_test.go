package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/oauth2"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// tryLogIn returns an access token. Unlike the harness's LogIn, it does not fail the test when the server is gone.
func tryLogIn(s *harness.Site, name, password string) (string, error) {
	client := oauth2.Config{
		ClientID: "shop", ClientSecret: harness.SecretOf("shop"),
		Endpoint: oauth2.Endpoint{TokenURL: s.Route("v2.0/access_token"), AuthStyle: oauth2.AuthStyleInParams},
	}
	ctx := context.WithValue(context.Background(), oauth2.HTTPClient, s.Web)
	token, err := client.Exchange(ctx, "", oauth2.SetAuthURLParam("grant_type", "password"),
		oauth2.SetAuthURLParam("authentication_type_name", "staff"),
		oauth2.SetAuthURLParam("username", name), oauth2.SetAuthURLParam("password", password))
	if err != nil {
		return "", err
	}
	return token.AccessToken, nil
}

// acknowledged holds the name behind each token that a server has handed out.
type acknowledged struct {
	sync.Map
	count atomic.Int64
}

// logInUntilRefused returns the error that stopped one of its clients.
func (a *acknowledged) logInUntilRefused(s *harness.Site) (stopped error) {
	for err := range testserver.InParallel(4, func(client int) error {
		for i := client; i < 20_000; i += 4 {
			name, password := loadUser(i % loadUsers)
			token, err := tryLogIn(s, name, password)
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

func (a *acknowledged) expectAll(s *harness.Site) {
	for token, name := range a.Range {
		harness.ExpectEqual(s.T, "a token's user", s.UserInfo(fmt.Sprint(token)).Username, fmt.Sprint(name))
	}
}

func TestAnAcknowledgedLoginSurvivesKill9(t *testing.T) {
	for name, create := range map[string]func(testing.TB) testserver.Database{
		"SQLite": testserver.SQLite, "PostgreSQL": testserver.PostgreSQL,
	} {
		t.Run(name, func(t *testing.T) {
			db := create(t)
			s := harness.ServeProcess(t, repositoryOn(t, db.Driver, db.DSN))
			var tokens acknowledged
			for range 3 {
				var clients sync.WaitGroup
				clients.Go(func() { _ = tokens.logInUntilRefused(s) })
				grows(t, &tokens.count, 30)
				s.Process.Kill()
				clients.Wait()
				s.Start()
			}
			tokens.expectAll(s)
		})
	}
}

// smallDisk returns a folder that fills up, and the way to make room in it. Where it may not mount one, writes past a
// file size fail instead.
func smallDisk(t *testing.T) (dir string, wrapper []string, makeRoom func(*harness.Site)) {
	dir, wrapper = t.TempDir(), []string{harness.Program(t)}
	if testserver.Succeeds(t, "mount", "-t", "tmpfs", "-o", "size=1m", "gambridge-test", dir) {
		t.Cleanup(func() { testserver.Succeeds(t, "umount", "--lazy", dir) })
		return dir, wrapper, func(*harness.Site) { testserver.Run(t, "", "mount", "-o", "remount,size=32m", dir) }
	}
	return dir, append([]string{testserver.Need(t, "prlimit"), "--fsize=1000000:unlimited"},
			wrapper...), func(s *harness.Site) {
			testserver.Run(t, "", "prlimit", "--fsize=unlimited", "--pid", fmt.Sprint(s.Process.PID()))
		}
}

func TestAFullDiskLosesNothingAcknowledged(t *testing.T) {
	dir, wrapper, makeRoom := smallDisk(t)
	s := harness.ServeProcess(t, repositoryOn(t, "sqlite", filepath.Join(dir, "gam.db")), wrapper...)
	var tokens acknowledged
	harness.ExpectText(t, fmt.Sprint(tokens.logInUntilRefused(s)), "503", `"code":"1001"`)
	if tokens.count.Load() == 0 {
		t.Fatal("no login came before the disk was full")
	}
	tokens.expectAll(s)
	harness.Until(t, "503 from /readyz", func() bool { return !isReady(s) })
	makeRoom(s)
	harness.Until(t, "200 from /readyz", func() bool { return isReady(s) })
	_, err := tryLogIn(s, "u1", "pw-1")
	testserver.Check(t, err)
	s.Process.Kill()
	s.Start()
	tokens.expectAll(s)
}

func TestTwoInstancesShareEveryStep(t *testing.T) {
	db := testserver.PostgreSQL(t)
	config, browser := repositoryOn(t, db.Driver, db.DSN), harness.NewBrowser(t)
	a, b := harness.ServeProcess(t, config), harness.ServeProcess(t, config)
	form := browser.Open(a.SignInURL("shop"))
	form.URL.Host = b.Address
	back := browser.Submit(form, "authentication_type_name", "staff", "username", "u1", "password", "pw-1")
	shop := a.Exchange("shop", back.Query().Get("code"))
	a.Expect("the code from the other instance", shop, 0)
	a.Process.Kill()
	crm := b.Exchange("crm", browser.Open(b.SignInURL("crm")).Query().Get("code"))
	b.Expect("single sign-on", crm, 0)
	harness.ExpectEqual(t, "the token's user", b.UserInfo(shop.Access).Username, "u1")
	visit := browser.Open(b.SignOutURL("shop", shop.Access))
	b.Process.Kill()
	a.Start()
	harness.ExpectText(t, visit.Location, "https://crm.test/out?", crm.Access)
	harness.ExpectText(t, browser.Open(a.Route("signout?state=")+visit.Query().Get("state")).Body, "You are signed out")
	a.Expect("after the sign-out", a.UserInfo(crm.Access), 102)
}
