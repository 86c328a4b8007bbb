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
func serveReleasedConfig(t *testing.T, db testserver.Database) *harness.Site {
	people := testserver.SQLite(t)
	people.Exec(t, testserver.ReadFile(t, releaseFolder+"/people.sql"))
	fill := strings.NewReplacer("$DRIVER", db.Driver, "$DSN", db.DSN, "people.db", "'"+people.DSN+"'")
	s := harness.Serve(t, fill.Replace(testserver.ReadFile(t, releaseFolder+"/gambridge.yaml")))
	s.Clients["shop"] = harness.Client{Secret: "s", Callback: "https://shop.test/"}
	return s
}

func TestWhatRelease21cd2a2StoredStillWorks(t *testing.T) {
	t.Run("sqlite", func(t *testing.T) {
		db := testserver.SQLite(t)
		testserver.WriteFile(t, filepath.Dir(db.DSN), filepath.Base(db.DSN), testserver.ReadFile(t, releaseFolder+"/sqlite.db"))
		expectReleasedDatabase(t, db)
	})
	t.Run("postgres", func(t *testing.T) {
		db := testserver.PostgreSQL(t)
		db.Exec(t, testserver.ReadFile(t, releaseFolder+"/postgres.sql"))
		expectReleasedDatabase(t, db)
	})
}

func expectReleasedDatabase(t *testing.T, db testserver.Database) {
	var kept handedOut
	testserver.Check(t, json.Unmarshal([]byte(testserver.ReadFile(t, releaseFolder+"/"+db.Driver+".json")), &kept))
	s := serveReleasedConfig(t, db)
	expectReleasedTokens(t, s, kept)
	expectReleasedUsers(t, s, kept)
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
