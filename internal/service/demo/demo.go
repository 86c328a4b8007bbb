// Package demo runs the bridge and the provider on made-up users, with two sample applications.
package demo

import (
	"context"
	"crypto/rand"
	"database/sql"
	_ "embed"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"text/template"

	"github.com/gambridge/gambridge/internal/base/loopback"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/server"
)

var (
	//go:embed users.sql
	usersSQL string
	//go:embed config.yaml
	configText string
)

const welcome = `The demo is running. Its user is ana, with the password ana-demo. Ctrl-C stops it.

Log in as GAM would:

  curl -s %[1]s/gam -d '{"Login":"ana","Password":"ana-demo"}'

or in PowerShell:

  Invoke-RestMethod %[1]s/gam -Method Post -Body '{"Login":"ana","Password":"ana-demo"}'

SOAP is at the same address:   %[1]s/gam?wsdl
Single sign-on, in a browser:  %[1]s/shop/
Add a second factor:           %[1]s/oauth/gam/account

`

// Run serves until ctx ends. Everything is kept in a temporary folder, which it removes.
func Run(ctx context.Context, listen string, out, log io.Writer) error {
	if !loopback.Is(listen) {
		return fmt.Errorf("the demo's passwords are public, so it listens only on loopback; "+
			"give a host and a port such as %s", config.DefaultListen)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", listen)
	if err != nil {
		return fmt.Errorf("%w; try another address, as in --listen 127.0.0.1:8081", err)
	}
	defer listener.Close()
	dir, err := os.MkdirTemp("", "gambridge-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := createUsers(ctx, filepath.Join(dir, "users.db")); err != nil {
		return err
	}
	address := listener.Addr().String()
	base, routes := "http://"+address, http.NewServeMux()
	samples := []*sample{newSample(base, "shop", "Shop", "crm", routes), newSample(base, "crm", "CRM", "shop", routes)}
	routes.Handle("GET /{$}", http.RedirectHandler("/shop/", http.StatusFound))
	var text strings.Builder
	if err := template.Must(template.New("").Parse(configText)).Execute(&text, struct {
		Address, URL, Secret string
		Samples              []*sample
	}{address, base, rand.Text() + rand.Text(), samples}); err != nil {
		return err
	}
	settings, err := config.Parse(text.String(), dir)
	if err != nil {
		return err
	}
	return server.Run(ctx, server.Options{Config: settings, Listener: listener, Extra: routes, Log: log, Started: func() {
		fmt.Fprintf(out, welcome, base)
	}})
}

func createUsers(ctx context.Context, path string) error {
	db, err := sql.Open("sqlite3", path)
	if err != nil {
		return err
	}
	defer db.Close()
	_, err = db.ExecContext(ctx, usersSQL)
	return err
}
