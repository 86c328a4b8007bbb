package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestRenamingTheFormerOwnerOfANameLetsTheNewcomerIn(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	s := harness.Serve(t, staffOver(sqlBackend(db), "", ""))
	former := s.UserInfo(s.LogIn("ana", "ana-demo", 0).Access).GUID
	db.Exec(t, "UPDATE users SET id = 501 WHERE id = 500")
	s.LogIn("ana", "ana-demo", 49)

	s.User("add ana --no-password")
	harness.Run(t, s.Dir, "", strings.Fields("user set ana --name ana-2019"), 1, "name the type")
	s.User("set ana --type staff --name ana-2019", former)
	harness.ExpectEqual(t, "the former owner's account", s.UserInfo(s.LogIn("ana", "ana-demo", 0).Access).GUID == former, false)
}

func TestWhoIsSignedIn(t *testing.T) {
	s, start := harness.Serve(t, shopOver(t, "")), time.Now().Truncate(time.Second)
	sessions := func(arguments string) (views []sessionView) {
		testserver.Check(t, json.Unmarshal([]byte(s.User("sessions --json "+arguments)), &views))
		return views
	}
	s.User("add idle --no-password")
	browser := harness.NewBrowser(t)
	code := browser.Submit(browser.Open(s.SignInURL("shop")), "username", "ana",
		"password", "ana-demo", "authentication_type_name", "staff").Query().Get("code")
	harness.ExpectEqual(t, "applications before the code is spent", len(sessions("ana")[0].Applications), 0)
	s.Exchange("shop", code)
	byPassword := s.LogIn("ana", "ana-demo", 0)
	all := sessions("")
	harness.ExpectEqual(t, "sessions", len(all), 2)
	harness.ExpectEqual(t, "the first", fmt.Sprintln(all[0].User, all[0].AuthenticationType, all[0].Applications, all[0].Address),
		"ana staff [shop] 127.0.0.1\n")
	harness.ExpectEqual(t, "since", all[0].Since.Before(start) || all[0].Since.After(time.Now()), false)
	harness.ExpectEqual(t, "another user's", len(sessions("idle")), 0)
	s.User("sessions", "APPLICATIONS", "ana   staff  shop          127.0.0.1")

	var shown userView
	testserver.Check(t, json.Unmarshal([]byte(s.User("show ana --json")), &shown))
	harness.ExpectEqual(t, "the last login", shown.LastLogin.Before(start), false)
	s.User("show ana", "last login")

	browser.Header.Set("Authorization", byPassword.Access)
	browser.SendForm(s.URL+"/oauth/gam/signout?oauth=expire", nil)
	harness.ExpectEqual(t, "sessions after a token has ended", len(sessions("ana")), 1)
	config := shopOver(t, "")
	s.Configure(strings.ReplaceAll(config, "staff", "renamed"))
	harness.ExpectEqual(t, "sessions of a type that is gone", len(sessions("")), 0)
	s.Configure(config)
	s.User("end-sessions ana")
	harness.ExpectEqual(t, "sessions after their end", len(sessions("")), 0)
}

func TestWhatAnAdministratorDoesToUsers(t *testing.T) {
	table := loadTable(t, testserver.SQLite(t))
	s := harness.Serve(t, staffOver(table, "", "impersonate: local, match: id_only"))
	s.User("add u1 --type staff")
	s.User("block u1")
	s.LogIn("u1", "pw-1", 10)

	s.User("add u2 --no-password")
	s.LogIn("u2", "pw-2", 49)
	s.User("link u2 staff 2", "link staff  2")
	tokens := s.LogIn("u2", "pw-2", 0)
	harness.ExpectText(t, s.User("show u2 --json"), `"authentication_type": "staff",`, `"id": "2",`, `"confirmed": "20`)
	for command, undo := range map[string]string{
		"end-sessions u2": "show u2", "deactivate u2": "activate u2",
		"block u2": "unblock u2", "unlink u2 staff": "link u2 staff 2",
	} {
		s.User(command)
		s.User(undo)
		harness.ExpectEqual(t, command, fmt.Sprint(s.UserInfo(tokens.Access).Code, s.Refresh("shop", tokens.Refresh).Code), "102 101")
		tokens = s.LogIn("u2", "pw-2", 0)
	}
	harness.Run(t, s.Dir, "", strings.Fields("user unlink u2 web"), 1, "has no link")
	harness.Run(t, s.Dir, "", strings.Fields("user link u2 staff"), 1, "usage: gambridge user link USER TYPE ID")

	s.User("add u3 --no-password")
	s.Reload(staffOver(table, "", "impersonate: local"))
	s.LogIn("u3", "pw-3", 0)
	s.User("show u3", " local\n", " 3, confirmed")
}
