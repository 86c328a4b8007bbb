package gamclient_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testserver"
)

func tryToOpen(t *testing.T, db testserver.Database) (guid string, err error) {
	repository, err := gamclient.Open(t.Context(), gamclient.Config{Database: gamclient.Database{Driver: gamclient.Driver(db.Driver), DSN: db.DSN}})
	if err != nil {
		return "", err
	}
	return repository.GUID(), repository.Close()
}

func TestInstancesThatStartTogether(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := create(t)
		guids := testserver.InParallel(4, func(int) string { return fmt.Sprint(tryToOpen(t, db)) })
		equal(t, "outcomes", fmt.Sprint(guids), fmt.Sprintf("map[%s<nil>:4]", open(t, db, gamclient.Config{}).GUID()))
	})
}

func TestANewerDatabaseIsRefused(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := create(t)
		open(t, db, gamclient.Config{})
		db.Exec(t, "INSERT INTO gambridge_migrations (version_id, is_applied) VALUES (999, TRUE)")
		if _, err := tryToOpen(t, db); !strings.Contains(fmt.Sprint(err), "newer gambridge") {
			t.Errorf("got %v", err)
		}
	})
}

func TestANewSQLiteFileIsPrivate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "gam.db")
	open(t, testserver.Database{Driver: "sqlite", DSN: path}, gamclient.Config{})
	for _, name := range []string{path, path + "-wal"} {
		info, err := os.Stat(name)
		testserver.Check(t, err)
		equal(t, name, info.Mode().Perm(), 0o600)
	}
}

// The fixtures are what format 1 wrote. Every later release must open them, so they are never changed.
func TestFormat1Opens(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := create(t)
		if db.Driver == "sqlite" {
			testserver.WriteFile(t, filepath.Dir(db.DSN), filepath.Base(db.DSN), testserver.ReadFile(t, "testdata/format1.sqlite"))
		} else {
			db.Exec(t, testserver.ReadFile(t, "testdata/format1.postgres.sql"))
		}
		f := open(t, db, gamclient.Config{AuthenticationTypes: staff(""), Roles: []gamclient.Role{{Name: "Sales", ExternalID: "sales"}}, AnonymousUsers: true, LockAfter: 1})
		session, err := f.Session(t.Context(), strings.TrimSpace(testserver.ReadFile(t, "testdata/format1.token")))
		testserver.Check(t, err)
		withheld := everything
		withheld.DoNotShareUserIDs = true
		info, _ := withheld.UserInfo(session, nil)
		text, _ := released(info)
		grant, _, err := f.Grant(t.Context(), "grant")
		testserver.Check(t, err)
		anonymous, err := f.LoginAnonymous(t.Context(), gamclient.SessionOptions{DeviceID: "phone"})
		testserver.Check(t, err)
		got := fmt.Sprintf("%s\n%s\n%+v\n%s\n%s\nadmin %d, blocked %d, locked %d\n", f.GUID(), text, grant, anonymous.User.GUID, f.login("staff", "renamed", "code=500").User.GUID,
			f.try("", "admin", right), f.try("", "blocked", right), f.try("staff", "guessed", right))
		got = strings.Replace(got, " InitialProperties:[] Abandoned:false}", "}", 1) // Fields that format 1 lacks.
		equal(t, "what was read", got, testserver.ReadFile(t, "testdata/format1.txt"))
	})
}
