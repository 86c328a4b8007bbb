package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/app"
	"github.com/gambridge/gambridge/internal/config"
	"github.com/gambridge/gambridge/internal/setup"
	"github.com/gambridge/gambridge/internal/suggest"
)

// interview keeps each answer as the next round's default.
type interview struct {
	*initOptions
	*prompter
	dsn, dsnPassword                                string
	table, code, login, stored, salt, email, active string
	refused                                         []serviceLogin
}

type serviceLogin struct{ name, password string }

// interview asks, tries the answers, and asks again until they work or the person has had enough.
func (o *initOptions) interview(command *cobra.Command, path string) (setup.Draft, error) {
	i := interview{initOptions: o, prompter: newPrompter(command), dsn: o.database.DSN, table: "users", code: "id", login: "login", stored: "password"}
	kind := i.choose("Where are the users?", "ldap", "ldap", "ad", "postgres", "mysql", "sqlserver", "oracle", "sqlite")
	for {
		if kind == "ldap" || kind == "ad" {
			i.askDirectory()
		} else {
			i.askDatabase(sql.Driver(kind))
		}
		if i.askListener(); i.err != nil {
			return setup.Draft{}, i.err
		}
		draft, err := i.try(command, path)
		switch {
		case err == nil:
			return draft, nil
		case !errors.Is(err, errReported):
			fmt.Fprintln(i.out, err)
		case i.choose("Correct the answers? With no, they are written as they are.", "yes", "yes", "no") == "no":
			return draft, nil
		}
		fmt.Fprintln(i.out, "\nOnce more. Enter keeps an answer, and - clears it.")
	}
}

// try sends a service password once, and again only if the directory has accepted it. So a wrong one costs one bind.
func (i *interview) try(command *cobra.Command, path string) (setup.Draft, error) {
	draft, err := i.draft(command, path, false)
	if err != nil {
		return draft, err
	}
	account := serviceLogin{strings.ToLower(i.directory.BindDN), i.directory.BindPassword}
	if slices.Contains(i.refused, account) {
		fmt.Fprintln(command.OutOrStdout(), "The directory has refused this name and password. Another try could lock the account, so none is made.")
		return draft, errReported
	}
	a, err := app.New(draft.Config, app.NewShared(draft.Config), io.Discard)
	if err != nil {
		return draft, err
	}
	defer a.Close()
	steps := printCheck(command.Context(), command.OutOrStdout(), a)
	if slices.ContainsFunc(steps, func(step backends.Step) bool { return errors.Is(step.Err, ldap.ErrWrongServicePassword) }) {
		i.refused = append(i.refused, account)
	} else if slices.ContainsFunc(steps, func(step backends.Step) bool { return step.Name == "service bind" && step.Err == nil }) &&
		draft.Backends[0].LDAP.Preset == ldap.ActiveDirectory {
		if draft, err = i.draft(command, path, true); err != nil {
			return draft, err
		}
	}
	return draft, failureIn(steps)
}

func (i *interview) choose(question, fallback string, choices ...string) string {
	for {
		answer := strings.ToLower(i.ask(question+" ("+strings.Join(choices, ", ")+")", fallback))
		if i.err != nil || slices.Contains(choices, answer) {
			return answer
		}
		fmt.Fprintln(i.out, "That is not known;", suggest.Mend(answer, choices))
	}
}

func (i *interview) askDirectory() {
	d := &i.directory
	address := i.ask("The server, such as ldaps://dc1.corp.example", strings.Join(d.URLs, ""))
	if !strings.Contains(address, "://") {
		address = "ldaps://" + address
	}
	if d.URLs = []string{address}; strings.HasPrefix(address, "ldap://") {
		d.StartTLS = i.choose("Secure it with StartTLS?", "yes", "yes", "no") == "yes"
	}
	i.CAFile = i.ask("The certificate file of its CA, unless this machine trusts it already", i.CAFile)
	if d.BindDN = i.ask("The service account, as name@domain or a DN; leave empty if there is none", d.BindDN); d.BindDN != "" {
		d.BindPassword, d.UserDN = cmp.Or(i.hidden("Its password"), d.BindPassword), ""
	} else {
		d.BindPassword, d.UserDN = "", i.ask("The DN that users bind as, such as uid={login},ou=people,dc=corp,dc=example; leave empty for Active Directory", d.UserDN)
	}
}

