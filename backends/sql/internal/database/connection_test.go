package database_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/backends/sql/internal/advice"
	"github.com/gambridge/gambridge/backends/sql/internal/database"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

func TestCheckWarnsOfQueriesInTheClear(t *testing.T) {
	certificate := testserver.NewCertificate(t, "127.0.0.1")
	address := testserver.TDS{
		Certificate: &certificate, Answer: func(testserver.TDSQuery) testserver.TDSAnswer { return testserver.TDSAnswer{} },
	}.Start(t)
	for settings, warns := range map[string]bool{"": true, "?encrypt=true&TrustServerCertificate=true": false} {
		dsn := "sqlserver://gam:" + testserver.Password + "@" + address + settings
		db, err := database.New(database.Config{Driver: database.SQLServer, DSN: dsn}, database.Engines[database.SQLServer])
		testserver.Check(t, err)
		adviser := advice.Adviser{DB: db}
		if steps := adviser.CheckConnection(t.Context()); len(steps) != 1 || steps[0].Err != nil {
			t.Fatalf("on this machine: %+v", steps)
		}
		db.PretendRemote(t)
		if steps := fmt.Sprint(adviser.CheckConnection(t.Context())); strings.Contains(steps, "write encrypt=true") != warns {
			t.Errorf("with %q: %s", settings, steps)
		}
		db.Close()
	}
}
