package main

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func expectPrivate(t *testing.T, path string) {
	t.Helper()
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("%s: %v, %v", path, info, err)
	}
}

// restore waits for PostgreSQL to notice that the server has gone.
func restore(s *harness.Site, file string) {
	s.T.Helper()
	harness.Until(s.T, "a restore", func() bool {
		return testserver.Succeeds(s.T, "gambridge", "restore",
			filepath.Join(s.Dir, file), "--config", filepath.Join(s.Dir, "gambridge.yaml"))
	})
}

func TestBackupAndRestore(t *testing.T) {
	for engine, database := range map[string]func(t *testing.T) string{
		"SQLite":     func(*testing.T) string { return "dsn: gam.db" },
		"PostgreSQL": func(t *testing.T) string { return "driver: postgres, dsn: '" + testserver.PostgreSQL(t).DSN + "'" },
	} {
		t.Run(engine, func(t *testing.T) {
			s := harness.ServeProcess(t, strings.Replace(staffOver(sqlBackend(exampleUsers(t, testserver.SQLite(t))), "", ""),
				"dsn: gam.db", database(t), 1))
			before := s.LogIn("ana", "ana-demo", 0)
			guid := s.UserInfo(before.Access).GUID
			harness.Run(t, s.Dir, "long enough", strings.Fields("user add root --password-stdin"), 0)
			var logins sync.WaitGroup
			logins.Go(func() {
				for range 20 {
					harness.ExpectEqual(t, "a login during the backup",
						s.PasswordGrant("shop", "password", "ana-demo").Code, 0)
				}
			})
			harness.Run(t, s.Dir, "", strings.Fields("backup copy.db"), 0, "Users: 2")
			logins.Wait()
			expectPrivate(t, filepath.Join(s.Dir, "copy.db"))
			harness.Run(t, s.Dir, "", strings.Fields("backup copy.db"), 1, "never overwritten")
			s.User("add later --no-password")
			after := s.LogIn("ana", "ana-demo", 0)
			harness.Run(t, s.Dir, "", strings.Fields("restore copy.db"), 1, "is in use")
			harness.ExpectEqual(t, "a token after a refused restore", s.UserInfo(after.Access).GUID, guid)

			s.Stop()
			restore(s, "copy.db")
			s.Start()
			for _, tokens := range []harness.Reply{before, after} {
				harness.ExpectEqual(t, "an old token", s.UserInfo(tokens.Access).Page.Status, 401)
				harness.ExpectEqual(t, "an old refresh token", s.Refresh("shop", tokens.Refresh).Code, 101)
			}
			harness.ExpectEqual(t, "her user", s.UserInfo(s.LogIn("ana", "ana-demo", 0).Access).GUID, guid)
			s.LogIn("root", "long enough", 0, "authentication_type_name", "local")
			harness.ExpectAbsent(t, s.User("list", "root"), "later")
		})
	}
}

func TestRestoringAPlainCopyRevivesNoToken(t *testing.T) {
	s := harness.ServeProcess(t, staffOver(sqlBackend(exampleUsers(t, testserver.SQLite(t))), "", ""))
	tokens, database := s.LogIn("ana", "ana-demo", 0), filepath.Join(s.Dir, "gam.db")
	harness.Run(t, s.Dir, "", strings.Fields("restore gam.db"), 1, "is in use")
	s.Stop()
	testserver.WriteFile(t, s.Dir, "copy.db", testserver.ReadFile(t, database))
	testserver.WriteFile(t, s.Dir, "cut.db", testserver.ReadFile(t, database)[:9000])
	testserver.WriteFile(t, s.Dir, "empty.db", "")
	before := contents(t, s.Dir)
	for file, cause := range map[string]string{
		"cut.db": "malformed", "empty.db": "holds no repository",
		"none.db": "does not exist", "gambridge.yaml": "not a database",
	} {
		harness.Run(t, s.Dir, "", []string{"restore", file}, 1, cause)
	}
	harness.ExpectEqual(t, "the folder after refusals", contents(t, s.Dir), before)

	testserver.WriteFile(t, s.Dir, "gam.db", "damaged beyond repair")
	harness.Run(t, s.Dir, "", strings.Fields("restore copy.db"), 0, "Users: 1", "gam.db.before-restore-")
	expectPrivate(t, database)
	s.Start()
	harness.ExpectEqual(t, "an old token", s.UserInfo(tokens.Access).Page.Status, 401)
	s.User("sessions", "There is no session")
}

func TestABackupOfFormat1IsNotUpgradedUntilItIsRestored(t *testing.T) {
	old, fresh, fixture := t.TempDir(), t.TempDir(), testserver.ReadFile(t,
		filepath.Join(testserver.Root(), "gamclient/testdata/format1.sqlite"))
	const config = "repository: {database: {dsn: gam.db}}"
	testserver.WriteFile(t, old, "gambridge.yaml", config)
	testserver.WriteFile(t, old, "gam.db", fixture)
	harness.Run(t, old, "", []string{"backup", filepath.Join(fresh, "copy.db")}, 0)
	harness.ExpectEqual(t, "the database is as it was", testserver.ReadFile(t, filepath.Join(old, "gam.db")) == fixture, true)
	harness.ExpectAbsent(t, testserver.ReadFile(t, filepath.Join(fresh, "copy.db")), "gambridge_links")
	users := harness.Run(t, old, "", strings.Fields("user list --json"), 0, `"guid"`)
	for _, database := range []string{"dsn: gam.db", "driver: postgres, dsn: '" + testserver.PostgreSQL(t).DSN + "'"} {
		testserver.WriteFile(t, fresh, "gambridge.yaml", strings.Replace(config, "dsn: gam.db", database, 1))
		harness.Run(t, fresh, "", strings.Fields("restore copy.db"), 0)
		harness.ExpectEqual(t, "the users", harness.Run(t, fresh, "", strings.Fields("user list --json"), 0), users)
	}
}

