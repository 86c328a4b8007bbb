package ldap

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/go-ldap/ldap/v3"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/certs"
)

// Ping reports whether a login could be looked up now.
func (b *Backend) Ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	if b.config.searchesFirst() {
		_, err := searcher(b.replicas.search).one(ctx,
			query{b.config.BaseDN, ldap.ScopeBaseObject, "(objectClass=*)", noAttributes, 1})
		return err
	}
	_, lease, err := b.replicas.userConnection(ctx, time.Now())
	if err == nil {
		release(lease, nil)
	}
	return err
}

// Check tries each step of a login on each server, short of a user's bind. After one refusal of the service
// account, it sends no further bind.
func (b *Backend) Check(ctx context.Context) []backends.Step {
	var all checklist
	for _, s := range b.replicas.servers {
		all.checkServer(ctx, b, s)
	}
	if !b.config.searchesFirst() {
		all.add("direct bind", "users bind as "+b.config.UserDN+"; only a real login can test that", nil, "")
	}
	return all.steps
}

func (l *checklist) checkServer(ctx context.Context, b *Backend, s *server) {
	ctx, cancel := context.WithTimeout(ctx, 4*b.config.Timeout)
	defer cancel()
	c := l.connect(ctx, s)
	if c == nil {
		return
	}
	defer c.close()
	maySearch := b.config.AnonymousSearch || b.config.BindDN != "" && l.bind(ctx, b, c, s.url)
	if maySearch && l.findUsers(ctx, b, c) {
		l.findAttributes(ctx, b, c)
		l.compareLockout(ctx, b, c)
		l.findGroups(ctx, b, c)
	}
}

type checklist struct {
	steps       []backends.Step
	bindFailure error
}

func (l *checklist) add(name, detail string, err error, hint string) bool {
	l.steps = append(l.steps,
		backends.Step{Name: name, Detail: detail, Err: err, Hint: cmp.Or(backends.NetworkHint(err), hint)})
	return err == nil
}

func (l *checklist) warn(name, detail string) {
	l.steps = append(l.steps, backends.Step{Name: name, Detail: detail, Unwise: true})
}

func (l *checklist) connect(ctx context.Context, s *server) *conn {
	ctx, cancel := context.WithTimeout(ctx, s.config.stepTimeout())
	defer cancel()
	ips, err := net.DefaultResolver.LookupHost(ctx, s.host)
	if !l.add("name", "resolves to "+strings.Join(ips, ", "), err, "") {
		return nil
	}
	c, err := s.config.dial(ctx, s.address)
	if _, inTLS := errors.AsType[handshakeError](err); inTLS {
		l.add("connection", s.url, nil, "")
		hint := "check that the port speaks TLS (ldaps:// is usually 636), that the server has a certificate, " +
			"and whether it wants one from clients"
		if _, isLegacy := errors.AsType[legacyError](err); isLegacy {
			hint = "update the server's TLS settings or its certificate, or set allow_legacy_tls: true"
		}
		l.add("TLS", "", err, hint)
		return nil
	}
	if err == nil {
		if err = c.ping(ctx); err != nil {
			c.close()
		}
	}
	if !l.add("connection", s.url, err,
		"the server hung up: it may expect ldaps://, or a client certificate (cert_file and key_file)") {
		return nil
	}
	step := backends.Step{Name: "TLS", Detail: "none, so passwords travel in the clear", Unwise: true}
	if secured, ok := c.raw.(*tls.Conn); ok {
		state := secured.ConnectionState()
		first := certs.FirstToEnd(state.PeerCertificates)
		step.Detail = tls.VersionName(state.Version) + ", certificate valid until " + first.NotAfter.Format(time.DateOnly)
		if step.Unwise = certs.EndsSoon(first); step.Unwise {
			step.Detail += "; that is soon, so have it renewed"
		}
	}
	l.steps = append(l.steps, step)
	return c
}

