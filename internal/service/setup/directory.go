package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
)

type serviceLogin struct{ name, password string }

func (i *interview) askDirectory() {
	d := &i.directory
	i.part(func() {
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
	i.part(func() {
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
	account := serviceLogin{strings.ToLower(i.directory.BindDN), i.directory.BindPassword}
	if slices.Contains(i.refused, account) {
		fmt.Fprintln(i.results,
			"The directory has refused this name and password. Another try could lock the account, so none is made.")
		return nil, errReported
	}
	steps, err := i.checkSource()
	hasBound := slices.ContainsFunc(steps, func(step backends.Step) bool {
		return step.Name == "service bind" && step.Err == nil
	})
	if slices.ContainsFunc(steps, func(step backends.Step) bool {
		return errors.Is(step.Err, ldap.ErrWrongServicePassword)
	}) {
		i.refused = append(i.refused, account)
	} else if hasBound && i.directory.Preset == ldap.ActiveDirectory {
		i.directory.Domains = nil
		err = cmp.Or(i.detect(true), err)
	}
	return steps, err
}
