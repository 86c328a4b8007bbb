package ldap

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap/internal/directory"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/lockout"
)

// Ping reports whether a login could be looked up now.
func (b *Backend) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	if b.config.searchesFirst() {
		_, err := b.search.One(ctx, directory.EntryQuery(b.config.BaseDN))
		return err
	}
	lease, err := b.replicas.UserConnection(ctx, time.Now())
	if err == nil {
		lease.GiveBack(nil)
	}
	return err
}

// Check tries each step of a login on each server, short of a user's bind. After one refusal of the service
// account, it sends no further bind.
func (b *Backend) Check(ctx context.Context) []backends.Step {
	var all directory.Checklist
	for _, at := range b.replicas.Addresses {
		b.checkServer(ctx, &all, at)
	}
	if !b.config.searchesFirst() {
		all.Add("direct bind", "users bind as "+b.config.UserDN+"; only a real login can test that", nil, "")
	}
	return all.Steps
}

func (b *Backend) checkServer(ctx context.Context, l *directory.Checklist, s directory.Address) {
	ctx, cancel := context.WithTimeout(ctx, 4*b.config.Timeout)
	defer cancel()
	c := l.Connect(ctx, s)
	if c == nil {
		return
	}
	defer c.Close()
	maySearch := b.config.AnonymousSearch || b.config.BindDN != "" && l.ServiceBind(ctx, b.replicas, c)
	if maySearch && b.findUsers(ctx, l, c) {
		b.findAttributes(ctx, l, c)
		b.compareLockout(ctx, l, c)
		b.groups.Check(ctx, l, c, b.someUsers(b.attributes...))
	}
}

func (b *Backend) anyUser(alsoMatching string, attributes ...string) directory.Query {
	return directory.TreeQuery(b.config.BaseDN, "(&"+b.userFilter("*", "*")+alsoMatching+")", 1, attributes...)
}

// someUsers asks for as many users as OpenLDAP returns by default.
func (b *Backend) someUsers(attributes ...string) directory.Query {
	q := b.anyUser("", attributes...)
	q.Limit = 500
	return q
}

func (b *Backend) findUsers(ctx context.Context, l *directory.Checklist, c *directory.Conn) bool {
	entries, err := c.Search(ctx, b.anyUser("", slices.Concat(b.attributes, b.preset.standing)...))
	if err == nil && len(entries) == 0 {
		err = errors.New("no user is visible below " + b.config.BaseDN)
	}
	if err != nil {
		hint := "check base_dn, preset and user_filter, and that the service account may read users"
		if root, rootErr := c.Search(ctx, directory.EntryQuery("", "namingContexts")); rootErr == nil && len(root) > 0 {
			hint += "; this server holds " + root[0].Value("namingContexts")
		}
		return l.Add("search", "", err, hint)
	}
	if entries[0].Value(b.config.IDAttribute) == "" {
		err = fmt.Errorf("%s shows no %s", entries[0].DN, b.config.IDAttribute)
	}
	if refusal, _ := b.preset.refuseAccount(entries[0], time.Now()); refusal.Status == contract.StatusMisconfigured {
		defer l.Warn("account state", refusal.Cause+"; logins work, but a repository will refuse refreshes until it may")
	}
	return l.Add("search", "users are visible, such as "+entries[0].DN, err,
		"check preset or id_attribute, and that the service account may read it")
}

// findAttributes fails only on a name that the schema lacks, since an attribute may simply be unfilled so far.
func (b *Backend) findAttributes(ctx context.Context, l *directory.Checklist, c *directory.Conn) {
	for _, field := range b.config.Mapping.Fields() {
		entries, err := c.Search(ctx, b.anyUser("("+ldap.EscapeFilter(field)+"=*)"))
		detail := field + " is filled"
		if len(entries) == 0 {
			detail = "no user has " + field + " yet"
			if !schemaMayHave(ctx, c, field) {
				err = errors.New("the directory has no attribute " + field)
			}
		}
		l.Add("attribute", detail, err, "correct its spelling in properties, attributes or application_data")
	}
}

func schemaMayHave(ctx context.Context, c *directory.Conn, attribute string) bool {
	schema := c.First(ctx, directory.EntryQuery("", "subschemaSubentry")).Value("subschemaSubentry")
	q := directory.EntryQuery(schema, "attributeTypes")
	q.Filter = "(objectClass=subschema)"
	definitions := c.First(ctx, q).Values("attributeTypes")
	name, _, _ := strings.Cut(strings.ToLower(attribute), ";")
	return len(definitions) == 0 || slices.ContainsFunc(definitions, func(definition string) bool {
		return strings.Contains(strings.ToLower(definition), "'"+name+"'")
	})
}

// lockoutStyle says where a kind of directory keeps its rules for locking accounts.
type lockoutStyle struct {
	filter, threshold, window string
	// unit is that of the window's number. Active Directory's is negative.
	unit time.Duration
}

var lockoutStyles = map[Preset][]lockoutStyle{
	ActiveDirectory: {
		{"(objectClass=domainDNS)", "lockoutThreshold", "lockOutObservationWindow", -100 * time.Nanosecond},
		{
			"(objectClass=msDS-PasswordSettings)", "msDS-LockoutThreshold",
			"msDS-LockoutObservationWindow", -100 * time.Nanosecond,
		},
	},
	OpenLDAP: {{"(&(objectClass=pwdPolicy)(pwdLockout=TRUE))", "pwdMaxFailure", "pwdFailureCountInterval", time.Second}},
	FreeIPA:  {{"(objectClass=krbPwdPolicy)", "krbPwdMaxFailure", "krbPwdFailureCountInterval", time.Second}},
}

