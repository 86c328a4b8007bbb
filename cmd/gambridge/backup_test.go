package main

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func expectPrivate(t *testing.T, path string) {
	t.Helper()
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("%s: %v, %v", path, info, err)
	}
}

func (s *service) stop() {
	s.Signal(syscall.SIGTERM)
	expectEqual(s.t, "the exit code", s.Wait(), 0)
}

// restore waits for PostgreSQL to notice that the server has gone.
func (s *service) restore(file string) {
	s.t.Helper()
	until(s.t, "a restore", func() bool {
		return testserver.Succeeds(s.t, "gambridge", "restore",
			filepath.Join(s.dir, file), "--config", filepath.Join(s.dir, "gambridge.yaml"))
	})
}

func TestBackupAndRestore(t *testing.T) {
	for engine, database := range map[string]func(t *testing.T) string{
		"SQLite":     func(*testing.T) string { return "dsn: gam.db" },
		"PostgreSQL": func(t *testing.T) string { return "driver: postgres, dsn: '" + testserver.PostgreSQL(t).DSN + "'" },
	} {
		t.Run(engine, func(t *testing.T) {
			s := serve(t, strings.Replace(staffOver(sqlBackend(exampleUsers(t, testserver.SQLite(t))), "", ""),
				"dsn: gam.db", database(t), 1))
			before := s.logIn("ana", "ana-demo", 0)
			guid := s.who(before).GUID
			run(t, s.dir, "long enough", strings.Fields("user add root --password-stdin"), 0)
			var logins sync.WaitGroup
			logins.Go(func() {
				for range 20 {
					expectEqual(t, "a login during the backup",
						s.ask("v2.0/access_token", "grant_type", "password", "username", "ana", "password", "ana-demo").Code, 0)
				}
			})
			run(t, s.dir, "", strings.Fields("backup copy.db"), 0, "Users: 2")
			logins.Wait()
			expectPrivate(t, filepath.Join(s.dir, "copy.db"))
			run(t, s.dir, "", strings.Fields("backup copy.db"), 1, "never overwritten")
			s.user("add later --no-password")
			after := s.logIn("ana", "ana-demo", 0)
			run(t, s.dir, "", strings.Fields("restore copy.db"), 1, "is in use")
			expectEqual(t, "a token after a refused restore", s.who(after).GUID, guid)

			s.stop()
			s.restore("copy.db")
			s.Start(t)
			for _, tokens := range []answer{before, after} {
				expectEqual(t, "an old token", s.who(tokens).status, 401)
				expectEqual(t, "an old refresh token", s.refresh(tokens).Code, 101)
			}
			expectEqual(t, "her user", s.who(s.logIn("ana", "ana-demo", 0)).GUID, guid)
			s.logIn("root", "long enough", 0, "authentication_type_name", "local")
			expectAbsent(t, s.user("list", "root"), "later")
		})
	}
}

func TestRestoringAPlainCopyRevivesNoToken(t *testing.T) {
	s := serve(t, staffOver(sqlBackend(exampleUsers(t, testserver.SQLite(t))), "", ""))
	tokens, database := s.logIn("ana", "ana-demo", 0), filepath.Join(s.dir, "gam.db")
	run(t, s.dir, "", strings.Fields("restore gam.db"), 1, "is in use")
	s.stop()
	testserver.WriteFile(t, s.dir, "copy.db", testserver.ReadFile(t, database))
	testserver.WriteFile(t, s.dir, "cut.db", testserver.ReadFile(t, database)[:9000])
	testserver.WriteFile(t, s.dir, "empty.db", "")
	before := contents(t, s.dir)
	for file, cause := range map[string]string{
		"cut.db": "malformed", "empty.db": "holds no repository",
		"none.db": "does not exist", "gambridge.yaml": "not a database",
	} {
		run(t, s.dir, "", []string{"restore", file}, 1, cause)
	}
	expectEqual(t, "the folder after refusals", contents(t, s.dir), before)

	testserver.WriteFile(t, s.dir, "gam.db", "damaged beyond repair")
	run(t, s.dir, "", strings.Fields("restore copy.db"), 0, "Users: 1", "gam.db.before-restore-")
	expectPrivate(t, database)
	s.Start(t)
	expectEqual(t, "an old token", s.who(tokens).status, 401)
	s.user("sessions", "There is no session")
}

