package main

import (
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestRenamingTheFormerOwnerOfANameLetsTheNewcomerIn(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	s := serve(t, staffOver(sqlBackend(db), "", ""))
	former := s.who(s.logIn("ana", "ana-demo", 0)).GUID
	db.Exec(t, "UPDATE users SET id = 501 WHERE id = 500")
	s.logIn("ana", "ana-demo", 49)

	s.user("add ana --no-password")
	run(t, s.dir, "", strings.Fields("user set ana --name ana-2019"), 1, "name the type")
	s.user("set ana --type staff --name ana-2019", former)
	expectEqual(t, "the former owner's account", s.who(s.logIn("ana", "ana-demo", 0)).GUID == former, false)
}
