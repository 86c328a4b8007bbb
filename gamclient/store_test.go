package gamclient_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func tryToOpen(t *testing.T, db testserver.Database) (guid string, err error) {
	repository, err := gamclient.Open(t.Context(),
		gamclient.Config{Database: gamclient.Database{Driver: gamclient.Driver(db.Driver), DSN: db.DSN}})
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

// load fills a database with what a format wrote. Every later release must open these, so they are never changed.
func load(t *testing.T, create create, format string) testserver.Database {
	db := create(t)
	if db.Driver == "sqlite" {
		testserver.WriteFile(t, filepath.Dir(db.DSN), filepath.Base(db.DSN),
			testserver.ReadFile(t, "testdata/"+format+".sqlite"))
	} else {
		db.Exec(t, testserver.ReadFile(t, "testdata/"+format+".postgres.sql"))
	}
	return db
}

func TestFormat1Opens(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := load(t, create, "format1")
		f := open(t, db, gamclient.Config{
			AuthenticationTypes: staff(""), Roles: []gamclient.Role{{Name: "Sales", ExternalID: "sales"}},
			AnonymousUsers: true, LockAfter: 1,
		})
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
		got := fmt.Sprintf("%s\n%s\n%+v\n%s\n%s\nadmin %d, blocked %d, locked %d\n",
			f.GUID(), text, grant, anonymous.User.GUID, f.login("staff", "renamed", "code=500").User.GUID,
			f.try("", "admin", right), f.try("", "blocked", right), f.try("staff", "guessed", right))
		const laterFields = " InitialProperties:[] Abandoned:false Nonce: Renewed:0001-01-01 00:00:00 +0000 UTC" +
			" WithSecondFactor:false"
		got = strings.Replace(got, laterFields, "", 1)
		equal(t, "what was read", got, testserver.ReadFile(t, "testdata/format1.txt"))
	})
}

func TestFormat1GetsItsLinksAndKeepsItsLocks(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := load(t, create, "format1")
		add := func(guid, authenticationType, name, id, more string) {
			db.Exec(t,
				"INSERT INTO gambridge_users (guid, authentication_type, name_key, external_id, details) VALUES (?, ?, ?, ?, ?)",
				guid, authenticationType, name, id, fmt.Sprintf(`{"name":%q,"external_id":%q,"first_name":"$1 \u0000",%s}`,
					name, id, more))
		}
		for i := range 1100 { // More than one batch.
			add(fmt.Sprint("g", i), "local", fmt.Sprint("user", i), fmt.Sprint("id", i), `"external_id_writer":"staff"`)
		}
		add("a-left-behind", "staff", "twin", "id7", `"external_id_writer":"staff"`)
		add("h", "local", "held", "w1", `"external_id_writer":"web","blocked_by":["staff"]`)
		add("g-mail", "local", "mailed", "idm", `"external_id_writer":"staff","email":"m@example.test"`)
		db.Exec(t, "INSERT INTO gambridge_failures SELECT column1, column2, column3, CAST(? AS bigint) FROM (VALUES "+
			"('g9', 'staff', 5), ('g-mail', 'staff', 5), ('g7', 'local', 5), ('g10', 'staff', 4)) AS counts",
			(&testserver.Clock{}).Now().Add(time.Minute).UnixMilli())

		o := openOffice(t, db, func(c *gamclient.Config) {
			c.AuthenticationTypes[0].Impersonate, c.AuthenticationTypes[1].Impersonate = "local", "local"
		})
		o.people.Put(person{Code: "id7", Name: "seven"}, person{Code: "id1099", Name: "last"},
			person{Code: "id9", Name: "user9"}, person{Code: "new", Name: "user8"})
		equal(t, "by their links", o.login("staff", "seven").User.GUID+o.login("staff", "last").User.GUID, "g7g1099")
		equal(t, "a reused name", o.try("staff", "user8", right), 49)
		_, err := o.web("w1", "")
		equal(t, "a source's block", codeOf(err), 10)
		equal(t, "a lock", o.try("staff", "user9", right), 10)
		o.people.Put(person{Code: "idm", Name: "mailed", Email: "m@example.test"},
			person{Code: "id7", Name: "user7"}, person{Code: "id10", Name: "user10"})
		equal(t, "a lock, under the email", o.try("staff", "m@example.test", right), 10)
		equal(t, "another type's lock", o.try("staff", "user7", right), 0)
		equal(t, "a right password clears", fmt.Sprint(o.try("staff", "user10", right) == 0,
			o.try("staff", "user10", "x") == 11, o.try("staff", "user10", right) == 0), "true true true")
		o.clock.Pass(time.Minute)
		equal(t, "the lock's end", o.try("staff", "user9", right), 0)

		// A session of format 1 has no answer of known age, so its source is asked at once.
		token := strings.TrimSpace(testserver.ReadFile(t, "testdata/format1.token"))
		o.people.Put(person{Code: "500", Name: "ana"})
		equal(t, "an old session", [2]int{int(o.sessionCode(token)), o.people.Rechecks()}, [2]int{0, 1})
	})
}

