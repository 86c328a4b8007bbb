package main

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gambridge/gambridge/internal/testing/harness"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func isReady(s *harness.Site) bool {
	prober := harness.NewBrowser(s.T)
	defer prober.CloseIdleConnections()
	return prober.Open(s.URL+"/readyz").Status == http.StatusOK
}

func awaitLogin(s *harness.Site) {
	s.T.Helper()
	testserver.Eventually(s.T, func() error {
		_, err := tryLogIn(s, "u2", "pw-2")
		return err
	})
}

func TestAFailoverUnderLoadLosesNoAnsweredLogin(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(t *testing.T, old *testserver.DatabaseServer){
		"killed": func(_ *testing.T, old *testserver.DatabaseServer) { old.Kill() },
		"frozen": func(_ *testing.T, old *testserver.DatabaseServer) { old.Freeze() },
		"turned read-only": func(t *testing.T, old *testserver.DatabaseServer) {
			old.Set(t, "default_transaction_read_only", "on")
		},
		"left waiting for its replica": func(*testing.T, *testserver.DatabaseServer) {},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			old := testserver.StartPostgreSQL(t)
			db, replica := old.NewDatabase(t, ""), old.StartReplica(t)
			s := harness.Serve(t, repositoryOn(t, "postgres", db.On(t, old.Address+","+replica.Address).DSN))
			var tokens acknowledged
			var clients sync.WaitGroup
			clients.Go(func() { _ = tokens.logInUntilRefused(s) })
			grows(t, &tokens.count, 50)
			fail(t, old)
			replica.Promote(t)
			promoted := time.Now()
			clients.Wait()
			awaitLogin(s)
			t.Logf("logins pass %.1f s after the promotion", time.Since(promoted).Seconds())
			tokens.expectAll(s)

			db.On(t, replica.Address).Exec(t, "UPDATE gambridge_sessions SET ended = TRUE")
			for token := range tokens.Range {
				s.Expect("a token that has ended on the new primary", s.UserInfo(fmt.Sprint(token)), 102)
			}
		})
	}
}

func TestAnOldPrimaryThatStillRunsIsNotAskedAgain(t *testing.T) {
	t.Parallel()
	old := testserver.StartPostgreSQL(t)
	db, replica := old.NewDatabase(t, ""), old.StartReplica(t)
	s := harness.Serve(t, repositoryOn(t, "postgres", db.On(t, old.Address+","+replica.Address).DSN))
	token, err := tryLogIn(s, "u1", "pw-1")
	testserver.Check(t, err)
	replica.Promote(t)
	old.Set(t, "synchronous_standby_names", "") // Now both finish writes.
	db.On(t, replica.Address).Exec(t, "UPDATE gambridge_sessions SET ended = TRUE")
	harness.ExpectText(t, s.User("sessions"), "There is no session")
	harness.Until(t, "the new primary's answer", func() bool { return s.UserInfo(token).Code == 102 })
	replica.Kill()
	for range 20 {
		s.Expect("while the new primary is down", s.UserInfo(token), 1001)
	}
}

func TestAPoolerWhoseServerHangsIsPassedOver(t *testing.T) {
	t.Parallel()
	old := testserver.StartPostgreSQL(t)
	db, replica := old.NewDatabase(t, ""), old.StartReplica(t)
	pooled := testserver.BehindPgBouncer(t, db)
	pooled.DSN = strings.Replace(pooled.DSN, "/db_", ","+replica.Address+"/db_", 1)
	s := harness.Serve(t, repositoryOn(t, "postgres", pooled.DSN))
	awaitLogin(s)
	old.Freeze()
	replica.Promote(t)
	awaitLogin(s)
}

