package main

import (
	"strings"
	"testing"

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