func TestRestoreSeesAServerBehindPgBouncerAndNotOneThatWasKilled(t *testing.T) {
	db, table := testserver.PostgreSQL(t), sqlBackend(exampleUsers(t, testserver.SQLite(t)))
	over := func(dsn string) *harness.Site {
		s := harness.ServeProcess(t, strings.Replace(staffOver(table, "", ""), "dsn: gam.db", "driver: postgres, dsn: '"+dsn+"'", 1))
		harness.Run(t, s.Dir, "", strings.Fields("backup copy.db"), 0)
		harness.Run(t, s.Dir, "", strings.Fields("restore copy.db"), 1, "is in use")
		return s
	}
	pooled := over(testserver.BehindPgBouncer(t, db).DSN)
	pooled.Stop()
	harness.Run(t, pooled.Dir, "", strings.Fields("restore copy.db"), 0)
	direct := over(testserver.PostgreSQL(t).DSN)
	direct.Process.Kill()
	restore(direct, "copy.db")
}

func TestRestoreLeavesTheOtherTablesOfAFile(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	s := harness.ServeProcess(t, strings.Replace(staffOver(sqlBackend(db), "", ""), "gam.db", "'"+db.DSN+"'", 1))
	tokens := s.LogIn("ana", "ana-demo", 0)
	harness.Run(t, s.Dir, "", strings.Fields("backup copy.db"), 0)
	s.Stop()
	restore(s, "copy.db")
	s.Start()
	harness.ExpectEqual(t, "an old token", s.UserInfo(tokens.Access).Page.Status, 401)
	s.LogIn("ana", "ana-demo", 0)
}

func TestALinkToTheDatabaseIsFollowed(t *testing.T) {
	s, dir := harness.ServeProcess(t, staffOver(sqlBackend(exampleUsers(t, testserver.SQLite(t))), "", "")), t.TempDir()
	s.LogIn("ana", "ana-demo", 0)
	testserver.Check(t, os.Symlink("made.db", filepath.Join(dir, "unmade.db")))
	testserver.WriteFile(t, dir, "gambridge.yaml", "repository: {database: {dsn: unmade.db}}")
	harness.Run(t, dir, "", strings.Fields("user list"), 0)
	expectPrivate(t, filepath.Join(dir, "made.db"))
	testserver.Check(t, os.Symlink(filepath.Join(s.Dir, "gam.db"), filepath.Join(dir, "link.db")))
	testserver.WriteFile(t, dir, "gambridge.yaml", "repository: {database: {dsn: other.db}}")
	harness.Run(t, dir, "", strings.Fields("restore link.db"), 1, "is in use")
	testserver.WriteFile(t, dir, "gambridge.yaml", "repository: {database: {dsn: link.db}}")
	harness.Run(t, dir, "", strings.Fields("backup copy.db"), 0, "Users: 1")
}

func TestFilesThatRootMakesGoToTheFoldersOwner(t *testing.T) {
	const server = 12345
	if os.Geteuid() != 0 {
		testserver.Skip(t, "root, to give files away")
	}
	dir := t.TempDir()
	testserver.WriteFile(t, dir, "gambridge.yaml", "audit_file: audit.log\nrepository: {database: {dsn: gam.db}}")
	testserver.Check(t, os.Chown(dir, server, server))
	harness.Run(t, dir, "", strings.Fields("user add ana --no-password"), 0)
	harness.Run(t, dir, "", strings.Fields("backup copy.db"), 0)
	harness.Run(t, dir, "", strings.Fields("restore copy.db"), 0)
	for name, owner := range map[string]uint32{"gam.db": server, "audit.log": server, "copy.db": 0} {
		var status syscall.Stat_t
		testserver.Check(t, syscall.Stat(filepath.Join(dir, name), &status))
		harness.ExpectEqual(t, "the owner of "+name, status.Uid, owner)
	}
}

func TestRestoreWarnsOfAPlainCopy(t *testing.T) {
	c := newOffice(t, testserver.SQLite(t), "", staffOnA)
	c.try("staff", "ana", 0)
	c.Stop()
	c.Start()
	c.User("block ana")
	c.run("backup good.db", 0)
	testserver.Run(t, "", "cp", c.store.DSN, filepath.Join(c.Dir, "plain.db"))
	c.Stop()
	c.run("restore plain.db", 0, "may lack changes")
	harness.ExpectAbsent(t, c.run("restore good.db", 0), "may lack changes")
	c.User("show ana", "blocked")
}
