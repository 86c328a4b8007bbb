package setup

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/service/diagnose"
)

func (i *interview) askDatabase(driver sql.Driver) {
	d := &i.SQL
	d.Driver = driver
	example := cmp.Or(map[sql.Driver]string{
		sql.SQLite: "users.db", sql.MySQL: "user@tcp(host:3306)/database",
		sql.SQLServer: "sqlserver://user@host?database=name",
	}[driver], string(driver)+"://user@host/database")
	var dsn, dsnPassword string
	i.askAndTry(func() {
		if dsn = i.ask("The database, such as "+example, d.DSN); driver != sql.SQLite && !hasPassword(driver, dsn) {
			dsnPassword = cmp.Or(i.hidden("That user's password"), dsnPassword)
		} else {
			dsnPassword = ""
		}
	}, func() (err error) {
		if d.DSN, err = withPassword(driver, dsn, dsnPassword); err != nil {
			return err
		}
		if i.tables, err = sql.Tables(i.ctx, driver, securedDSN(driver, d.DSN)); err != nil {
			fmt.Fprintln(i.out, err)
			return diagnose.ErrReported // The answers may be for a database that this machine cannot reach yet.
		}
		return nil
	})
	i.askAndTry(i.askTable, func() error {
		fmt.Fprintf(i.Results, "\nThe query:\n\n  %s\n\n", strings.ReplaceAll(d.UserQuery, "\n", "\n  "))
		i.printUnusedColumns()
		if err := i.refuseRepeatedCodes(); err != nil {
			fmt.Fprintln(i.Results, "FAIL ", err)
			return diagnose.ErrReported
		}
		_, err := i.checkSource()
		return err
	})
}

func (i *interview) askTable() {
	if len(i.tables) > 0 {
		fmt.Fprintln(i.out, "Its tables:", shortList(i.tables))
	}
	name := asSpelledIn(i.tables, i.ask("The table of users", cmp.Or(i.Table, proposeTable(i.tables), "users")))
	columns, err := i.columnsOf(name)
	if err != nil && i.err == nil {
		fmt.Fprintln(i.out, err)
	} else if err == nil {
		fmt.Fprintln(i.out, "Its columns:", shortList(namesOf(columns)))
	}
	askColumn := func(what, proposal string) string {
		return askUntil(i.prompter, "The column of "+name+" "+what, proposal, func(answer string) (string, error) {
			if answer == unclear {
				return "", errors.New("the names do not make that clear; type a column's name, or - for none")
			}
			return asSpelledIn(namesOf(columns), answer), nil
		})
	}
	t := proposeColumns(name, columns)
	if len(columns) == 0 {
		t.Password = "password"
	}
	t.Code = askColumn("with the id", cmp.Or(t.Code, "id"))
	t.Login = askColumn("with the login name", cmp.Or(t.Login, "login"))
	t.Password = askColumn("with the password", t.Password)
	proposal := t.proposeFormat(columns)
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
	i.SQL.ActiveValues = nil
	if odd := t.unclearStates(columns); len(odd) > 0 {
		likely := ""
		if slices.Contains(odd, "A") {
			likely = "A"
		}
		i.SQL.ActiveValues = splitList(i.ask(t.Active+" holds "+shortList(odd)+". Which mean active?", likely))
	}
	i.users, i.SQL.UserQuery = t, t.Query()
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
	i.SQL.Password, i.PasswordKey = scheme, key
	return salt
}

func (i *interview) askRolesQuery() {
	proposal := cmp.Or(i.SQL.RolesQuery, i.proposeRolesQuery(i.tables))
	i.askAndTry(func() {
		query := i.ask("A query for a user's roles by :code, if any. Its first row is the main role", proposal)
		if i.err == nil {
			i.SQL.RolesQuery = query
		}
	}, func() (err error) {
		if i.SQL.RolesQuery != "" {
			_, err = i.checkSource()
		}
		return err
	})
}

// asSpelledIn returns a name as the database spells it, with its quotes, or else what was typed.
func asSpelledIn(names []string, typed string) string {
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
	return diagnose.OneLine(strings.Join(names, ", "))
}

func splitList(text string) (items []string) {
	for item := range strings.SplitSeq(text, ",") {
		if item = strings.TrimSpace(item); item != "" && !slices.Contains(items, item) {
			items = append(items, item)
		}
	}
	return items
}

func (o *Options) columnsOf(table string) ([]sql.Column, error) {
	return sql.Columns(o.ctx, o.SQL.Driver, securedDSN(o.SQL.Driver, o.SQL.DSN), table)
}

func (o *Options) proposeRolesQuery(tables []string) string {
	table := proposeRolesTable(tables)
	if table == "" {
		return ""
	}
	columns, _ := o.columnsOf(table) // Without columns there is no proposal.
	return o.users.proposeRolesQuery(table, columns)
}

func (o *Options) printUnusedColumns() {
	if unused := o.users.unusedColumns(); len(unused) > 0 {
		fmt.Fprintf(o.Results,
			"The query does not look at: %s.\nIf one of those keeps people out, add it to the query's WHERE.\n\n",
			shortList(unused))
	}
}

// refuseRepeatedCodes leaves a query that fails to the check of the whole backend.
func (o *Options) refuseRepeatedCodes() error {
	if repeated, _ := o.columnsOf(o.users.repeatedCodes()); len(repeated) > 0 && len(repeated[0].Values) > 0 {
		return fmt.Errorf("several rows have the same %s, so those people would be one user; the id must differ for each",
			o.users.Code)
	}
	return nil
}
