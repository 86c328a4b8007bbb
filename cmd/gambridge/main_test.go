package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

const right = testserver.Password

// TestMain puts this test binary on PATH as gambridge.
func TestMain(m *testing.M) {
	// The race detector otherwise waits a second at each exit.
	_ = os.Setenv("GORACE", "atexit_sleep_ms=0 halt_on_error=1")
	testscript.Main(testserver.Main{M: m}, map[string]func(){"gambridge": main})
}

func TestScripts(t *testing.T) {
	users := testserver.ReadFile(t, exampleUsers(t, testserver.SQLite(t)).DSN)
	testscript.Run(t,
		testscript.Params{Dir: "testdata/script", RequireExplicitExec: true, Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", os.Getenv("GORACE"))
			return os.WriteFile(filepath.Join(env.WorkDir, "users.db"), []byte(users), 0o600)
		}})
}