func TestABackupOfFormat1IsNotUpgradedUntilItIsRestored(t *testing.T) {
	old, fresh, fixture := t.TempDir(), t.TempDir(), testserver.ReadFile(t,
		filepath.Join(testserver.Root(), "gamclient/testdata/format1.sqlite"))
	const config = "repository: {database: {dsn: gam.db}}"
	testserver.WriteFile(t, old, "gambridge.yaml", config)
	testserver.WriteFile(t, old, "gam.db", fixture)
	run(t, old, "", []string{"backup", filepath.Join(fresh, "copy.db")}, 0)
	expectEqual(t, "the database is as it was", testserver.ReadFile(t, filepath.Join(old, "gam.db")) == fixture, true)
	expectAbsent(t, testserver.ReadFile(t, filepath.Join(fresh, "copy.db")), "gambridge_links")
	users := run(t, old, "", strings.Fields("user list --json"), 0, `"guid"`)
	for _, database := range []string{"dsn: gam.db", "driver: postgres, dsn: '" + testserver.PostgreSQL(t).DSN + "'"} {
		testserver.WriteFile(t, fresh, "gambridge.yaml", strings.Replace(config, "dsn: gam.db", database, 1))
		run(t, fresh, "", strings.Fields("restore copy.db"), 0)
		expectEqual(t, "the users", run(t, fresh, "", strings.Fields("user list --json"), 0), users)
	}
}

func TestRestoreSeesAServerBehindPgBouncerAndNotOneThatWasKilled(t *testing.T) {
	db, table := testserver.PostgreSQL(t), sqlBackend(exampleUsers(t, testserver.SQLite(t)))
	over := func(dsn string) *service {
		s := serve(t, strings.Replace(staffOver(table, "", ""), "dsn: gam.db", "driver: postgres, dsn: '"+dsn+"'", 1))
		run(t, s.dir, "", strings.Fields("backup copy.db"), 0)
		run(t, s.dir, "", strings.Fields("restore copy.db"), 1, "is in use")
		return s
	}
	pooled := over(testserver.BehindPgBouncer(t, db).DSN)
	pooled.stop()
	run(t, pooled.dir, "", strings.Fields("restore copy.db"), 0)
	direct := over(testserver.PostgreSQL(t).DSN)
	direct.Kill()
	direct.restore("copy.db")
}

func TestRestoreLeavesTheOtherTablesOfAFile(t *testing.T) {
	db := exampleUsers(t, testserver.SQLite(t))
	s := serve(t, strings.Replace(staffOver(sqlBackend(db), "", ""), "gam.db", "'"+db.DSN+"'", 1))
	tokens := s.logIn("ana", "ana-demo", 0)
	run(t, s.dir, "", strings.Fields("backup copy.db"), 0)
	s.stop()
	s.restore("copy.db")
	s.Start(t)
	expectEqual(t, "an old token", s.who(tokens).status, 401)
	s.logIn("ana", "ana-demo", 0)
}

func TestALinkToTheDatabaseIsFollowed(t *testing.T) {
	s, dir := serve(t, staffOver(sqlBackend(exampleUsers(t, testserver.SQLite(t))), "", "")), t.TempDir()
	s.logIn("ana", "ana-demo", 0)
	testserver.Check(t, os.Symlink("made.db", filepath.Join(dir, "unmade.db")))
	testserver.WriteFile(t, dir, "gambridge.yaml", "repository: {database: {dsn: unmade.db}}")
	run(t, dir, "", strings.Fields("user list"), 0)
	expectPrivate(t, filepath.Join(dir, "made.db"))
	testserver.Check(t, os.Symlink(filepath.Join(s.dir, "gam.db"), filepath.Join(dir, "link.db")))
	testserver.WriteFile(t, dir, "gambridge.yaml", "repository: {database: {dsn: other.db}}")
	run(t, dir, "", strings.Fields("restore link.db"), 1, "is in use")
	testserver.WriteFile(t, dir, "gambridge.yaml", "repository: {database: {dsn: link.db}}")
	run(t, dir, "", strings.Fields("backup copy.db"), 0, "Users: 1")
}

func TestFilesThatRootMakesGoToTheFoldersOwner(t *testing.T) {
	const server = 12345
	if os.Geteuid() != 0 {
		testserver.Skip(t, "root, to give files away")
	}
	dir := t.TempDir()
	testserver.WriteFile(t, dir, "gambridge.yaml", "audit_file: audit.log\nrepository: {database: {dsn: gam.db}}")
	testserver.Check(t, os.Chown(dir, server, server))
	run(t, dir, "", strings.Fields("user add ana --no-password"), 0)
	run(t, dir, "", strings.Fields("backup copy.db"), 0)
	run(t, dir, "", strings.Fields("restore copy.db"), 0)
	for name, owner := range map[string]uint32{"gam.db": server, "audit.log": server, "copy.db": 0} {
		var status syscall.Stat_t
		testserver.Check(t, syscall.Stat(filepath.Join(dir, name), &status))
		expectEqual(t, "the owner of "+name, status.Uid, owner)
	}
}
