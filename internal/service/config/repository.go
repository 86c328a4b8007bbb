package config

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/base/loopback"
	"github.com/gambridge/gambridge/soap"
)

const defaultCallTimeout = 20 * time.Second

// ErrNoRepository is for a command that needs the section repository.
var ErrNoRepository = errors.New(
	"the configuration has no repository; add, for example, repository: {database: {driver: sqlite, dsn: gam.db}}")

// Repository is the consumer side. A type that is in Chains still needs that chain as its Authenticator.
type Repository struct {
	gamclient.Config
	Chains   map[string]Chain
	Services []Service
}

// Service is the server or the program that an authentication type calls.
type Service struct {
	Type, URL, Program string
	Client             *http.Client
}

func (c *Config) readRepository(s *section, secret string) {
	if !s.has("database") {
		s.failAt("database", "it is missing; add, for example, database: {driver: sqlite, dsn: gam.db}")
	}
	database := s.child("database")
	r := &Repository{Chains: map[string]Chain{}, Config: gamclient.Config{
		Database: gamclient.Database{
			Driver: choice(database, "driver", gamclient.SQLite, gamclient.PostgreSQL), DSN: database.secret("dsn"),
		},
		DefaultAuthenticationType: s.text("default_authentication_type"), DefaultRole: s.text("default_role"),
		Identification:  choice(s, "identification", gamclient.ByNameOrEmail, gamclient.ByName, gamclient.ByEmail),
		SessionLifetime: s.duration("session_lifetime"), AnonymousUsers: s.flag("anonymous_users"),
		LockAfter: s.number("lock_after", 0, 1, 10_000), LockFor: s.duration("lock_for"),
		RecheckAfter: s.duration("recheck_after"), ReauthenticateAfter: s.duration("reauthenticate_after"),
		SecondFactor: s.secondFactor(), SecondFactorRoles: s.list("second_factor_roles"), Secret: secret,
	}}
	if len(database.failed) > 0 {
		s.failed = append(s.failed, "database")
	} else if r.Database.Driver != gamclient.PostgreSQL {
		if strings.Contains(r.Database.DSN, "://") || strings.HasPrefix(r.Database.DSN, "file:") {
			database.failAt("dsn", "for SQLite it is a plain path; for PostgreSQL add driver: postgres")
			s.failed = append(s.failed, "database")
		}
		r.Database.DSN = s.resolveSQLite(r.Database.DSN)
		s.noteFile(r.Database.DSN, Written)
	}
	for _, role := range s.children("roles") {
		r.Roles = append(r.Roles, gamclient.Role{Name: role.text("name"), ExternalID: role.text("external_id")})
	}
	for _, t := range s.children("authentication_types") {
		r.AuthenticationTypes = append(r.AuthenticationTypes, c.readAuthenticationType(t, r))
	}
	s.report(r.Validate())
	c.Repository = r
	for _, t := range r.AuthenticationTypes {
		if isOpenToAnybody(t) {
			c.warn("anybody can make an account at the provider of the type %s, and so sign in here; "+
				"unless that is meant, add require, such as require: {hd: [corp.example]} for Google", t.Name)
		}
		if r.ReauthenticateAfter == 0 && !c.canBeAskedAgain(t.Name) {
			c.warn("the type %s cannot be asked again, so someone who is disabled there can go on refreshing tokens; "+
				"set reauthenticate_after in repository, such as 24h", t.Name)
		}
	}
}

func (c *Config) canBeAskedAgain(authenticationType string) bool {
	chain, isChain := c.Repository.Chains[authenticationType]
	return isChain && !slices.ContainsFunc(chain.Backends, func(name string) bool {
		backend, _ := c.Backend(name)
		return backend.LDAP != nil && backend.LDAP.BindDN == "" && !backend.LDAP.AnonymousSearch
	})
}

