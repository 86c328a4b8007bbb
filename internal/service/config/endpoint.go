package config

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/loopback"
	"github.com/gambridge/gambridge/internal/base/suggest"
	"github.com/gambridge/gambridge/wsdl"
)

// Endpoint is the URL of one GAM repository.
type Endpoint struct {
	Path string
	// Name stands for the endpoint in logs and metrics, since its path may be a secret.
	Name             string
	Key, PreviousKey *contract.Key
	ItemNames        wsdl.ItemNames
	AllowFrom        Networks
	Chain
	Messages map[contract.Status]string
}

// Chain is the backends to ask, in order.
type Chain struct {
	Backends         []string
	HideUnknownUsers bool
}

// ShortPath cuts a path that is long enough to be a secret.
func ShortPath(full string) string {
	if len(full) <= 16 {
		return full
	}
	return strings.ToValidUTF8(full[:8], "") + "..."
}

func (c *Config) readEndpoint(s *section) {
	given := s.required("path")
	e := Endpoint{
		Path: path.Clean(given), Name: s.text("name"), Chain: c.readChain(s),
		Key: s.encryptionKey("encryption_key"), PreviousKey: s.encryptionKey("previous_encryption_key"),
		ItemNames: cmp.Or(choice(s, "item_names", wsdl.GAM16, wsdl.GAM15), wsdl.GAM16),
		AllowFrom: s.networks("allow_from"), Messages: readMessages(s, s.language(c.Language)),
	}
	switch {
	case !strings.HasPrefix(given, "/") || strings.ContainsAny(given, "?#% "):
		s.failAt("path", "it starts with / and has no ?, #, %% or space, such as /gam")
	case isServersOwn(e.Path):
		s.failAt("path", "%s is taken by the server itself; choose another", e.Path)
	case slices.ContainsFunc(c.Endpoints, func(other Endpoint) bool { return other.Path == e.Path }):
		s.failAt("path", "another endpoint has the same; give each its own")
	}
	e.Name = cmp.Or(e.Name, ShortPath(e.Path))
	if slices.ContainsFunc(c.Endpoints, func(other Endpoint) bool { return other.Name == e.Name }) {
		e.Name += fmt.Sprintf("#%d", len(c.Endpoints)+1)
	}
	if s.has("allow_from") && len(e.AllowFrom) == 0 {
		s.failAt("allow_from", "it is empty; name a network or remove the line")
	}
	if e.PreviousKey != nil && e.Key == nil && !slices.Contains(s.failed, "encryption_key") {
		s.failAt("previous_encryption_key", "it needs encryption_key, the new one")
	}
	if e.Key == nil && len(e.AllowFrom) == 0 && !loopback.Is(c.Listen) {
		c.warn("endpoint %s has neither encryption_key nor allow_from, so anyone who knows its address can try passwords",
			e.Name)
	}
	c.Endpoints = append(c.Endpoints, e)
}

func isServersOwn(path string) bool {
	return path == "/healthz" || path == "/readyz" || strings.Contains(path+"/", "/oauth/gam/")
}

// Endpoint finds one by path or name. With no name it is the first, or else all backends in order.
func (c *Config) Endpoint(name string) (Endpoint, error) {
	var names []string
	for _, e := range c.Endpoints {
		if name == "" || name == e.Path || name == e.Name {
			return e, nil
		}
		names = append(names, e.Name)
	}
	if name != "" || len(c.Backends) == 0 {
		return Endpoint{}, fmt.Errorf("there is no endpoint %q; %s", name, suggest.Fix(name, names))
	}
	return Endpoint{
		Name: "(all backends)", Chain: Chain{Backends: c.backendNames()}, Messages: messagesIn(c.Language),
	}, nil
}

func (c *Config) readChain(s *section) Chain {
	chain := Chain{Backends: s.list("backends"), HideUnknownUsers: s.flag("hide_unknown_users")}
	var links []backends.Link
	for i, name := range chain.Backends {
		backend, known := c.Backend(name)
		if !known {
			s.failAt("backends", "there is no backend %.60q; %s", name, suggest.Fix(name, c.backendNames()))
		} else if slices.Contains(chain.Backends[:i], name) {
			s.failAt("backends", "%s is named twice", name)
		}
		links = append(links, backend.Link)
	}
	if _, err := backends.NewChain(links...); err != nil {
		s.failAt("backends", "%v", err)
	}
	return chain
}

func messagesIn(language contract.Language) map[contract.Status]string {
	messages := map[contract.Status]string{}
	for status := contract.StatusUnavailable; status <= contract.StatusMisconfigured; status++ {
		messages[status] = status.Message(language)
	}
	return messages
}

// readMessages takes a status by its name or by its number.
func readMessages(endpoint *section, language contract.Language) map[contract.Status]string {
	s, messages := endpoint.child("messages"), messagesIn(language)
	for status := contract.StatusUnavailable; status <= contract.StatusMisconfigured; status++ {
		messages[status] = cmp.Or(s.text(status.String()), s.text(strconv.Itoa(int(status))), messages[status])
	}
	return messages
}
