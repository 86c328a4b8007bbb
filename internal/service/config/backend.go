package config

import (
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
)

// databaseFormat is the one password format that is not a way of reading a hash.
const databaseFormat password.Format = "database"

// Backend is one source of users. Exactly one of LDAP and SQL is set, and Link has no Authenticator yet.
type Backend struct {
	backends.Link
	LDAP *ldap.Config
	SQL  *sql.Config
}

// Backend finds one by name.
func (c *Config) Backend(name string) (Backend, bool) {
	at := slices.IndexFunc(c.Backends, func(b Backend) bool { return b.Name == name })
	if at < 0 {
		return Backend{}, false
	}
	return c.Backends[at], true
}

func (c *Config) backendNames() []string {
	names := make([]string, len(c.Backends))
	for i, backend := range c.Backends {
		names[i] = backend.Name
	}
	return names
}

func (c *Config) readBackend(name string, s *section) {
	backend := Backend{Link: backends.Link{Name: name, CodePrefix: s.text("code_prefix")}}
	switch requiredChoice(s, "type", "ldap", "sql") {
	case "ldap":
		backend.LDAP = readLDAP(s)
		backend.UUIDCodes = backend.LDAP.UUIDCodes()
		if backend.LDAP.AllowLegacyTLS || backend.LDAP.AllowPlaintext {
			c.warn("backend %s allows old TLS or none, so passwords may be read on the network", name)
		}
	case "sql":
		backend.SQL = readSQL(s)
		if backend.SQL.Password.Weak() {
			c.warn("backend %s stores passwords in the weak form %s, which is quickly cracked if the table leaks",
				name, backend.SQL.Password.Format)
		}
		if backend.SQL.DatabaseChecksPassword && backend.SQL.Driver != sql.SQLite {
			c.warn("backend %s sends passwords to the database; use TLS in its dsn, "+
				"and keep parameters out of the database's log", name)
		}
	default:
		s.skipRest()
	}
	c.Backends = append(c.Backends, backend)
}

func readLDAP(s *section) *ldap.Config {
	config := &ldap.Config{
		Preset: requiredChoice(s, "preset", ldap.Presets()...),
		URLs:   s.list("urls"), StartTLS: s.flag("start_tls"),
		AllowLegacyTLS: s.flag("allow_legacy_tls"), AllowPlaintext: s.flag("allow_plaintext"),
		BindDN: s.text("bind_dn"), BindPassword: s.secret("bind_password"), UserDN: s.text("user_dn"),
		BaseDN: s.required("base_dn"), Domains: s.list("domains"), UserFilter: s.text("user_filter"),
		IDAttribute: s.text("id_attribute"), NameAttribute: s.text("name_attribute"),
		EmailAttribute:     s.text("email_attribute"),
		FirstNameAttribute: s.text("first_name_attribute"), LastNameAttribute: s.text("last_name_attribute"),
		GroupBaseDN:       s.text("group_base_dn"),
		MemberOfAttribute: s.text("member_of_attribute"), GroupFilter: s.text("group_filter"),
		DirectGroupsOnly: s.flag("direct_groups_only"), GroupCache: -1,
		GroupsFrom:      choice(s, "groups_from", ldap.GroupsFromSearch, ldap.GroupsFromMemberOf),
		AnonymousSearch: s.flag("anonymous_search"), ShadowAgeing: s.flag("shadow_ageing"),
		Mapping: readMapping(s), Timeout: s.duration("timeout"), MaxConnections: s.number("max_connections", 0, 1, 1000),
	}
	config.SharedEmails = choice(s, "shared_emails", ldap.OmitSharedEmails, ldap.SendSharedEmails)
	config.TLS, config.LegacyCAs = s.clientTLS()
	if text := s.text("group_cache"); text != "0" && text != "0s" {
		config.GroupCache = s.duration("group_cache")
	}
	if slices.Contains(s.failed, "bind_password") {
		s.failed = append(s.failed, "bind_dn") // It would only be told that it has no password.
	}
	s.report(config.Validate())
	return config
}

func readSQL(s *section) *sql.Config {
	config := &sql.Config{
		Driver: requiredChoice(s, "driver", sql.Drivers()...), DSN: s.secret("dsn"),
		UserQuery: s.required("user_query"), RolesQuery: s.text("roles_query"), ActiveValues: s.list("active_values"),
		Mapping: readMapping(s), Timeout: s.duration("timeout"), MaxConnections: s.number("max_connections", 0, 1, 1000),
	}
	for _, pair := range s.pairs("attribute_queries") {
		config.AttributeQueries = append(config.AttributeQueries, sql.AttributeQuery{ID: pair.key, Query: pair.value.text})
	}
	stored := s.child("password")
	config.Password = password.Scheme{
		Format:    choice(stored, "format", append(password.Formats(), databaseFormat)...),
		SaltOrder: choice(stored, "salt_order", password.SaltFirst, password.SaltLast),
		SaltEncoding: choice(stored, "salt_encoding", password.SaltText,
			password.SaltHex, password.SaltBase64, password.SaltRaw),
		TextEncoding: choice(stored, "text_encoding", password.UTF8, password.UTF16LE, password.Windows1252),
		Key:          stored.encryptionKey("key"),
	}
	if config.Password.Format == databaseFormat {
		config.Password.Format, config.DatabaseChecksPassword = "", true
	}
	if len(stored.failed) > 0 {
		s.failed = append(s.failed, "password")
	}
	if config.Driver == sql.SQLite {
		config.DSN = s.resolveSQLite(config.DSN)
		if !strings.HasPrefix(config.DSN, "file:") {
			s.noteFile(config.DSN, Read)
		}
	}
	s.report(config.Validate())
	return config
}

// ShareAChain reports whether an endpoint, a type or the password page asks both backends.
func (c *Config) ShareAChain(one, other string) bool {
	return slices.ContainsFunc(c.chains(), func(chain []string) bool {
		return slices.Contains(chain, one) && slices.Contains(chain, other)
	})
}

func (c *Config) chains() (chains [][]string) {
	for _, endpoint := range c.Endpoints {
		chains = append(chains, endpoint.Backends)
	}
	if c.Repository != nil {
		for _, chain := range c.Repository.Chains {
			chains = append(chains, chain.Backends)
		}
	}
	if c.PasswordPage != nil {
		chains = append(chains, c.PasswordPage.Backends)
	}
	return chains
}