func (l *checklist) bind(ctx context.Context, b *Backend, c *conn, url string) bool {
	if l.bindFailure != nil {
		return l.add("service bind", "", l.bindFailure,
			"this server was not tried, since another failed bind could lock the account")
	}
	err := b.replicas.account.bind(ctx, c, url)
	if refusal, refused := errors.AsType[setupError](err); refused {
		err = errors.Unwrap(refusal.error) // When a server would try again is of no use here.
	}
	if isAnswer(err) && isServerFailure(err) {
		return l.add("service bind", "", err,
			"this server cannot check passwords now: repair it. The password may be right, and other servers are still used")
	}
	l.bindFailure = err
	hint := "the name or the password is wrong: check bind_dn (a full DN, " +
		"or name@domain in Active Directory) and bind_password. " +
		"This run has spent one bind, which counts towards locking the account, and sends no other"
	if ldap.IsErrorAnyOf(err, ldap.LDAPResultStrongAuthRequired, ldap.LDAPResultConfidentialityRequired) {
		hint = "the server refuses a plain bind: use ldaps://, or set start_tls: true"
	} else if reason := adReason.FindStringSubmatch(fmt.Sprint(err)); reason != nil && adRefusals[reason[1]].Cause != "" {
		hint = "fix the service account in the directory: " + adRefusals[reason[1]].Cause
	}
	return l.add("service bind", b.config.BindDN, err, hint)
}

func (b *Backend) anyUser(alsoMatching string, attributes []string) query {
	return query{
		b.config.BaseDN, ldap.ScopeWholeSubtree, "(&" + b.userFilter("*", "*") + alsoMatching + ")", attributes, 1,
	}
}

func (l *checklist) findUsers(ctx context.Context, b *Backend, c *conn) bool {
	entries, err := c.search(ctx, b.anyUser("", slices.Concat(b.attributes, b.preset.standing)))
	if err == nil && len(entries) == 0 {
		err = errors.New("no user is visible below " + b.config.BaseDN)
	}
	if err != nil {
		hint := "check base_dn, preset and user_filter, and that the service account may read users"
		if root, rootErr := c.search(ctx, rootQuery("namingContexts")); rootErr == nil && len(root) > 0 {
			hint += "; this server holds " + value(root[0], "namingContexts")
		}
		return l.add("search", "", err, hint)
	}
	if value(entries[0], b.config.IDAttribute) == "" {
		err = fmt.Errorf("%s shows no %s", entries[0].DN, b.config.IDAttribute)
	}
	if refusal, _ := b.preset.refuseAccount(entries[0], time.Now()); refusal.Status == contract.StatusMisconfigured {
		defer l.warn("account state", refusal.Cause+"; logins work, but a repository will refuse refreshes until it may")
	}
	return l.add("search", "users are visible, such as "+entries[0].DN, err,
		"check preset or id_attribute, and that the service account may read it")
}

// findAttributes fails only on a name that the schema lacks, since an attribute may simply be unfilled so far.
func (l *checklist) findAttributes(ctx context.Context, b *Backend, c *conn) {
	for _, field := range b.config.Mapping.Fields() {
		entries, err := c.search(ctx, b.anyUser("("+ldap.EscapeFilter(field)+"=*)", noAttributes))
		detail := field + " is filled"
		if len(entries) == 0 {
			detail = "no user has " + field + " yet"
			if !schemaMayHave(ctx, c, field) {
				err = errors.New("the directory has no attribute " + field)
			}
		}
		l.add("attribute", detail, err, "correct its spelling in properties, attributes or application_data")
	}
}

func schemaMayHave(ctx context.Context, c *conn, attribute string) bool {
	root, err := c.search(ctx, rootQuery("subschemaSubentry"))
	if err != nil || len(root) == 0 {
		return true
	}
	schema, err := c.search(ctx, query{
		value(root[0], "subschemaSubentry"), ldap.ScopeBaseObject, "(objectClass=subschema)", []string{"attributeTypes"}, 1,
	})
	if err != nil || len(schema) == 0 || value(schema[0], "attributeTypes") == "" {
		return true
	}
	name, _, _ := strings.Cut(strings.ToLower(attribute), ";")
	return slices.ContainsFunc(values(schema[0], "attributeTypes"), func(definition string) bool {
		return strings.Contains(strings.ToLower(definition), "'"+name+"'")
	})
}
