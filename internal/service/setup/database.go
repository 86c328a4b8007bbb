package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/service/setup"
)

func (i *interview) askDatabase(driver sql.Driver) {
	d := &i.database
	d.Driver = driver
	example := cmp.Or(map[sql.Driver]string{
		sql.SQLite: "users.db", sql.MySQL: "user@tcp(host:3306)/database",
		sql.SQLServer: "sqlserver://user@host?database=name",
	}[driver], string(driver)+"://user@host/database")
	var dsn, dsnPassword string
	i.part(func() {
		if dsn = i.ask("The database, such as "+example, d.DSN); driver != sql.SQLite && !setup.HasPassword(driver, dsn) {
			dsnPassword = cmp.Or(i.hidden("That user's password"), dsnPassword)
		} else {
			dsnPassword = ""
		}
	}, func() (err error) {
		if d.DSN, err = setup.WithPassword(driver, dsn, dsnPassword); err != nil {
			return err
		}
		if i.tables, err = sql.Tables(i.ctx, driver, setup.Secured(driver, d.DSN)); err != nil {
			fmt.Fprintln(i.out, err)
			return errReported // The answers may be for a database that this machine cannot reach yet.
		}
		return nil
	})
	i.part(i.askTable, func() error {
		fmt.Fprintf(i.results, "\nThe query:\n\n  %s\n\n", strings.ReplaceAll(d.UserQuery, "\n", "\n  "))
		i.printUnusedColumns()
		if err := i.refuseRepeatedCodes(); err != nil {
			fmt.Fprintln(i.results, "FAIL ", err)
			return errReported
		}
		_, err := i.checkSource()
		return err
	})
}

func (i *interview) askTable() {
	if len(i.tables) > 0 {
		fmt.Fprintln(i.out, "Its tables:", shortList(i.tables))
	}
	name := matching(i.tables, i.ask("The table of users", cmp.Or(i.table, setup.ProposeTable(i.tables), "users")))
	columns, err := i.columnsOf(name)
	if err != nil && i.err == nil {
		fmt.Fprintln(i.out, err)
	} else if err == nil {
		fmt.Fprintln(i.out, "Its columns:", shortList(setup.NamesOf(columns)))
	}
	askColumn := func(what, proposal string) string {
		return askUntil(i.prompter, "The column of "+name+" "+what, proposal, func(answer string) (string, error) {
			if answer == setup.Unclear {
				return "", errors.New("the names do not make that clear; type a column's name, or - for none")
			}
			return matching(setup.NamesOf(columns), answer), nil
		})
	}
	t := setup.ProposeColumns(name, columns)
	if len(columns) == 0 {
		t.Password = "password"
	}
	t.Code = askColumn("with the id", cmp.Or(t.Code, "id"))
	t.Login = askColumn("with the login name", cmp.Or(t.Login, "login"))
	t.Password = askColumn("with the password", t.Password)
	proposal := t.ProposeFormat(columns)
	if proposal == password.Clear { // If they are hashes of an unknown kind, that would make each hash a password.
		fmt.Fprintln(i.out, "Its values look like the passwords themselves. If you know that they are, answer clear.")
		proposal = password.Auto
	}
	format := choose(i.prompter, "How is "+t.Password+" stored? auto finds bcrypt, Argon2, PBKDF2 and the like.",
		proposal, password.Formats()...)
	if format == password.Encrypt64 {
		t.Salt = t.Key
	}
	t.Salt = i.askScheme(format, func(what string) string { return askColumn(what, t.Salt) })
	t.Email = askColumn("with the email, if any", t.Email)
	t.Active = askColumn("that says whether a user is active, if any", t.Active)
	i.database.ActiveValues = nil
	if odd := t.UnclearStates(columns); len(odd) > 0 {
		likely := ""
		if slices.Contains(odd, "A") {
			likely = "A"
		}
		i.database.ActiveValues = splitList(i.ask(t.Active+" holds "+shortList(odd)+". Which mean active?", likely))
	}
	i.users, i.database.UserQuery = t, t.Query()
}

// askScheme asks for what a format needs beside the password, and returns the salt's column.
func (i *interview) askScheme(format password.Format, askColumn func(what string) string) (salt string) {
	scheme, key := password.Scheme{Format: format}, ""
	switch {
	case scheme.IsDigest():
		if salt = askColumn("with the salt, if any"); salt != "" {
			scheme.SaltOrder = choose(i.prompter, "Does the salt come before or after the password? Only gambridge "+
				"login can confirm it.", password.SaltFirst, password.SaltFirst, password.SaltLast)
		}
	case format == password.ASPNETMembership:
		salt = askColumn("with the salt")
	case format == password.Encrypt64:
		if salt = askColumn("with each user's key; leave empty if all have the same"); salt == "" {
			key = cmp.Or(strings.TrimSpace(i.hidden("That key")), i.PasswordKey)
		}
	}
	i.database.Password, i.PasswordKey = scheme, key
	return salt
}

func (i *interview) askRolesQuery() {
	proposal := cmp.Or(i.database.RolesQuery, i.proposeRolesQuery(i.tables))
	i.part(func() {
		query := i.ask("A query for a user's roles by :code, if any. Its first row is the main role", proposal)
		if i.err == nil {
			i.database.RolesQuery = query
		}
	}, func() (err error) {
		if i.database.RolesQuery != "" {
			_, err = i.checkSource()
		}
		return err
	})
}

// matching returns a name as the database spells it, with its quotes, or else what was typed.
func matching(names []string, typed string) string {
	if slices.Contains(names, typed) {
		return typed
	}
	for _, name := range names {
		if strings.EqualFold(strings.Trim(name, "\"`[]"), typed) {
			return name
		}
	}
	return typed
}

func shortList(names []string) string {
	const most = 40
	if len(names) > most {
		return fmt.Sprintf("%s, and %d more", shortList(names[:most]), len(names)-most)
	}
	return oneLine(strings.Join(names, ", "))
}

func splitList(text string) (items []string) {
	for item := range strings.SplitSeq(text, ",") {
		if item = strings.TrimSpace(item); item != "" && !slices.Contains(items, item) {
			items = append(items, item)
		}
	}
	return items
}
