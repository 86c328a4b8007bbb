package main

import (
	"context"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/testing/testserver"
	"github.com/gambridge/gambridge/soap"
)

const right = testserver.Password

// TestMain puts this test binary on PATH as gambridge.
func TestMain(m *testing.M) {
	// The race detector otherwise waits a second at each exit.
	_ = os.Setenv("GORACE", "atexit_sleep_ms=0 halt_on_error=1")
	testscript.Main(testserver.Main{M: m}, map[string]func(){"gambridge": main})
}

// exampleUsers fills a database with the examples' tables, whose user is ana with the password ana-demo.
func exampleUsers(t *testing.T, db testserver.Database) testserver.Database {
	t.Helper()
	for statement := range strings.SplitSeq(strings.TrimSuffix(example(t, "users.sql"), ";\n"), ";\n") {
		db.Exec(t, statement)
	}
	return db
}

func example(t *testing.T, name string) string {
	t.Helper()
	return testserver.ReadFile(t, filepath.Join(testserver.Root(), "examples", name))
}

func TestScripts(t *testing.T) {
	users := testserver.ReadFile(t, exampleUsers(t, testserver.SQLite(t)).DSN)
	testscript.Run(t,
		testscript.Params{Dir: "testdata/script", RequireExplicitExec: true, Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", os.Getenv("GORACE"))
			return os.WriteFile(filepath.Join(env.WorkDir, "users.db"), []byte(users), 0o600)
		}})
}

// run runs a command in dir, checks its exit code and that its output holds these texts, and returns the output.
func run(t *testing.T, dir, stdin string, args []string, exitCode int, holds ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), "gambridge", args...)
	command.Dir, command.Stdin = dir, strings.NewReader(stdin)
	output, _ := command.CombinedOutput()
	if got := command.ProcessState.ExitCode(); got != exitCode || strings.Contains(string(output), right) {
		t.Fatalf("%q: exit code %d, want %d and no password:\n%s", args, got, exitCode, output)
	}
	expectText(t, string(output), holds...)
	return string(output)
}

func expectText(t *testing.T, got string, holds ...string) {
	t.Helper()
	for _, want := range holds {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in:\n%.3000s", want, got)
		}
	}
}

// service is a running gambridge serve.
type service struct {
	*testserver.Process
	t        *testing.T
	dir, url string
	web      *http.Client
}

// serve starts a server on a configuration that has no listen line. wrapper is a command to start it through.
func serve(t *testing.T, config string, wrapper ...string) *service {
	t.Helper()
	if len(wrapper) == 0 {
		wrapper = []string{testserver.Need(t, "gambridge")}
	}
	address, transport := testserver.FreeAddress(t), &http.Transport{MaxIdleConnsPerHost: 64}
	s := &service{t: t, dir: t.TempDir(), url: "http://" + address, web: &http.Client{Transport: transport}}
	s.Process = testserver.NewProcess(t, address,
		append(wrapper, "serve", "--config", filepath.Join(s.dir, "gambridge.yaml"))...)
	s.configure(config)
	s.Start(t)
	t.Cleanup(func() {
		transport.CloseIdleConnections()
		for _, forbidden := range []string{right, "ana-demo", testserver.RecordedKey, "DATA RACE", "panic"} {
			if log := s.Log(t); strings.Contains(log, forbidden) {
				t.Errorf("%s is in the log:\n%.3000s", forbidden, log[max(0, strings.Index(log, forbidden)-200):])
			}
		}
	})
	return s
}

func (s *service) configure(config string) {
	testserver.WriteFile(s.t, s.dir, "gambridge.yaml", "listen: "+s.Address+"\n"+config)
}

// reload waits for the log to tell the outcome.
func (s *service) reload(config, outcome string) {
	s.t.Helper()
	before := strings.Count(s.Log(s.t), outcome)
	s.configure(config)
	s.Signal(syscall.SIGHUP)
	until(s.t, outcome, func() bool { return strings.Count(s.Log(s.t), outcome) > before })
}

type waitingFor string

func (w waitingFor) Error() string { return string(w) }

func until(t *testing.T, what string, holds func() bool) {
	t.Helper()
	testserver.Eventually(t, func() error {
		if holds() {
			return nil
		}
		return waitingFor(what)
	})
}

func (s *service) client(path string) contract.Authenticator {
	return &soap.Client{URL: s.url + path, HTTPClient: s.web}
}

func expectLogin(
	t *testing.T, client contract.Authenticator, name, password string, want contract.Status,
) contract.Result {
	t.Helper()
	result, err := client.Authenticate(context.WithoutCancel(t.Context()), contract.Login{Name: name, Password: password})
	if err != nil || result.Status != want {
		t.Errorf("login of %s: got %v, %v; want %v", name, result.Status, err, want)
	}
	return result
}

// sqlBackend is the examples' table as the backend users.
func sqlBackend(db testserver.Database) string {
	return "backends:\n  users:\n    type: sql\n    driver: " + db.Driver +
		"\n    dsn: '" + db.DSN + "'\n    password: {format: sha256, salt_order: salt_first}\n" +
		"    user_query: SELECT id AS code, login AS name, old_digest AS password_hash, " +
		"salt FROM users WHERE login = :login\n"
}

// ldapBackend is one or more OpenLDAP servers as the backend users.
func ldapBackend(servers ...*testserver.Directory) string {
	var urls []string
	for _, d := range servers {
		urls = append(urls, d.URL)
	}
	return "backends:\n  users:\n    type: ldap\n    preset: openldap\n    urls: [" + strings.Join(urls,
		", ") + "]\n    ca_file: " + servers[0].CertFile +
		"\n    bind_dn: " + testserver.OpenLDAPService + "\n    bind_password: " + right +
		"\n    base_dn: ou=people," + servers[0].BaseDN + "\n"
}

const plainEndpoint = "endpoints: [{path: /gam, backends: [users]}]\n"
