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
func serveReleasedConfig(t *testing.T, db testserver.Database) *service {
	people := testserver.SQLite(t)
	people.Exec(t, testserver.ReadFile(t, releaseFolder+"/people.sql"))
	fill := strings.NewReplacer("$DRIVER", db.Driver, "$DSN", db.DSN, "people.db", "'"+people.DSN+"'")
	return serve(t, fill.Replace(testserver.ReadFile(t, releaseFolder+"/gambridge.yaml")))
}

func TestWhatRelease21cd2a2StoredStillWorks(t *testing.T) {
	sqlite, postgres := testserver.SQLite(t), testserver.PostgreSQL(t)
	testserver.WriteFile(t, filepath.Dir(sqlite.DSN), filepath.Base(sqlite.DSN),
		testserver.ReadFile(t, releaseFolder+"/sqlite.db"))
	postgres.Exec(t, testserver.ReadFile(t, releaseFolder+"/postgres.sql"))
	for _, db := range []testserver.Database{sqlite, postgres} {
		t.Run(db.Driver, func(t *testing.T) {
			var kept handedOut
			testserver.Check(t, json.Unmarshal([]byte(testserver.ReadFile(t, releaseFolder+"/"+db.Driver+".json")), &kept))
			s := serveReleasedConfig(t, db)
			expectReleasedTokens(t, s, kept)
			expectReleasedUsers(t, s, kept)
		})
	}
}

func expectReleasedTokens(t *testing.T, s *service, kept handedOut) {
	tokens := answer{Access: kept.Access, Refresh: kept.Refresh}
	expectEqual(t, "the access token's user", s.who(tokens).GUID, kept.GUIDs["ana"])
	expectEqual(t, "the refreshed token's user", s.who(s.refresh(tokens)).GUID, kept.GUIDs["ana"])

	wiki := harness.NewBrowser(t)
	wiki.Header.Set("Authorization", "Bearer "+kept.OpenIDAccess)
	expectText(t, wiki.Open(s.url+"/oauth/gam/oidc/userinfo").Body, kept.GUIDs["ana"])
	expectText(t, wiki.Open(s.url+"/oauth/gam/oidc/keys").Body, kept.KeyID)

	browser := harness.NewBrowser(t)
	browser.Header.Set("Cookie", kept.Cookies)
	page := browser.Open(s.url + "/oauth/gam/signin?response_type=code&client_id=shop&state=s&redirect_uri=https://shop.test/")
	expectText(t, page.Location, "https://shop.test/?", "code=")
}

func expectReleasedUsers(t *testing.T, s *service, kept handedOut) {
	for _, name := range []string{"ana", "guest"} {
		expectEqual(t, name, s.who(s.logIn(name, right, 0)).GUID, kept.GUIDs[name])
	}
	expectEqual(t, "admin", s.who(s.logIn("admin", right, 0, "authentication_type_name", "local")).GUID, kept.GUIDs["admin"])
	s.logIn("blocked", right, 10)
	s.logIn("locked", right, 10)

	code, err := totp.GenerateCode(kept.TOTPSecret, time.Now())
	testserver.Check(t, err)
	for _, proof := range []string{code, kept.RecoveryCode} {
		s.logIn("enrolled", right, 410)
		tokens := s.logIn("enrolled", proof, 0, "use_2fa", "true", "otp_step", "2")
		expectEqual(t, "enrolled", s.who(tokens).GUID, kept.GUIDs["enrolled"])
	}
	s.user("show ana", "web", "w-100")
	s.user("show remote", "corp", "q1zk8a==")
}