func TestAStandbyThatComesFirstIsPassedOver(t *testing.T) {
	t.Parallel()
	primary := testserver.StartPostgreSQL(t)
	db, replica := primary.NewDatabase(t, ""), primary.StartReplica(t)
	s := harness.Serve(t, repositoryOn(t, "postgres", db.On(t, replica.Address+","+primary.Address).DSN))
	token, err := tryLogIn(s, "u1", "pw-1")
	testserver.Check(t, err)
	primary.Kill()
	harness.Until(t, "a refusal", func() bool { return s.UserInfo(token).Code == 1001 })
	s.Expect("a token, with only the standby left", s.UserInfo(token), 1001)
	s.User("list", "u1")
	harness.Run(t, s.Dir, "", strings.Fields("backup copy.db"), 0, "Users: 1")
}

func TestReadinessFollowsWhetherALoginCanBeStored(t *testing.T) {
	t.Parallel()
	server := testserver.StartPostgreSQL(t)
	db := server.NewDatabase(t, "")
	s := harness.Serve(t, repositoryOn(t, "postgres", db.DSN))
	token, err := tryLogIn(s, "u1", "pw-1")
	testserver.Check(t, err)
	server.Set(t, "default_transaction_read_only", "on")
	harness.Until(t, "503", func() bool { return !isReady(s) })
	harness.Until(t, "no answer about a token", func() bool { return s.UserInfo(token).Code == 1001 })
	server.Set(t, "default_transaction_read_only", "off")
	harness.Until(t, "200", func() bool { return isReady(s) })

	db.Exec(t, "ALTER TABLE gambridge_grants ADD CONSTRAINT never CHECK (FALSE) NOT VALID")
	harness.Until(t, "503", func() bool { return !isReady(s) })
	harness.ExpectAbsent(t, s.User("list"), "readiness")
}

// silentHost accepts connections, and says nothing.
func silentHost(t *testing.T) string { return testserver.Listen(t).Addr().String() }

func TestAFirstHostThatHangsIsPassedOver(t *testing.T) {
	t.Parallel()
	behindSilence := func(db testserver.Database) testserver.Database {
		db.DSN = strings.Replace(db.DSN, "@", "@"+silentHost(t)+",", 1)
		return db
	}
	s := harness.Serve(t, repositoryOn(t, "postgres", behindSilence(testserver.PostgreSQL(t)).DSN))
	_, err := tryLogIn(s, "u1", "pw-1")
	testserver.Check(t, err)

	table := behindSilence(exampleUsers(t, testserver.PostgreSQL(t)))
	harness.ExpectLogin(t, harness.Serve(t, plainEndpoint+sqlBackend(table)).SOAP("/gam"), "ana", "ana-demo", 1)
}

func TestAFrozenInstanceLetsGoOfItsRows(t *testing.T) {
	t.Parallel()
	db := testserver.PostgreSQL(t)
	config := repositoryOn(t, "postgres", testserver.BehindPgBouncer(t, db).DSN)
	frozen, other := harness.ServeProcess(t, config), harness.Serve(t, repositoryOn(t, "postgres", db.DSN))
	awaitLogin(frozen)
	holder, err := db.DB.BeginTx(t.Context(), nil)
	testserver.Check(t, err)
	_, err = holder.ExecContext(t.Context(), "SELECT FROM gambridge_users FOR UPDATE")
	testserver.Check(t, err)
	var login sync.WaitGroup
	login.Go(func() { _, _ = tryLogIn(frozen, "u2", "pw-2") })
	awaitState := func(condition string) {
		testserver.Eventually(t, func() error {
			_, err := db.DB.ExecContext(t.Context(),
				"SELECT 1 / count(*) FROM pg_stat_activity WHERE datname = current_database() AND "+condition)
			return err
		})
	}
	awaitState("wait_event_type = 'Lock'")
	frozen.Process.Freeze()
	testserver.Check(t, holder.Commit())
	awaitState("state = 'idle in transaction' AND query LIKE '%FOR UPDATE%'")
	awaitLogin(other)
	frozen.Process.Thaw()
	login.Wait()
	awaitLogin(frozen)
}
