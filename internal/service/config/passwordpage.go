package config

import (
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/loopback"
)

// PasswordPage is where people change their own passwords.
type PasswordPage struct {
	URL, Path string
	// Backends are directories, in the order in which a name is looked for.
	Backends []string
}

func (c *Config) readPasswordPage(s *section) {
	page := &PasswordPage{URL: s.required("url"), Backends: s.list("backends")}
	address, err := url.Parse(page.URL)
	if err != nil || address.Hostname() == "" || strings.ContainsAny(page.URL, "?#% ") {
		s.failAt("url", "it is the page's whole address, such as https://login.corp.example/password")
		return
	}
	page.Path = path.Clean("/" + address.Path)
	isTaken := slices.ContainsFunc(c.Endpoints, func(e Endpoint) bool { return e.Path == page.Path })
	switch {
	case address.Scheme != "https" && (address.Scheme != "http" || !loopback.Is(address.Hostname())):
		s.failAt("url", "passwords are changed only over TLS; use https://")
	case c.Certificate == nil && !loopback.Is(c.Listen) && len(c.TrustedProxies) == 0:
		s.failAt("url", "passwords are changed only over TLS; set tls, or name the proxy that ends TLS in trusted_proxies")
	case isTaken || isServersOwn(page.Path):
		s.failAt("url", "its path %s is taken; choose another, such as /password", page.Path)
	}
	if len(page.Backends) == 0 && c.Repository == nil {
		s.failAt("backends", "name the directories whose passwords it changes")
	}
	for i, name := range page.Backends {
		switch backend, known := c.Backend(name); {
		case !known:
			s.failAt("backends", "there is no backend %.60q", name)
		case slices.Contains(page.Backends[:i], name):
			s.failAt("backends", "%s is named twice", name)
		case backend.LDAP == nil:
			s.failAt("backends", "%s is a table, and gambridge never writes to one", name)
		case isInTheClear(backend.LDAP):
			s.failAt("backends", "%s is reached without TLS; use ldaps:// or start_tls", name)
		}
	}
	c.PasswordPage = page
	c.pointToPasswordPage()
}

func isInTheClear(directory *ldap.Config) bool {
	return !directory.StartTLS && slices.ContainsFunc(directory.URLs, func(address string) bool {
		parsed, err := url.Parse(address)
		return err != nil || !strings.EqualFold(parsed.Scheme, "ldaps") && !loopback.Is(parsed.Hostname())
	})
}

func (c *Config) pointToPasswordPage() {
	page := c.PasswordPage
	isServed := func(chain []string) bool {
		return slices.ContainsFunc(chain, func(name string) bool { return slices.Contains(page.Backends, name) })
	}
	if c.IDP != nil && c.Repository != nil {
		c.IDP.PasswordURL, c.IDP.PasswordBackends = page.URL, page.Backends
		for name, chain := range c.Repository.Chains {
			if isServed(chain.Backends) {
				c.IDP.PasswordTypes = append(c.IDP.PasswordTypes, name)
			}
		}
	}
	for _, e := range c.Endpoints {
		if isServed(e.Backends) && !strings.Contains(e.Messages[contract.StatusPasswordExpired], page.URL) {
			e.Messages[contract.StatusPasswordExpired] += " " + page.URL
		}
	}
}
