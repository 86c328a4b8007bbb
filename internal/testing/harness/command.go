//go:build unix

package harness

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// Program returns the path of gambridge. Only the tests in cmd/gambridge can call it: their TestMain puts the
// test binary on PATH under that name, so nothing is built a second time.
func Program(t testing.TB) string {
	t.Helper()
	path, err := exec.LookPath("gambridge")
	testserver.Check(t, err)
	return path
}

// Run runs a gambridge command in dir, and returns its output. It checks the exit code, that the output holds
// these texts, and that the output does not hold the test users' password.
func Run(t testing.TB, dir, stdin string, args []string, exitCode int, holds ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), Program(t), args...)
	command.Dir, command.Stdin = dir, strings.NewReader(stdin)
	written, _ := command.CombinedOutput()
	output := string(written)
	if got := command.ProcessState.ExitCode(); got != exitCode || strings.Contains(output, testserver.Password) {
		t.Fatalf("%q: exit code %d, want %d and no password:\n%s", args, got, exitCode, output)
	}
	ExpectText(t, output, holds...)
	return output
}

// User runs gambridge user beside the server, with arguments such as "block ana". The command must succeed.
func (s *Site) User(arguments string, holds ...string) string {
	s.T.Helper()
	return Run(s.T, s.Dir, "", strings.Fields("user "+arguments), 0, holds...)
}
