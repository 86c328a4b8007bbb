package bench

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// series is a query that counts n from 0, on both engines.
func series(count int) string {
	return fmt.Sprintf("WITH RECURSIVE series(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM series WHERE n + 1 < %d) ",
		count)
}

func BenchmarkBcrypt(b *testing.B) {
	hash, err := bcrypt.GenerateFromPassword([]byte(testserver.Password), 10)
	testserver.Check(b, err)
	db := testserver.PostgreSQL(b)
	db.Exec(b, "CREATE TABLE users (id INT PRIMARY KEY, login TEXT UNIQUE, pass TEXT); "+
		"CREATE TABLE roles (user_id INT PRIMARY KEY, role TEXT)")
	db.Exec(b, series(10_000)+"INSERT INTO users SELECT n, 'u' || n, ? FROM series", string(hash))
	db.Exec(b, "INSERT INTO roles SELECT id, 'role-' || login FROM users; ANALYZE")
	bridge := serve(b, "endpoints: [{path: /gam, backends: [users]}]\nbackends:\n  users:\n    type: sql\n    driver: "+
		"postgres\n    dsn: "+db.DSN+
		"\n    user_query: SELECT id AS code, pass AS password_hash FROM users WHERE login = :login\n    roles_query: "+
		"SELECT role FROM roles WHERE user_id = :code\n")
	rates := sideBySide(b, soapLogins(b, bridge.Address, func(n int) (string, string, []string) {
		return "u" + strconv.Itoa(n), testserver.Password, []string{">role-u" + strconv.Itoa(n) + "<"}
	}), func(func(io.Closer)) func(int) error {
		return func(int) error { return bcrypt.CompareHashAndPassword(hash, []byte(testserver.Password)) }
	})
	reportRatio("SOAP login, bcrypt cost 10, PostgreSQL", rates[0], "bcrypt alone", rates[1], 0.95)
}

const repositoryConfig = `backends:
  any:  # Accepts every name at no cost, so that the repository is what is measured.
    type: sql
    driver: sqlite
    dsn: '%s'
    user_query: SELECT :login AS code, 'pw' AS password_hash, :login || '@example.test' AS email
    password: {format: clear}
repository:
  database: {driver: %s, dsn: '%s'}
  default_authentication_type: staff
  authentication_types: [{name: staff, type: backends, backends: [any]}]
idp:
  url: http://127.0.0.1
  secret: 0123456789abcdef0123456789abcdef
  applications: [{client_id: shop, client_secret: s, password_grant: true}]
`

// storedUser is as long as what a login stores. A shorter row would grow at its first login and split its page, which
// would slow down only the repository that is too large for anyone to log in twice.
var storedUser = strings.NewReplacer("TIME", "2026-01-01T00:00:00.123456789Z", "ROOM", strings.Repeat("x", 70)).Replace(
	`{"name":"NAME","email":"NAME@example.test","email_since":"TIME","external_id":"NAME","external_id_since":"TIME",` +
		`"external_id_writer":"staff","links":[{"person":{"source":"any","id":"NAME"},"type":"staff","id":"NAME",` +
		`"for_password":"ROOM","confirmed":"TIME","login":"NAME"}],"pseudonym_seed":"ABCDEFGHIJKLMNOPQRSTUVWXYZ",` +
		`"created":"TIME","last_login":"2026-01-01T00:00:00Z"}`)

// fill gives a repository users. guid is an SQL expression for the nth user's GUID.
func fill(b *testing.B, db testserver.Database, users int, guid string) {
	repository, err := gamclient.Open(b.Context(),
		gamclient.Config{Database: gamclient.Database{Driver: gamclient.Driver(db.Driver), DSN: db.DSN}})
	testserver.Check(b, err)
	testserver.Check(b, repository.Close())
	db.Exec(b,
		series(users)+`INSERT INTO gambridge_users (guid, authentication_type, name_key, email_key, external_id, details)
		SELECT `+guid+`, 'staff', 'u' || n, 'u' || n || '@example.test', 'u' || n,
		replace('`+storedUser+`', 'NAME', 'u' || n)
		FROM series`)
	db.Exec(b, "INSERT INTO gambridge_links SELECT external_id, 'any', guid FROM gambridge_users")
	if db.Driver == "postgres" {
		db.Exec(b, "VACUUM ANALYZE")
	}
}

// repositoryLogins fills a repository, and logs its users in by the password grant and reads their user info.
func repositoryLogins(b *testing.B, db testserver.Database, users int) work {
	fill(b, db, users, "'00000000-0000-4000-8000-' || (100000000000 + n)")
	server := serve(b, fmt.Sprintf(repositoryConfig, testserver.SQLite(b).DSN, db.Driver, db.DSN))
	return func(atEnd func(io.Closer)) func(int) error {
		c := dial(b, server.Address, atEnd)
		return func(n int) error {
			n = n * 7919 % users
			name, guid := "u"+strconv.Itoa(n), fmt.Sprintf(`-%d"`, 100000000000+n)
			var reply struct {
				Token string `json:"access_token"`
			}
			if err := c.post("/oauth/gam/v2.0/access_token", formType,
				"grant_type=password&client_id=shop&client_secret=s&password=pw&username="+name, guid); err != nil {
				return err
			}
			if err := json.Unmarshal(c.body.Bytes(), &reply); err != nil {
				return err
			}
			return c.post("/oauth/gam/userinfo", formType, "access_token="+reply.Token, guid, `"username":"`+name+`"`)
		}
	}
}

func BenchmarkRepository(b *testing.B) {
	for i, create := range []func(testing.TB) testserver.Database{testserver.SQLite, testserver.PostgreSQL} {
		rates := sideBySide(b, repositoryLogins(b, create(b), 1_000_000), repositoryLogins(b, create(b), 10_000))
		reportRatio("Repository login and userinfo, 1,000,000 users, "+[]string{"SQLite", "PostgreSQL"}[i],
			rates[0], "10,000 users", rates[1], 0.8)
	}
}