func (c *Config) readAuthenticationType(s *section, r *Repository) gamclient.AuthenticationType {
	t := gamclient.AuthenticationType{
		Name: s.text("name"), Title: s.text("title"), Impersonate: s.text("impersonate"),
		Function:    choice(s, "function", gamclient.OnlyAuthentication, gamclient.AuthenticationAndRoles),
		MatchIDOnly: choice(s, "match", "any", "id_only") == "id_only", SecondFactor: s.secondFactor(),
	}
	switch kind := requiredChoice(s, "type", "backends", "web_service",
		"custom", "gam_remote", "gam_remote_rest", "oauth2", "oidc", "saml2"); kind {
	case "backends":
		r.Chains[t.Name], t.Authenticator = c.readChain(s), &backends.Chain{}
	case "web_service", "custom":
		t.Authenticator = r.readService(s, t.Name, kind == "custom")
	case "gam_remote":
		t.Kind, t.RedirectProvider = gamclient.KindGAMRemote, r.readGAMRemote(s, t)
		t.ForwardSignOut = s.flag("sign_out")
	case "gam_remote_rest":
		t.Kind, t.PasswordProvider = gamclient.KindGAMRemote, r.readGAMRemote(s, t)
	case "oauth2":
		t.Kind = cmp.Or(choice(s, "preset", gamclient.KindGoogle, gamclient.KindFacebook, gamclient.KindTwitter),
			gamclient.KindOAuth2)
		t.RedirectProvider = r.readOAuth2(s, t)
	case "oidc":
		t.Kind, t.VisitProvider, t.ForwardSignOut = gamclient.KindOAuth2, readOIDC(s, t), s.flag("sign_out")
	case "saml2":
		t.Kind = gamclient.KindSAML2
		t.VisitProvider, t.ForwardSignOut = readSAML(s, t), s.flag("sign_out")
	default:
		t.Authenticator = &backends.Chain{} // Lets the rest be checked.
		s.skipRest()
	}
	return t
}

func (r *Repository) readService(s *section, name string, isCustom bool) contract.Authenticator {
	version, key := choice(s, "version", contract.Version2, contract.Version1), s.encryptionKey("encryption_key")
	var service contract.Authenticator
	if isCustom && s.has("command") {
		command := s.list("command")
		if len(command) == 0 {
			s.failAt("command", "it is a list: the program, then its arguments")
			command = []string{""}
		} else if strings.ContainsAny(command[0], `/\`) {
			command[0] = s.resolve(command[0])
			s.noteFile(command[0], Read)
		}
		r.Services = append(r.Services, Service{Type: name, Program: command[0]})
		service = &custom.Program{Command: command, Dir: s.dir, Version: version, Timeout: s.duration("timeout")}
	} else if address := s.address("url", ""); isCustom {
		service = &custom.Client{URL: address, Version: version, HTTPClient: r.httpClient(s, name, address)}
	} else {
		service = &soap.Client{URL: address, Version: version, HTTPClient: r.httpClient(s, name, address)}
	}
	if key != nil {
		return contract.Encrypting(service, key)
	}
	return service
}

func (s *section) clientSecret() string {
	const key = "client_secret"
	value := s.secret(key)
	if value == "" {
		s.failAt(key, "it is missing; add it, or %s_env or %s_file", key, key)
	}
	return value
}

func (s *section) secondFactor() gamclient.SecondFactor {
	return choice(s, "second_factor", gamclient.SecondFactorOff,
		gamclient.SecondFactorOptional, gamclient.SecondFactorRequired)
}

func (s *section) scopes() gamclient.Scopes {
	return gamclient.ParseScopes(strings.Join(s.list("scopes"), " "))
}

// address reads the URL of a server that will be sent secrets.
func (s *section) address(key, fallback string) string {
	address, allowPlaintext := cmp.Or(s.text(key), fallback), s.flag("allow_plaintext")
	switch parsed, err := url.Parse(address); {
	case err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "":
		s.failAt(key, "it needs an address that starts with https://")
	case parsed.Scheme == "http" && !allowPlaintext && !loopback.Is(parsed.Hostname()):
		s.failAt(key, "it would carry credentials in the clear; use https://, or set allow_plaintext: true")
	}
	return address
}

func (r *Repository) httpClient(s *section, name, address string) *http.Client {
	client := s.httpClient()
	r.Services = append(r.Services, Service{Type: name, URL: address, Client: client})
	return client
}

func (s *section) httpClient() *http.Client {
	trust, _ := s.clientTLS()
	return s.httpClientWith(trust)
}

func (s *section) httpClientWith(trust *tls.Config) *http.Client {
	return &http.Client{Timeout: cmp.Or(s.duration("timeout"), defaultCallTimeout), Transport: &http.Transport{
		Proxy: http.ProxyFromEnvironment, TLSClientConfig: trust,
		// A POST is not repeated, so idle connections are dropped before a server's usual 5 s would close them under one.
		MaxIdleConnsPerHost: 16, IdleConnTimeout: 4 * time.Second,
	}}
}
