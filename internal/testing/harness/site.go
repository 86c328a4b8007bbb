//go:build unix

// Package harness starts a gambridge for a test, and talks to it as GAM, an application or a browser would.
//
// There are three ways to start a [Site]:
//
//   - [Serve] runs a configuration file inside the test's process. Use it unless you need one of the others.
//     For two instances or for a clock that the test moves, call [New], set the fields, and call [Site.Serve].
//   - [ServeProcess] runs a configuration file in a real process, for a test of signals, kill -9 or limits.
//   - [Embed] builds the provider from Go values, as a program does that uses the public packages.
//
// A site stops when its test ends. The test then fails if the site's log holds a password or another secret.
package harness

import (
	"net/http"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// Site is a running gambridge.
type Site struct {
	T testing.TB
	// URL is the base of every route, and Address is its host and port.
	URL, Address string
	// Dir holds gambridge.yaml. Relative paths in that file start here.
	Dir string
	// Web carries the SOAP logins.
	Web *http.Client
	// Clients holds the applications that do not use [SecretOf] and [CallbackOf], by client id.
	Clients map[string]Client

	// Instances is 1 unless a test changes it before Serve. Several instances share the file, and so the database.
	// They take turns to answer, so a test also shows that no step depends on one instance's memory.
	Instances int
	// Clock is the time of the repository and the provider. With nil they use the real time. Embed always sets it.
	Clock *testserver.Clock

	// Process is set only by ServeProcess.
	Process *testserver.Process

	// DB, Repository and Providers are set only by Embed.
	DB         testserver.Database
	Repository *gamclient.Repository
	Providers  [2]*idp.Provider

	log *testserver.Log
	// neverLogged holds regular expressions.
	neverLogged []string
	instances   []*instance
	// front passes requests on to the instances, if there are several.
	front *http.Server
}

// New returns a site that has an address and a folder, but does not run yet.
func New(t testing.TB) *Site {
	t.Helper()
	s := newSite(t)
	t.Cleanup(func() {
		s.stopInstances()
		s.checkLog()
	})
	return s
}

func newSite(t testing.TB) *Site {
	t.Helper()
	address := testserver.FreeAddress(t)
	transport := &http.Transport{MaxIdleConnsPerHost: 64}
	t.Cleanup(transport.CloseIdleConnections)
	return &Site{
		T: t, URL: "http://" + address, Address: address, Dir: t.TempDir(), Instances: 1,
		Web: &http.Client{Transport: transport}, Clients: map[string]Client{}, log: &testserver.Log{},
		neverLogged: []string{testserver.Password, "ana-demo", "s3cret", testserver.RecordedKey, "DATA RACE", "panic"},
	}
}

// Log returns all that the site has logged so far.
func (s *Site) Log() string {
	if s.Process != nil {
		return s.Process.Log(s.T)
	}
	return s.log.String()
}

// EndOfLog returns the last lines of the log, for the message of a test that fails.
func (s *Site) EndOfLog() string {
	log := s.Log()
	return log[max(0, len(log)-800):]
}

// NeverLogs makes the test fail if the log holds this secret when the test ends.
func (s *Site) NeverLogs(secret string) {
	s.neverLogged = append(s.neverLogged, regexp.QuoteMeta(secret))
}

func (s *Site) checkLog() {
	log := s.Log()
	for _, pattern := range s.neverLogged {
		if at := regexp.MustCompile(pattern).FindStringIndex(log); at != nil {
			s.T.Errorf("%s is in the log:\n%.3000s", log[at[0]:at[1]], log[max(0, at[0]-200):])
		}
	}
}

// inTurns gives each request to the next handler.
func inTurns(handlers []http.Handler) http.Handler {
	var turn atomic.Int64
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		handlers[int(turn.Add(1))%len(handlers)].ServeHTTP(w, r)
	})
}