// lockoutPolicy locks an account at threshold failures. It forgets them after window, or never if that is 0.
type lockoutPolicy struct {
	dn        string
	threshold int
	window    time.Duration
}

func (p lockoutPolicy) String() string {
	if p.window <= 0 {
		return fmt.Sprintf("%s locks an account after %d failures", p.dn, p.threshold)
	}
	return fmt.Sprintf("%s locks an account after %d failures within %s", p.dn, p.threshold, p.window)
}

// isReachedUnder reports whether the throttle lets that many failures through within the directory's window.
func (p lockoutPolicy) isReachedUnder(throttle lockout.Rule) bool {
	if throttle.Failures == 0 {
		return true
	}
	windows := max(1, int64((p.window+throttle.Window-1)/throttle.Window))
	return min(windows, int64(p.threshold))*int64(throttle.Failures) >= int64(p.threshold)
}

func (b *Backend) compareLockout(ctx context.Context, l *directory.Checklist, c *directory.Conn) {
	var throttle lockout.Rule
	throttle.Failures, throttle.Window = b.config.Throttle.Limit()
	if attempt := lockout.From(ctx); attempt != nil && throttle.Failures == 0 {
		throttle = attempt.Counter.Limits().Throttle
	}
	policies := b.readLockouts(ctx, c)
	for _, policy := range policies {
		if policy.isReachedUnder(throttle) {
			l.Warn("lockout", fmt.Sprintf("%s, and throttle is looser, so guesses can lock people out of the directory; "+
				"set throttle: {failures: %d, window: %s}",
				policy, max(policy.threshold-1, 1), max(policy.window, throttle.Window, time.Minute)))
			return
		}
	}
	if len(policies) == 0 {
		l.Add("lockout", "the service account sees no policy that locks accounts", nil, "")
	} else {
		l.Add("lockout", fmt.Sprintf("%s, and throttle is stricter; guesses that go on for longer can still add up to that",
			policies[0]), nil, "")
	}
}

// readLockouts passes over what cannot be read, since most directories show their policies to few.
func (b *Backend) readLockouts(ctx context.Context, c *directory.Conn) (policies []lockoutPolicy) {
	root, err := b.tree.Root(ctx, c.SearchAll)
	if err != nil {
		return nil
	}
	for _, style := range lockoutStyles[b.config.Preset] {
		entries, _ := c.Search(ctx, directory.TreeQuery(root, style.filter, 100, style.threshold, style.window))
		for _, entry := range entries {
			threshold, _ := strconv.Atoi(entry.Value(style.threshold))
			window, _ := strconv.ParseInt(entry.Value(style.window), 10, 64)
			if threshold > 0 {
				policies = append(policies, lockoutPolicy{entry.DN, threshold, time.Duration(window) * style.unit})
			}
		}
	}
	return policies
}

// What a server lists about itself when it is Active Directory, and when it is FreeIPA.
const (
	activeDirectoryCapability = "1.2.840.113556.1.4.800"
	freeIPAExtensions         = "2.16.840.1.113730.3.8.10."
)

// Detect asks the first server what it is, and fills Preset, BaseDN and Domains where they are empty.
func Detect(ctx context.Context, config Config) (Config, error) {
	addresses, err := config.addresses()
	if err != nil {
		return config, err
	}
	ctx, cancel := context.WithTimeout(ctx, cmp.Or(config.Timeout, defaultTimeout))
	defer cancel()
	c, err := addresses[0].Dial(ctx)
	if err != nil {
		return config, err
	}
	defer c.Close()
	entries, err := c.Search(ctx, directory.EntryQuery("", "namingContexts", "defaultNamingContext",
		"configurationNamingContext", "supportedCapabilities", "supportedExtension"))
	if err != nil {
		return config, err
	}
	if len(entries) == 0 {
		return config, errors.New("the server does not describe itself")
	}
	root, kind := entries[0], OpenLDAP
	if slices.Contains(root.Values("supportedCapabilities"), activeDirectoryCapability) {
		kind = ActiveDirectory
	} else if slices.ContainsFunc(root.Values("supportedExtension"), func(oid string) bool {
		return strings.HasPrefix(oid, freeIPAExtensions)
	}) {
		kind = FreeIPA
	}
	config.Preset = cmp.Or(config.Preset, kind)
	config.BaseDN = cmp.Or(config.BaseDN, root.Value("defaultNamingContext"), root.Value("namingContexts"))
	if kind == ActiveDirectory && len(config.Domains) == 0 {
		config.Domains = append(netBIOSNames(ctx, c, config, root), directory.DNSDomain(config.BaseDN))
	}
	return config, nil
}

// netBIOSNames returns the CORP of CORP\name, which only a bound account may read.
func netBIOSNames(ctx context.Context, c *directory.Conn, config Config, root *directory.Entry) []string {
	if config.BindPassword == "" {
		return nil
	}
	if _, err := c.Bind(ctx, c.StepTimeout, config.BindDN, config.BindPassword); err != nil {
		return nil
	}
	partition := directory.EntryQuery("CN=Partitions,"+root.Value("configurationNamingContext"), "nETBIOSName")
	partition.Scope = ldap.ScopeSingleLevel
	partition.Filter = "(nCName=" + ldap.EscapeFilter(root.Value("defaultNamingContext")) + ")"
	return c.First(ctx, partition).Values("nETBIOSName")
}
