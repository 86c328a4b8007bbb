package ldap

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/backends/ldap/internal/groups"
	"github.com/gambridge/gambridge/internal/base/loopback"
)

const (
	defaultTimeout        = 8 * time.Second
	defaultMaxConnections = 16
	defaultGroupCache     = 10 * time.Second
)

// GroupSource says where a person's direct groups are read.
type GroupSource string

// The sources.
const (
	// GroupsFromSearch searches for the groups that list the person, and adds those of memberOf.
	GroupsFromSearch GroupSource = "search"
	// GroupsFromMemberOf reads memberOf alone. Choose it only if that is complete and readable.
	GroupsFromMemberOf GroupSource = "member_of"
)

// Config describes a directory. The preset fills every field that is left empty.
type Config struct {
	Preset Preset
	// URLs are replicas of one directory, tried in order.
	URLs []string
	// StartTLS secures the ldap:// URLs.
	StartTLS bool
	// TLS holds a private CA or a client certificate. It may be nil.
	TLS *tls.Config
	// AllowLegacyTLS also accepts RSA key exchange, TLS 1.0 and TLS 1.1, and certificates with a SHA-1 signature, the
	// host only in their CN, or a negative serial number. The last needs GODEBUG=x509negativeserial=1.
	AllowLegacyTLS bool
	// LegacyCAs repeats the certificates of TLS.RootCAs, so that their SHA-1 signatures can be checked.
	LegacyCAs []*x509.Certificate
	// AllowPlaintext lets passwords leave this machine without TLS.
	AllowPlaintext bool

	// BindDN and BindPassword are the service account. Without one, each user binds directly as UserDN.
	BindDN       string
	BindPassword string
	// AnonymousSearch finds people without a service account, where the directory allows that.
	AnonymousSearch bool
	// UserDN is a DN or a user principal name with {login} in it.
	UserDN string

	BaseDN string
	// Domains are stripped from DOMAIN\name and name@domain.
	Domains []string
	// UserFilter has {login}, the name without a configured domain, and may have {address}, which keeps an @domain.
	UserFilter         string
	IDAttribute        string
	NameAttribute      string
	FirstNameAttribute string
	LastNameAttribute  string
	EmailAttribute     string
	// SharedEmails is [OmitSharedEmails] when empty.
	SharedEmails SharedEmails

	// GroupBaseDN limits the groups that count. Empty means the whole tree that BaseDN is in.
	GroupBaseDN       string
	MemberOfAttribute string
	// GroupsFrom is GroupsFromSearch when empty.
	GroupsFrom GroupSource
	// GroupFilter, with {dn} or {name}, is searched at every login and replaces MemberOfAttribute.
	GroupFilter      string
	DirectGroupsOnly bool
	// GroupCache is how long what is known about groups is kept: which group is in which, but never
	// who is in one. Zero means 10 s, and a negative value keeps nothing.
	GroupCache time.Duration

	// ShadowAgeing takes a password for expired by shadowLastChange and shadowMax, as Unix does.
	ShadowAgeing bool

	Mapping backends.Mapping
	// Throttle may be nil.
	Throttle *backends.Throttle
	// Timeout bounds a whole login, failover included. Zero means 8 s.
	Timeout time.Duration
	// MaxConnections bounds each of the two pools of each server. Zero means 16.
	MaxConnections int
}

// Validate reports every mistake that shows without a connection.
func (c Config) Validate() error {
	if _, known := presets[c.Preset]; !known {
		return fmt.Errorf("preset: %q is not one of %v", c.Preset, Presets())
	}
	c = c.withDefaults()
	_, addressErr := c.addresses()
	problems := []error{addressErr, c.Mapping.Validate(), c.validateBind(),
		validateFilter("user_filter", c.UserFilter, "{login}", "{address}"),
		validateFilter("group_filter", c.GroupFilter, "{dn}", "{name}")}
	if _, err := ldap.ParseDN(c.BaseDN); err != nil || strings.TrimSpace(c.BaseDN) == "" {
		problems = append(problems, fmt.Errorf("base_dn: %q is not a DN such as DC=corp,DC=example", c.BaseDN))
	}
	if _, err := ldap.ParseDN(c.GroupBaseDN); err != nil {
		problems = append(problems, fmt.Errorf("group_base_dn: %q is not a DN", c.GroupBaseDN))
	}
	if c.SharedEmails != OmitSharedEmails && c.SharedEmails != SendSharedEmails {
		problems = append(problems, fmt.Errorf("shared_emails: it is omit or send, not %q", c.SharedEmails))
	}
	if !slices.Contains([]GroupSource{"", GroupsFromSearch, GroupsFromMemberOf}, c.GroupsFrom) {
		problems = append(problems, fmt.Errorf("groups_from: it is %s or %s", GroupsFromSearch, GroupsFromMemberOf))
	} else if c.GroupsFrom == GroupsFromMemberOf && c.GroupFilter != "" {
		problems = append(problems, errors.New("groups_from: group_filter is a search; remove one of the two"))
	}
	for _, field := range c.Mapping.Fields() {
		if strings.EqualFold(field, "userPassword") || strings.EqualFold(field, "unicodePwd") {
			problems = append(problems, fmt.Errorf("the attribute %s must not be sent to GAM", field))
		}
	}
	return errors.Join(problems...)
}

