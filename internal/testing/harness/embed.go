//go:build unix

package harness

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/idp"
	"github.com/gambridge/gambridge/internal/testing/testserver"
)

// anyToken matches text that is long enough to be a token, a code or a cookie.
const anyToken = `[\w-]{40}`

// Embed builds two providers on one database, which take turns to answer. Their URL ends in /sso.
// The configurations that configure gets already have the database, the URL, a secret, the clock and the log.
//
// Such a site has no file, so it cannot be reloaded, stopped or reached by commands.
func Embed(t testing.TB, db testserver.Database, configure func(*gamclient.Config, *idp.Config)) *Site {
	t.Helper()
	s := New(t)
	server := httptest.NewUnstartedServer(nil)
	s.Address = server.Listener.Addr().String()
	s.URL = "http://" + s.Address + "/sso"
	s.DB, s.Clock, s.Instances = db, &testserver.Clock{}, len(s.Providers)
	s.neverLogged = append(s.neverLogged, anyToken)

	logger := slog.New(slog.NewTextHandler(s.log, nil))
	repository := gamclient.Config{
		Database: gamclient.Database{Driver: gamclient.Driver(db.Driver), DSN: db.DSN},
		Now:      s.Clock.Now, Logger: logger,
	}
	provider := idp.Config{URL: s.URL, Secret: strings.Repeat("s", 32), Now: s.Clock.Now, Logger: logger}
	configure(&repository, &provider)

	var handlers []http.Handler
	for i := range s.Providers {
		opened, err := gamclient.Open(t.Context(), repository)
		testserver.Check(t, err)
		t.Cleanup(func() { _ = opened.Close() })
		s.Repository = opened
		s.Providers[i], err = idp.New(opened, provider)
		testserver.Check(t, err)
		handlers = append(handlers, s.Providers[i])
	}
	server.Config.Handler = inTurns(handlers)
	server.Start()
	t.Cleanup(server.Close)
	return s
}
