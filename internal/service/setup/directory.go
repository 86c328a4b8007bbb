package setup

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/internal/base/certs"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/diagnose"
)

type serviceLogin struct{ name, password string }

func (i *interview) askDirectory() {
	d := &i.LDAP
	i.askAndTry(func() {
		address := i.ask("The server, such as ldaps://dc1.corp.example", "")
		if !strings.Contains(address, "://") {
			address = "ldaps://" + address
		}
		d.URLs = []string{address}
		d.StartTLS = strings.HasPrefix(strings.ToLower(address), "ldap://") && i.confirm("Secure it with StartTLS?", true)
		i.CAFile = i.ask("The certificate file of its CA (.cer, .p7b or PEM), unless this machine trusts it already",
			i.CAFile)
	}, func() error { return i.detect(false) })

	hasFailed := false
	i.askAndTry(func() {
		d.BindDN = i.ask("The service account, as name@domain or a DN; leave empty if there is none", d.BindDN)
		if d.BindDN != "" {
			d.BindPassword, d.UserDN = cmp.Or(i.hidden("Its password"), d.BindPassword), ""
		} else {
			const question = "The DN that users bind as, such as uid={login},ou=people,dc=corp,dc=example; " +
				"leave empty for Active Directory"
			d.BindPassword, d.UserDN = "", i.ask(question, d.UserDN)
		}
		if hasFailed {
			d.BaseDN = i.ask("The DN that users are below", d.BaseDN)
		}
	}, func() error {
		steps, err := i.tryAccount()
		hasFailed = slices.ContainsFunc(steps, func(step backends.Step) bool {
			return step.Err != nil && step.Name != "service bind"
		})
		return err
	})
}

// tryAccount sends a service password once, and again only if the directory has accepted it. So a wrong one costs one
// bind.
func (i *interview) tryAccount() ([]backends.Step, error) {
	account := serviceLogin{strings.ToLower(i.LDAP.BindDN), i.LDAP.BindPassword}
	if slices.Contains(i.refused, account) {
		fmt.Fprintln(i.Results,
			"The directory has refused this name and password. Another try could lock the account, so none is made.")
		return nil, diagnose.ErrReported
	}
	steps, err := i.checkSource()
	hasBound, isRefused := false, false
	for _, step := range steps {
		hasBound = hasBound || step.Name == "service bind" && step.Err == nil
		isRefused = isRefused || errors.Is(step.Err, ldap.ErrWrongServicePassword)
	}
	if isRefused {
		i.refused = append(i.refused, account)
	} else if hasBound && i.LDAP.Preset == ldap.ActiveDirectory {
		i.LDAP.Domains = nil
		err = cmp.Or(i.detect(true), err)
	}
	return steps, err
}

// detect asks the directory for its kind, base DN and domains. If the flags give the first two, the server need not
// answer. Without mayBind, detect does not learn what only the service account may read.
func (o *Options) detect(mayBind bool) error {
	asking := o.LDAP
	if o.CAFile != "" {
		authorities, err := config.ReadCAs(o.CAFile)
		if err != nil {
			return err
		}
		asking.TLS, asking.LegacyCAs = &tls.Config{RootCAs: certs.Pool(authorities)}, authorities
	}
	if !mayBind {
		asking.BindPassword = ""
	}
	detected, err := ldap.Detect(o.ctx, asking)
	if err != nil && (detected.Preset == "" || detected.BaseDN == "") {
		hint := cmp.Or(backends.NetworkHint(err), "check the URL, and whether it needs --start-tls")
		return fmt.Errorf("asking the directory what it is: %w\nfix: %s", err, hint)
	}
	if o.LDAP.Preset == "" || o.LDAP.BaseDN == "" {
		fmt.Fprintf(o.Results, "The directory is %s, with the base DN %s.\n",
			detected.Preset, diagnose.OneLine(detected.BaseDN))
	}
	o.LDAP.Preset, o.LDAP.BaseDN, o.LDAP.Domains = detected.Preset, detected.BaseDN, detected.Domains
	// The list holds the DNS name, and before it the short one if the bind worked.
	hasBound := err == nil && asking.BindPassword != "" && len(detected.Domains) > 0
	if o.isBindInDoubt = hasBound && len(detected.Domains) == 1; o.isBindInDoubt {
		fmt.Fprintln(o.Results, "One bind as the service account did not yield the domain's short name; add that to domains.",
			"If the password is wrong, that bind counts towards locking the account, so correct it before gambridge check.")
	} else if hasBound {
		fmt.Fprintln(o.Results, "One bind as the service account has read the domain's short name.")
	}
	return nil
}