// searchesFirst tells a search for the entry, and then a bind as it, from a direct bind.
func (c *Config) searchesFirst() bool { return c.BindDN != "" || c.AnonymousSearch }

// bindsByPrincipal reports that a direct bind is as name@domain, and not as a DN.
func (c *Config) bindsByPrincipal() bool { return strings.HasPrefix(c.UserDN, "{login}@") }

func (c Config) validateBind() error {
	switch {
	case c.AnonymousSearch && c.BindDN+c.BindPassword+c.UserDN != "":
		return errors.New("anonymous_search: it takes the place of bind_dn, bind_password and user_dn; remove it or them")
	case c.AnonymousSearch:
		return nil
	case c.BindDN != "" && c.BindPassword == "":
		return errors.New("bind_dn: it needs bind_password; an empty one would bind anonymously")
	case c.BindDN == "" && c.BindPassword != "":
		return errors.New("bind_password: it needs bind_dn")
	case c.BindDN != "" && c.UserDN != "":
		return errors.New("user_dn: it is for a direct bind; remove it or bind_dn")
	case c.BindDN == "" && c.UserDN == "":
		return errors.New("bind_dn: give a service account, anonymous_search: true, or user_dn for a direct bind, " +
			"such as uid={login},ou=people," + c.BaseDN)
	case c.BindDN != "" || c.bindsByPrincipal():
		return nil
	}
	if _, err := ldap.ParseDN(c.UserDN); err != nil || !strings.Contains(c.UserDN, "{login}") {
		return fmt.Errorf("user_dn: %q is neither a DN with {login} nor {login}@domain", c.UserDN)
	}
	return nil
}

var placeholder = regexp.MustCompile(`\{\w*\}`)

// dnEscape finds the \, of a DN, or the \ of DOMAIN\name, where a filter wants two hexadecimal digits.
var dnEscape = regexp.MustCompile(`\\[[:xdigit:]]?[^[:xdigit:]]`)

func validateFilter(key, filter string, allowed ...string) error {
	if filter == "" {
		return nil
	}
	used := placeholder.FindAllString(filter, -1)
	if len(used) == 0 || slices.ContainsFunc(used, func(name string) bool { return !slices.Contains(allowed, name) }) {
		return fmt.Errorf("%s: it must use %s, and no other placeholder", key, strings.Join(allowed, " or "))
	}
	if found := dnEscape.FindString(filter); found != "" {
		return fmt.Errorf(`%s: in a filter, a backslash is written \5c; write \5c%s in place of %s`, key, found[1:], found)
	}
	if _, err := ldap.CompileFilter(filter); err != nil {
		return fmt.Errorf("%s: it is not an LDAP filter; check its parentheses", key)
	}
	return nil
}

func (c Config) withDefaults() Config {
	preset := presets[c.Preset]
	c.IDAttribute = cmp.Or(c.IDAttribute, preset.id)
	c.NameAttribute = cmp.Or(c.NameAttribute, preset.name)
	c.FirstNameAttribute = cmp.Or(c.FirstNameAttribute, "givenName")
	c.LastNameAttribute = cmp.Or(c.LastNameAttribute, "sn")
	c.EmailAttribute = cmp.Or(c.EmailAttribute, "mail")
	c.SharedEmails = cmp.Or(c.SharedEmails, OmitSharedEmails)
	c.MemberOfAttribute = cmp.Or(c.MemberOfAttribute, "memberOf")
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	c.MaxConnections = cmp.Or(c.MaxConnections, defaultMaxConnections)
	c.GroupCache = cmp.Or(c.GroupCache, defaultGroupCache)
	if c.Preset == FreeIPA && strings.HasPrefix(strings.ToLower(c.BaseDN), "dc=") {
		// Elsewhere in the tree are copies of each user, and rules that memberOf lists beside groups.
		c.GroupBaseDN = cmp.Or(c.GroupBaseDN, "cn=groups,cn=accounts,"+c.BaseDN)
		c.BaseDN = "cn=users,cn=accounts," + c.BaseDN
	}
	if !c.searchesFirst() {
		c.GroupCache = -1 // Each user may see other groups.
		if domain := directory.DNSDomain(c.BaseDN); c.Preset == ActiveDirectory && domain != "" {
			c.UserDN, c.Domains = cmp.Or(c.UserDN, "{login}@"+domain), append(slices.Clone(c.Domains), domain)
		} else if c.Preset == FreeIPA {
			c.UserDN = cmp.Or(c.UserDN, "uid={login},"+c.BaseDN)
		}
	}
	return c
}

