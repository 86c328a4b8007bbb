//go:build unix

package harness

import (
	"io"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// Serve runs a configuration inside the test's process. [Site.Configure] says what is changed in the text.
func Serve(t testing.TB, yaml string) *Site {
	t.Helper()
	s := New(t)
	s.Serve(yaml)
	return s
}

// ServeProcess runs gambridge serve as a real process. The program is the one that [Program] finds.
// A test may give its own command instead, such as prlimit with a path to gambridge.
func ServeProcess(t testing.TB, yaml string, command ...string) *Site {
	t.Helper()
	if len(command) == 0 {
		command = []string{Program(t)}
	}
	s := newSite(t)
	s.Process = testserver.NewProcess(t, s.Address, append(command, "serve", "--config", s.configFile())...)
	t.Cleanup(s.checkLog)
	s.Serve(yaml)
	return s
}

// Serve writes the configuration and starts the site.
func (s *Site) Serve(yaml string) {
	s.T.Helper()
	s.Configure(yaml)
	s.Start()
}

var listenLine = regexp.MustCompile(`(?m)^listen: .*$`)

// Configure writes gambridge.yaml, without telling a running server.
// It sets listen to the site's address, and replaces $URL with the site's URL.
func (s *Site) Configure(yaml string) {
	s.T.Helper()
	yaml = listenLine.ReplaceAllString(yaml, "")
	yaml = strings.ReplaceAll(yaml, "$URL", s.URL)
	testserver.WriteFile(s.T, s.Dir, "gambridge.yaml", "listen: "+s.Address+"\n"+yaml)
}

func (s *Site) configFile() string { return filepath.Join(s.Dir, "gambridge.yaml") }

// Start returns once the site answers. It also starts a site again after Stop or after a kill.
func (s *Site) Start() {
	s.T.Helper()
	s.Web.CloseIdleConnections()
	if s.Process != nil {
		s.Process.Start(s.T)
		return
	}
	s.startInstances()
}

// Stop returns once the site has stopped. A process gets SIGTERM, and must exit with 0.
func (s *Site) Stop() {
	s.T.Helper()
	if s.Process != nil {
		s.Process.Signal(syscall.SIGTERM)
		ExpectEqual(s.T, "the exit code", s.Process.Wait(), 0)
		return
	}
	s.stopInstances()
}

const (
	reloaded     = "configuration reloaded"
	reloadFailed = "the old configuration stays"
)

// Reload gives the running site a new configuration, and returns once that is in use.
func (s *Site) Reload(yaml string) {
	s.T.Helper()
	s.reload(yaml, reloaded, reloadFailed)
}

// ReloadFails gives the running site a configuration that the site must refuse.
func (s *Site) ReloadFails(yaml string) {
	s.T.Helper()
	s.reload(yaml, reloadFailed, reloaded)
}

// reload waits until each instance has logged the outcome.
func (s *Site) reload(yaml, wanted, unwanted string) {
	s.T.Helper()
	before := len(s.Log())
	s.Configure(yaml)
	if s.Process != nil {
		s.Process.Signal(syscall.SIGHUP)
	}
	for _, running := range s.instances {
		running.reload <- syscall.SIGHUP
	}
	Until(s.T, wanted, func() bool {
		logged := s.Log()[before:]
		if strings.Contains(logged, unwanted) {
			s.T.Fatalf("want %q, but the log says:\n%s", wanted, logged)
		}
		return strings.Count(logged, wanted) >= s.Instances
	})
}

// Config reads the site's file, and puts the site's clock into the result.
func (s *Site) Config() (*config.Config, error) {
	c, err := config.Load(s.configFile())
	if err != nil || s.Clock == nil {
		return c, err
	}
	if c.Repository != nil {
		c.Repository.Now = s.Clock.Now
	}
	if c.IDP != nil {
		c.IDP.Now = s.Clock.Now
	}
	return c, nil
}

// OpenRepository opens the configured repository beside the server, as an administrator's command does.
func (s *Site) OpenRepository() *gamclient.Repository {
	s.T.Helper()
	c, err := s.Config()
	testserver.Check(s.T, err)
	opened, err := app.New(c, app.NewShared(c), io.Discard)
	testserver.Check(s.T, err)
	s.T.Cleanup(func() { _ = opened.Close() })
	testserver.Check(s.T, opened.OpenRepository(s.T.Context()))
	return opened.Repository
}