func TestFormat2Opens(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := load(t, create, "format2")
		o := openOffice(t, db, func(c *gamclient.Config) { c.LockAfter = 1 })
		o.people.Put(person{Code: "1", Name: "renamed"}, person{Code: "3", Name: "eve"})
		session, err := o.Session(t.Context(),
			strings.TrimSpace(testserver.ReadFile(t, "testdata/format2."+db.Driver+".token")))
		testserver.Check(t, err)
		grant, _, err := o.Grant(t.Context(), "grant")
		testserver.Check(t, err)
		bob, err := o.FindUser(t.Context(), "bob", "")
		testserver.Check(t, err)
		got := fmt.Sprintln(session.User.Name, session.User.Roles,
			session.User.Links, grant.InitialProperties, grant.Abandoned, bob.Blocked,
			o.login("staff", "renamed").User.GUID == session.User.GUID,
			o.try("staff", "eve", right) == 10, o.try("", "admin", right) == 0)
		memo, err := o.Memo(t.Context(), "kept")
		equal(t, "a memo", fmt.Sprint(memo.Value, err), "value<nil>")
		const when = "2030-01-01 00:00:00 +0000 UTC"
		equal(t, "what was read", got,
			"ana [{Sales sales}] [{web w1 false "+when+"} {staff 1 false "+when+"}] [{Branch  7}] true true true true true\n")
	})
}

func TestBehindPgBouncer(t *testing.T) {
	db := testserver.BehindPgBouncer(t, load(t, testserver.PostgreSQL, "format1"))
	opened := testserver.InParallel(3, func(int) error {
		_, err := tryToOpen(t, db)
		return err
	})
	equal(t, "instances that opened it", opened[nil], 3)
	o := openOffice(t, db, nil)
	o.people.Put(person{Code: "77", Name: "pooled"})
	equal(t, "logins", fmt.Sprint(testserver.InParallel(20, func(int) int {
		return int(o.try("staff", "pooled", right))
	})), "map[0:20]")
}

func TestAFaultInTheDatabaseIsAStorageError(t *testing.T) {
	db := testserver.SQLite(t)
	o := openOffice(t, db, nil)
	o.add(gamclient.NewUser{Name: "bob", Password: right})
	db.Exec(t, "CREATE TRIGGER full BEFORE INSERT ON gambridge_lockouts BEGIN SELECT raise(FAIL, 'disk full'); END")
	equal(t, "a local failure that cannot be counted", o.try("local", "bob", "wrong"), gamclient.ErrStorage)
	equal(t, "a source's failure that cannot be counted", o.try("staff", "ana", "wrong"), gamclient.ErrStorage)

	db.Exec(t, "UPDATE gambridge_users SET details = replace(details, 'argon2id', 'damaged')")
	_, err := o.ChangePassword(t.Context(), "bob", right, "another password")
	equal(t, "a damaged hash", codeOf(err), gamclient.ErrStorage)
}

func TestASAMLLinkInLowerCaseGoesToItsOwner(t *testing.T) {
	onEachStore(t, func(t *testing.T, create create) {
		db := load(t, create, "format2")
		db.Exec(t, `INSERT INTO gambridge_users (guid, authentication_type, name_key, external_id, details) VALUES ('g', 'corp',
			'ana@x.test', 'q1zk', '{"name":"ana@x.test","external_id":"q1zk","external_id_writer":"corp",
			"links":[{"type":"corp","id":"q1zk"}]}')`)
		openAs := func(name string) *fixture {
			return open(t, db, gamclient.Config{
				AuthenticationTypes: []gamclient.AuthenticationType{{Name: name, Kind: gamclient.KindSAML2}},
			})
		}
		openAs("corp")
		f := openAs("sso")
		testserver.Check(t, f.RenameSource(t.Context(), "corp", "sso"))
		signIn := func(id, name string) string {
			session, err := f.LoginVerified(t.Context(), "sso",
				gamclient.Identity{ExternalID: "q1zk", ExactID: id, Name: name}, gamclient.SessionOptions{})
			return fmt.Sprint(session.User.GUID == "g", " ", int(codeOf(err)))
		}
		equal(t, "bob, before the owner", signIn("Q1zK", "bob@x.test"), "false 5")
		equal(t, "the owner", signIn("q1Zk", "ana@x.test"), "true 0")
		equal(t, "bob, after her", signIn("Q1zK", "bob@x.test"), "false 0")
		equal(t, "the owner under a new name", signIn("q1Zk", "new@x.test"), "true 0")
	})
}

func TestTheUpgradeKeepsALockUnderADirectorysUUID(t *testing.T) {
	const id = "00112233-4455-6677-8899-aabbccddeeff"
	table, err := sql.New(sql.Config{
		Driver: sql.SQLite, DSN: testserver.SQLite(t).DSN, Password: password.Scheme{Format: password.Clear},
		UserQuery: "SELECT '" + id + "' AS code, '" + right + "' AS password_hash WHERE :login = 'zoe'",
	})
	testserver.Check(t, err)
	defer table.Close()
	chain, err := backends.NewChain(backends.Link{Name: "corp", Authenticator: table, UUIDCodes: true})
	testserver.Check(t, err)

	db, count := load(t, testserver.SQLite, "format2"), lockout.AccountKey(source.Account{Source: "corp", ID: id})
	db.Exec(t, "INSERT INTO gambridge_users (guid, authentication_type, name_key, details) VALUES ('g', 'staff', 'zoe', ?)",
		fmt.Sprintf(`{"name":"zoe","links":[{"type":"staff","id":%q,"account":%q}]}`, id, count))
	now := (&testserver.Clock{}).Now()
	db.Exec(t, "INSERT INTO gambridge_guesses VALUES (?, TRUE, 'name', 'corp', ?, ?)",
		count, now.UnixMilli(), now.Add(time.Hour).UnixMilli())
	o := openOffice(t, db, func(c *gamclient.Config) { c.AuthenticationTypes[0].Authenticator, c.LockAfter = chain, 1 })
	equal(t, "during the lock", o.try("staff", "zoe", right), 10)
	o.clock.Pass(5 * time.Minute)
	equal(t, "after it", o.login("staff", "zoe").User.GUID, "g")
}