// UUIDCodes reports whether the directory itself makes each Code, as a UUID. See [backends.Link].
func (c Config) UUIDCodes() bool {
	return slices.Contains([]string{"objectguid", "entryuuid", "ipauniqueid"},
		strings.ToLower(c.withDefaults().IDAttribute))
}

func (c Config) addresses() ([]directory.Address, error) {
	if len(c.URLs) == 0 {
		return nil, errors.New("urls: name at least one server, such as ldaps://dc1.corp.example")
	}
	// Leave room in one login for a stale connection, and then for each server.
	stepTimeout := cmp.Or(c.Timeout, defaultTimeout) / time.Duration(len(c.URLs)+2)
	var addresses []directory.Address
	var problems []error
	for _, text := range c.URLs {
		parsed, err := url.Parse(text)
		if err != nil || parsed.Scheme != "ldap" && parsed.Scheme != "ldaps" ||
			parsed.Hostname() == "" || parsed.User != nil || len(parsed.Path) > 1 {
			problems = append(problems,
				errors.New("urls: each is ldaps://host or ldap://host, with a port if needed and nothing else"))
			continue
		}
		at := directory.Address{
			URL: text, Host: parsed.Hostname(), Secure: true, StepTimeout: stepTimeout,
			TLS: c.TLS, AllowLegacyTLS: c.AllowLegacyTLS, LegacyCAs: c.LegacyCAs,
		}
		port := "636"
		if parsed.Scheme == "ldap" {
			port, at.Secure, at.StartTLS = "389", c.StartTLS, c.StartTLS
		}
		at.HostPort = net.JoinHostPort(at.Host, cmp.Or(parsed.Port(), port))
		if !at.Secure && !c.AllowPlaintext && !loopback.Is(at.Host) {
			problems = append(problems,
				fmt.Errorf("urls: %s would carry passwords in the clear; use ldaps://, or set start_tls or allow_plaintext", text))
		}
		addresses = append(addresses, at)
	}
	return addresses, errors.Join(problems...)
}

// AllDomains returns Domains, with the one that a direct bind adds.
//
// Deprecated: Use [Backend.Domains].
func (c Config) AllDomains() []string { return c.withDefaults().Domains }

// Preset names a kind of directory.
type Preset string

// The presets.
const (
	ActiveDirectory Preset = "active-directory"
	OpenLDAP        Preset = "openldap"
	FreeIPA         Preset = "freeipa"
)

// Presets lists every preset.
func Presets() []Preset { return []Preset{ActiveDirectory, OpenLDAP, FreeIPA} }

type preset struct {
	id, name string
	// person selects the entries that can log in.
	person string
	// principal is an attribute that holds name@domain, beside the email.
	principal string
	// state lists what else a login reads.
	state []string
	// standing lists what tells, without a bind, that an account is disabled or has expired.
	standing []string
	// passwordVersion holds a number or a time that grows with each new password.
	passwordVersion string
	groups          groups.Schema
}

var presets = map[Preset]preset{
	ActiveDirectory: {
		id: "objectGUID", name: "sAMAccountName", principal: "userPrincipalName",
		person:   "(objectCategory=person)(objectClass=user)",
		state:    []string{"objectSid", "primaryGroupID"},
		standing: []string{"userAccountControl", "accountExpires"},
		groups:   groups.ActiveDirectory,
		// pwdLastSet would not do: it is 0 both after a reset and when the old password only has to be changed.
		passwordVersion: "msDS-KeyVersionNumber",
	},
	OpenLDAP: {
		id: "entryUUID", name: "uid",
		// Negated twice, so that OpenLDAP tests the one entry and does not first read the index of all people.
		person:   "(!(!(|(objectClass=person)(objectClass=posixAccount))))",
		state:    []string{"pwdStartTime", "pwdEndTime", "shadowExpire", "gidNumber"},
		standing: []string{"pwdAccountLockedTime", "nsAccountLock"},
		groups:   groups.OpenLDAP, passwordVersion: "pwdChangedTime",
	},
	FreeIPA: {
		id: "ipaUniqueID", name: "uid", principal: "krbPrincipalName",
		person:   "(objectClass=person)",
		state:    []string{"krbPasswordExpiration"},
		standing: []string{"nsAccountLock", "krbPrincipalExpiration"},
		groups:   groups.FreeIPA, passwordVersion: "krbLastPwdChange",
	},
}
