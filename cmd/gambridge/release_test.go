package main

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const releaseFolder = "testdata/release-21cd2a2"

// handedOut is what the release gave to people and applications while it filled its database.
type handedOut struct {
	// GUIDs has each user's GUID by name.
	GUIDs                    map[string]string
	Access, Refresh          string
	OpenIDAccess, KeyID      string
	Cookies                  string
	TOTPSecret, RecoveryCode string
}

// serveReleasedConfig runs the release's configuration file with its repository in db.
func serveReleasedConfig(t *testing.T, db testserver.Database, changes ...string) *harness.Site {
	s := harness.Serve(t, releasedConfig(t, db, changes...))
	s.Clients["shop"] = harness.Client{Secret: "s", Callback: "https://shop.test/"}
	return s
}

// releasedConfig takes changes to the file, each as an old text and a new one.
func releasedConfig(t *testing.T, db testserver.Database, changes ...string) string {
	people := testserver.SQLite(t)
	people.Exec(t, testserver.ReadFile(t, releaseFolder+"/people.sql"))
	fill := strings.NewReplacer("$DRIVER", db.Driver, "$DSN", db.DSN, "people.db", "'"+people.DSN+"'")
	return fill.Replace(strings.NewReplacer(changes...).Replace(testserver.ReadFile(t, releaseFolder+"/gambridge.yaml")))
}

// onEachReleasedDatabase runs a test on what the release has stored in each engine.
func onEachReleasedDatabase(t *testing.T, test func(*testing.T, testserver.Database, handedOut)) {
	onEachStore(t, func(t *testing.T, db testserver.Database) {
		if db.Driver == "sqlite" {
			testserver.WriteFile(t, filepath.Dir(db.DSN), filepath.Base(db.DSN),
				testserver.ReadFile(t, releaseFolder+"/sqlite.db"))
		} else {
			db.Exec(t, testserver.ReadFile(t, releaseFolder+"/postgres.sql"))
		}
		var kept handedOut
		testserver.Check(t, json.Unmarshal([]byte(testserver.ReadFile(t, releaseFolder+"/"+db.Driver+".json")), &kept))
		test(t, db, kept)
	})
}

func TestWhatRelease21cd2a2StoredStillWorks(t *testing.T) {
	onEachReleasedDatabase(t, func(t *testing.T, db testserver.Database, kept handedOut) {
		s := serveReleasedConfig(t, db)
		harness.ExpectLogin(t, s.SOAP("/gam"), "blocked", right, 4)
		expectReleasedTokens(t, s, kept)
		expectReleasedUsers(t, s, kept)
		harness.ExpectAbsent(t, s.Log(), "needs a decision")
	})
}

func TestTheUpgradeTracesLinksWhateverTheChainIsNow(t *testing.T) {
	onEachReleasedDatabase(t, func(t *testing.T, db testserver.Database, kept handedOut) {
		s := serveReleasedConfig(t, db, "[people, guests]", "[guests, people]", "staff", "employees")
		for _, name := range []string{"guest", "ana"} { // Both are row 7.
			harness.ExpectEqual(t, name, s.UserInfo(s.LogIn(name, right, 0).Access).GUID, kept.GUIDs[name])
		}
		s.LogIn("blocked", right, 10)
		s.LogIn("enrolled", right, 410)
	})
}

func TestALinkThatCannotBeTracedIsLeftToTheAdministrator(t *testing.T) {
	onEachReleasedDatabase(t, func(t *testing.T, db testserver.Database, kept handedOut) {
		// Like format 1, these links then say nothing of their backend.
		db.Exec(t, `UPDATE gambridge_users SET details = replace(details, '"account":', '"ignored":')`)
		db.Exec(t, "DELETE FROM gambridge_users WHERE name_key = 'guest'")
		s := serveReleasedConfig(t, db, "[people, guests]", "[guests, people]")
		harness.ExpectText(t, s.Log(), "some links of the type staff do not say which backend")
		s.LogIn("guest", right, 5) // The code 7 is now his, and was ana's.
		s.LogIn("blocked", right, 10)
		harness.ExpectLogin(t, s.SOAP("/gam"), "blocked", right, 4)
		s.LogIn("enrolled", right, 5)
		s.Reload(releasedConfig(t, db, "    - {name: corp,", "    - {name: visitors, type: backends, backends: [guests]}\n    - {name: corp,"))
		s.LogIn("guest", right, 0, "authentication_type_name", "visitors") // Another name with that id is somebody else.

		s.Reload(releasedConfig(t, db))
		s.LogIn("enrolled", right, 410) // The same code and the same name settle a link.
		harness.Run(t, s.Dir, "", strings.Fields("source rename staff people"), 0, "Links: 3")
		harness.ExpectEqual(t, "ana", s.UserInfo(s.LogIn("ana", right, 0).Access).GUID, kept.GUIDs["ana"])
		s.LogIn("guest", right, 0)
	})
}