func (i *interview) askDatabase(driver sql.Driver) {
	d := &i.database
	example := map[sql.Driver]string{
		sql.SQLite: "users.db", sql.MySQL: "user@tcp(host:3306)/database", sql.SQLServer: "sqlserver://user@host?database=name",
	}[driver]
	i.dsn = i.ask("The database, such as "+cmp.Or(example, string(driver)+"://user@host/database"), i.dsn)
	d.Driver, d.DSN = driver, i.dsn
	if driver != sql.SQLite && !setup.HasPassword(driver, i.dsn) {
		i.dsnPassword = cmp.Or(i.hidden("That user's password"), i.dsnPassword)
		var err error
		if d.DSN, err = setup.WithPassword(driver, i.dsn, i.dsnPassword); err != nil {
			fmt.Fprintln(i.out, err)
		}
	}
	i.table, i.code = i.ask("The table of users", i.table), i.ask("Its column with the id", i.code)
	i.login, i.stored = i.ask("Its column with the login name", i.login), i.ask("Its column with the password", i.stored)
	d.Password = password.Scheme{SaltOrder: d.Password.SaltOrder, Format: password.Format(i.choose("How is it stored? auto finds bcrypt, Argon2, PBKDF2 and the like.",
		string(cmp.Or(d.Password.Format, password.Auto)), "auto", "md5", "sha1", "sha256", "sha512", "aspnet_identity", "clear"))}
	i.askSalt()
	i.email, i.active = i.ask("Its column with the email, if any", i.email), i.ask("Its column that says yes for an active user, if any", i.active)
	columns := i.code + " AS code, " + i.login + " AS name, " + i.stored + " AS password_hash"
	for _, optional := range [][2]string{{i.salt, "salt"}, {i.email, "email"}, {i.active, "active"}} {
		if optional[0] != "" {
			columns += ", " + optional[0] + " AS " + optional[1]
		}
	}
	if i.email != "" {
		columns += ",\n" + emailIsShared(i.table, i.email)
	}
	d.UserQuery = "SELECT " + columns + "\nFROM " + i.table + "\nWHERE lower(rtrim(" + i.login + ")) = lower(:login)"
}

// emailIsShared returns that column in SQL that every engine reads. The innermost query renames
// the email, so that the name as it was typed means the user's own row, and the table needs no alias.
func emailIsShared(table, email string) string {
	address := "lower(ltrim(rtrim(" + email + ")))"
	return "  CASE WHEN (SELECT count(*) FROM (SELECT " + address + " AS address_in_use FROM " + table + ") everyone\n" +
		"    WHERE address_in_use = " + address + ") > 1 THEN 1 ELSE 0 END AS email_is_shared"
}

func (i *interview) askSalt() {
	scheme := &i.database.Password
	if scheme.IsDigest() {
		i.salt = i.ask("Its column with the salt, if any", i.salt)
	} else {
		i.salt = ""
	}
	if order := cmp.Or(scheme.SaltOrder, password.SaltFirst); i.salt != "" {
		scheme.SaltOrder = password.SaltOrder(i.choose("Does the salt come before or after the password?", string(order), "salt_first", "salt_last"))
	} else {
		scheme.SaltOrder = ""
	}
}

func (i *interview) askListener() {
	if i.Listen = i.ask("Address to serve on; 0.0.0.0:8443 if GAM runs on another machine", i.Listen); config.IsLoopback(i.Listen) {
		return
	}
	if i.CertFile = i.ask("This server's certificate file, if it has one", i.CertFile); i.CertFile != "" {
		i.KeyFile = i.ask("Its private key file", i.KeyFile)
	} else {
		i.AllowPlaintext = i.choose("Serve plain HTTP? Logins could be read or replayed on the network.", "no", "yes", "no") == "yes"
	}
}
