package sql_test

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

var loopback = regexp.MustCompile(`127\.0\.0\.1:\d+`)

// behindProxy gives each engine a backend at which everyone's code is their name.
func behindProxy(t *testing.T, test func(*testing.T, *testserver.Proxy, *sql.Backend), drivers ...string) {
	for _, driver := range drivers {
		t.Run(driver, func(t *testing.T) {
			db := map[string]func(testing.TB) testserver.Database{
				"postgres": testserver.PostgreSQL, "mysql": testserver.MariaDB, "sqlserver": echoingSQLServer,
			}[driver](t)
			proxy := testserver.StartProxy(t, loopback.FindString(db.DSN))
			db.DSN = loopback.ReplaceAllString(db.DSN, proxy.Address)
			test(t, proxy, open(t, db, sql.Config{
				UserQuery: "SELECT lower(:login) AS code, '" + right + "' AS password_hash",
				Password:  password.Scheme{Format: password.Clear}, MaxConnections: 1, Timeout: 3 * time.Second,
			}))
		})
	}
}

func expectOwnCode(t *testing.T, backend *sql.Backend, name string) {
	t.Helper()
	if code := expect(t, backend, name, right, contract.StatusOK).User.Code; code != name {
		t.Errorf("%s got the row of %s", name, code)
	}
}

func TestIdleConnectionsThatDied(t *testing.T) {
	if testing.Short() {
		t.Skip("a silent connection is given up only after a second")
	}
	behindProxy(t, func(t *testing.T, proxy *testserver.Proxy, backend *sql.Backend) {
		for _, kill := range []func(){proxy.CloseConnections, proxy.SilenceConnections} {
			expectOwnCode(t, backend, "ana")
			kill()
			expectOwnCode(t, backend, "bob")
		}
	}, "postgres", "mysql", "sqlserver")
}

func TestALateAnswerReachesNoOtherLogin(t *testing.T) {
	behindProxy(t, func(t *testing.T, proxy *testserver.Proxy, backend *sql.Backend) {
		expectOwnCode(t, backend, "first")
		release := proxy.StallConnections()
		hasty, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if result, err := backend.Authenticate(hasty, contract.Login{Name: "stalled", Password: right}); err == nil {
			t.Errorf("the stalled login got %s", result.Status)
		}
		release()
		expectOwnCode(t, backend, "ana")
		expectOwnCode(t, backend, "bob")
		testserver.Eventually(t, func() error {
			if open := proxy.Connections(); open != 1 {
				return fmt.Errorf("%d connections are open", open)
			}
			return nil
		})
	}, "postgres", "mysql", "sqlserver")
}

func TestAnAnswerThatNobodyAskedForIsHarmless(t *testing.T) {
	behindProxy(t, func(t *testing.T, proxy *testserver.Proxy, backend *sql.Backend) {
		expectOwnCode(t, backend, "ana")
		proxy.RepeatLastAnswer()
		expectOwnCode(t, backend, "bob")
		expectOwnCode(t, backend, "eve")
	}, "postgres", "mysql")
}

func TestASilentServerKeepsNoConnection(t *testing.T) {
	silent := testserver.Listen(t).Addr().String()
	for driver, dsn := range map[string]string{
		"sqlserver": "sqlserver://u:hush@" + silent + "?database=d", "oracle": "oracle://u:hush@" + silent + "/service",
	} {
		config := clearText("")
		config.Timeout = 300 * time.Millisecond
		backend := open(t, testserver.Database{Driver: driver, DSN: dsn}, config)
		if cause := expect(t, backend, "ana", right, contract.StatusUnavailable).Cause; strings.Contains(cause, "hush") {
			t.Errorf("the password is in %q", cause)
		}
		testserver.Eventually(t, func() error {
			if held := backend.Pools()[0].InUse; held > 0 {
				return fmt.Errorf("%s still holds %d connections", driver, held)
			}
			return nil
		})
	}
}

func expectHint(t *testing.T, db testserver.Database, want string) {
	t.Helper()
	step := open(t, db, clearText("")).Check(t.Context())[0]
	if (step.Err == nil) != (want == "") || !strings.Contains(step.Hint, want) {
		t.Errorf("%s: %v; the hint is %q, want %q in it", db.DSN, step.Err, step.Hint, want)
	}
}

func TestCheckNamesTheSettingThatFixesTLS(t *testing.T) {
	certificate := testserver.NewCertificate(t, "127.0.0.1")
	for _, engine := range []struct {
		start                func(testing.TB) *testserver.DatabaseServer
		on, off, ca, lenient string
	}{
		{testserver.StartPostgreSQL, "sslmode=verify-full", "sslmode=disable", "sslrootcert=", "sslmode=require"},
		{testserver.StartMariaDB, "tls=true", "tls=false", "sslca=", "tls=skip-verify"},
	} {
		server := engine.start(t)
		db := server.NewDatabase(t, "")
		with := func(settings string) testserver.Database {
			return testserver.Database{Driver: db.Driver, DSN: strings.Split(db.DSN, "?")[0] + "?" + settings}
		}
		expectHint(t, with(engine.on), engine.off)
		server.RestartWithTLS(t, certificate)
		expectHint(t, with(engine.on), engine.ca+"ca.pem")
		expectHint(t, with(engine.on), engine.lenient)
		expectHint(t, with(engine.lenient), "")
		trusting := with(engine.on + "&" + engine.ca + certificate.CertFile)
		expectHint(t, trusting, "")
		trusting.DSN = strings.Replace(trusting.DSN, "127.0.0.1", "localhost", 1)
		expectHint(t, trusting, "the certificate is for 127.0.0.1")
	}
}