func TestCommandsThatOnlyReadLeaveAnOldFormatAlone(t *testing.T) {
	onEachReleasedDatabase(t, func(t *testing.T, db testserver.Database, kept handedOut) {
		dir := t.TempDir()
		testserver.WriteFile(t, dir, "gambridge.yaml", releasedConfig(t, db))
		format := func() (format int) {
			testserver.Check(t,
				db.DB.QueryRowContext(t.Context(), "SELECT max(version_id) FROM gambridge_migrations").Scan(&format))
			return format
		}
		for command, want := range map[string]string{
			"user list": kept.GUIDs["guest"], "user show blocked": "from people", "user sessions": "shop",
			"source list": "guests",
		} {
			harness.Run(t, dir, "", strings.Fields(command), 0, want)
			harness.ExpectEqual(t, "the format after "+command, format(), 2)
		}
		harness.Run(t, dir, "", strings.Fields("user unblock blocked"), 0)
		harness.ExpectEqual(t, "the format after a change", format(), 3)
	})
}

func expectReleasedTokens(t *testing.T, s *harness.Site, kept handedOut) {
	tokens := harness.Reply{Access: kept.Access, Refresh: kept.Refresh}
	harness.ExpectEqual(t, "the access token's user", s.UserInfo(tokens.Access).GUID, kept.GUIDs["ana"])
	harness.ExpectEqual(t, "the refreshed token's user", s.UserInfo(s.Refresh("shop", tokens.Refresh).Access).GUID, kept.GUIDs["ana"])

	wiki := harness.NewBrowser(t)
	wiki.Header.Set("Authorization", "Bearer "+kept.OpenIDAccess)
	harness.ExpectText(t, wiki.Open(s.URL+"/oauth/gam/oidc/userinfo").Body, kept.GUIDs["ana"])
	harness.ExpectText(t, wiki.Open(s.URL+"/oauth/gam/oidc/keys").Body, kept.KeyID)

	browser := harness.NewBrowser(t)
	browser.Header.Set("Cookie", kept.Cookies)
	page := browser.Open(s.SignInURL("shop"))
	harness.ExpectText(t, page.Location, "https://shop.test/?", "code=")
}

func expectReleasedUsers(t *testing.T, s *harness.Site, kept handedOut) {
	for _, name := range []string{"ana", "guest"} {
		harness.ExpectEqual(t, name, s.UserInfo(s.LogIn(name, right, 0).Access).GUID, kept.GUIDs[name])
	}
	harness.ExpectEqual(t, "admin", s.UserInfo(s.LogIn("admin", right, 0, "authentication_type_name", "local").Access).GUID, kept.GUIDs["admin"])
	s.LogIn("blocked", right, 10)
	s.LogIn("locked", right, 10)

	code, err := totp.GenerateCode(kept.TOTPSecret, time.Now())
	testserver.Check(t, err)
	for _, proof := range []string{code, kept.RecoveryCode} {
		s.LogIn("enrolled", right, 410)
		tokens := s.LogIn("enrolled", proof, 0, "use_2fa", "true", "otp_step", "2")
		harness.ExpectEqual(t, "enrolled", s.UserInfo(tokens.Access).GUID, kept.GUIDs["enrolled"])
	}
	s.User("show ana", "web", "w-100")
	s.User("show remote", "corp", "q1zk8a==")
}
