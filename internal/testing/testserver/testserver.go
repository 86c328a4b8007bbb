//go:build unix

// Package testserver starts real, private servers on loopback for tests and benchmarks.
//
// With go test -short, a test is skipped as soon as it asks for a server or for an installed program.
// So give each kind of database its own subtest: the one for SQLite then still runs.
package testserver

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// Password is every test user's, unless a test gives another.
const Password = "Right-pass1"

// patience only ends a test that would hang. No test passes or fails by its speed.
const patience = 90 * time.Second

var (
	mu      sync.Mutex
	atExit  []func()
	skipped = map[string]bool{}
)

// Main wraps a package's tests, so that the servers that they share are stopped afterwards.
type Main struct{ *testing.M }

// Run runs the tests.
func (m Main) Run() int {
	defer func() {
		for _, stop := range atExit {
			stop()
		}
	}()
	return m.M.Run()
}

// skipIfShort keeps go test -short from using anything that must be installed.
func skipIfShort(t testing.TB, needed string) {
	t.Helper()
	if testing.Short() {
		t.Skipf("it needs %s, which -short leaves out", needed)
	}
}

// Skip skips a test for want of something, or fails it under make test, where nothing may be missing.
func Skip(t testing.TB, missing string) {
	t.Helper()
	skipIfShort(t, missing)
	if os.Getenv("GAMBRIDGE_TEST_ALL") != "" {
		t.Fatalf("this test needs %s", missing)
	}
	mu.Lock()
	defer mu.Unlock()
	// go test hides the output of a package that passes.
	if terminal, err := os.OpenFile("/dev/tty", os.O_WRONLY, 0); err == nil {
		if !skipped[t.Name()] {
			fmt.Fprintf(terminal, "skipped %s: it needs %s; make test sets that up\n", t.Name(), missing)
		}
		skipped[t.Name()] = true
		_ = terminal.Close()
	}
	t.Skipf("it needs %s; make test sets that up", missing)
}

// Need returns the path of an installed program. It skips the test if the program is missing, and with -short.
func Need(t testing.TB, program string) string {
	t.Helper()
	skipIfShort(t, program)
	if path, err := exec.LookPath(program); err == nil {
		return path
	}
	for _, pattern := range []string{"/usr/sbin/" + program, "/usr/lib/postgresql/*/bin/" + program} {
		if found, _ := filepath.Glob(pattern); len(found) > 0 {
			return found[len(found)-1]
		}
	}
	Skip(t, program)
	return ""
}

// NeedPython returns Debian's own Python, which has the modules that apt installs.
func NeedPython(t testing.TB, modules string) string {
	t.Helper()
	python := Need(t, "/usr/bin/python3")
	if !Succeeds(t, python, "-c", "import "+modules) {
		Skip(t, "the Python modules "+modules)
	}
	return python
}

// NeedPHP returns a PHP that has this extension.
func NeedPHP(t testing.TB, extension string) string {
	t.Helper()
	php := Need(t, "php")
	if !Succeeds(t, php, "--ri", extension) {
		Skip(t, "PHP's extension "+extension)
	}
	return php
}

// Run runs a program to its end and returns its stdout.
func Run(t testing.TB, stdin, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	command := exec.CommandContext(t.Context(), Need(t, program), args...)
	command.Stdin, command.Stderr = strings.NewReader(stdin), &stderr
	output, err := command.Output()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s%s", program, args, err, output, &stderr)
	}
	return string(output)
}

// Check stops the test at an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WriteFile writes a file and returns its path.
func WriteFile(t testing.TB, dir, name, text string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// ReadFile returns a file's text.
func ReadFile(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	Check(t, err)
	return string(text)
}

// Eventually waits until try returns nil.
func Eventually(t testing.TB, try func() error) {
	t.Helper()
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		err := try()
		if err == nil {
			return
		}
		if time.Since(start) > patience {
			t.Fatalf("gave up waiting: %v", err)
		}
	}
}

// Listen listens on a free loopback port until the test ends.
func Listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	Check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

// FreeAddress returns a loopback address that nothing listens on. Its port is below those that the
// kernel hands to clients, so no connection takes it while a server restarts.
func FreeAddress(t testing.TB) string {
	t.Helper()
	mu.Lock()
	defer mu.Unlock()
	for range 1000 {
		// Packages are tested in parallel, so each process counts up from a place of its own.
		lastPort++
		address := fmt.Sprintf("127.0.0.1:%d", 11_000+(os.Getpid()%100*200+lastPort)%20_000)
		if listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", address); err == nil {
			Check(t, listener.Close())
			return address
		}
	}
	t.Fatal("no port is free")
	return ""
}

var lastPort int

// shared starts a server once for a package. Its TestMain must use [Main].
type shared[Server any] struct {
	sync.Mutex
	server *Server
}

func (s *shared[Server]) get(t testing.TB, start func(testing.TB) *Server) *Server {
	t.Helper()
	s.Lock()
	defer s.Unlock()
	if s.server == nil {
		s.server = start(outliving{t})
	}
	return s.server
}

// outliving puts off a test's clean-up until all of the package's tests are done.
type outliving struct{ testing.TB }

func (outliving) Cleanup(stop func()) {
	mu.Lock()
	defer mu.Unlock()
	atExit = append([]func(){stop}, atExit...)
}

// tempDir is short enough for a Unix socket, and can be entered by a server that drops root.
func tempDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "gambridge-test-")
	Check(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Succeeds runs a program and reports whether it exited with 0.
func Succeeds(t testing.TB, program string, args ...string) bool {
	return exec.CommandContext(context.WithoutCancel(t.Context()), program, args...).Run() == nil
}
