package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/password"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/setup"
)

func (o *initOptions) addSourceFlags(command *cobra.Command) {
	flags, directory, database := command.Flags(), &o.directory, &o.database
	flags.StringSliceVar(&directory.URLs, "url", nil, "a directory server's `URL`; repeat it for replicas")
	flags.BoolVar(&directory.StartTLS, "start-tls", false, "secure ldap:// with StartTLS")
	flags.StringVar(&o.CAFile, "ca-file", "", "the certificate `FILE` of the directory's CA")
	flags.StringVar(&directory.BindDN, "bind-dn", "", "the service account's `NAME`")
	flags.StringVar(&directory.UserDN, "user-dn", "",
		"without a service account, the `DN` that users bind as, with {login}")
	flags.StringVar(&directory.BaseDN, "base-dn", "", "the `DN` that users are below (detected if left out)")
	flags.StringVar((*string)(&directory.Preset), "preset", "",
		"the directory's `KIND`: active-directory, openldap or freeipa (detected if left out)")
	flags.StringVar((*string)(&database.Driver), "driver", "",
		"the database's `KIND`: sqlite, postgres, mysql, sqlserver or oracle")
	flags.StringVar(&database.DSN, "dsn", "", "the database's `DSN`, without its password")
	flags.StringVar(&o.table, "table", "",
		"the `TABLE` of users, for which to propose the queries and the password format")
	flags.StringVar(&database.UserQuery, "user-query", "", "the `SQL` that finds a user by :login")
	flags.StringVar(&database.RolesQuery, "roles-query", "", "the `SQL` that lists a user's roles by :code")
	flags.StringSliceVar(&database.ActiveValues, "active-values", nil, "the `VALUES` of the column active that mean yes")
	flags.StringVar((*string)(&database.Password.Format), "password-format",
		"", "the `FORM` of stored passwords, if they do not describe themselves")
	flags.StringVar((*string)(&database.Password.SaltOrder), "salt-order",
		"", "for a digest with a column salt, the `ORDER`: salt_first or salt_last")
	command.MarkFlagsMutuallyExclusive("url", "driver")
	command.MarkFlagsMutuallyExclusive("table", "user-query")
}

func (o *initOptions) addServerFlags(command *cobra.Command) {
	flags := command.Flags()
	flags.StringVar(&o.Listen, "listen", config.DefaultListen, "the `ADDR` to serve on")
	flags.StringVar(&o.CertFile, "cert-file", "", "this server's certificate `FILE`")
	flags.StringVar(&o.KeyFile, "key-file", "", "this server's private key `FILE`")
	flags.StringVar(&o.PFXFile, "pfx-file", "",
		"this server's certificate and key as a .pfx `FILE`, whose password is in the variable PFX_PASSWORD")
	flags.StringVar(&o.CertificateFor, "make-certificate", "", "make a certificate for this `HOST`")
	flags.BoolVar(&o.AllowPlaintext, "allow-plaintext", false, "serve plain HTTP beyond loopback")
	flags.StringVar((*string)(&o.Language), "language", "en", "the `LANGUAGE` of messages and pages: en, es or pt")
	flags.StringVar(&o.geneXus, "genexus-version", "", "the `VERSION` of GeneXus, such as 18")
	flags.StringVar(&o.ItemNames, "item-names", "gam16",
		"the `NAMES` of collection items: gam15 for GeneXus 15, gam16 for later")
	flags.StringVar(&o.signOn.ApplicationURL, "sso-application", "",
		"set up single sign-on for the GeneXus application at this `URL`")
	flags.StringVar(&o.signOn.URL, "sso-url", "", "gambridge's `URL` as browsers use it (default: from --listen)")
	flags.StringVar(&o.signOn.AfterSignOut, "sso-after-sign-out", "",
		"the `URL` to return to after signing out (default: the application's)")
	flags.StringSliceVar(&o.signOn.Roles, "sso-roles", nil,
		"the `ROLES` that applications are told of (default: those found)")
	command.MarkFlagsMutuallyExclusive("cert-file", "pfx-file", "make-certificate")
	command.MarkFlagsMutuallyExclusive("genexus-version", "item-names")
}

// readFlags takes each choice as people type it.
func (o *initOptions) readFlags() (err error) {
	if o.Language, err = readLanguage(string(o.Language)); err != nil {
		return fmt.Errorf("--language: %w", err)
	}
	if o.geneXus != "" {
		if o.ItemNames, err = itemNamesFor(o.geneXus); err != nil {
			return fmt.Errorf("--genexus-version: %w", err)
		}
	}
	if o.PFXFile != "" {
		o.PFXPassword = os.Getenv("PFX_PASSWORD")
	}
	return errors.Join(
		readChoiceFlag("item-names", &o.ItemNames, []string{"gam15", "gam16"}),
		readChoiceFlag("preset", &o.directory.Preset, ldap.Presets()),
		readChoiceFlag("driver", &o.database.Driver, sql.Drivers()),
		readChoiceFlag("password-format", &o.database.Password.Format, append(password.Formats(), "database")),
	)
}

func readChoiceFlag[Name ~string](flag string, value *Name, choices []Name) (err error) {
	if *value == "" {
		return nil
	}
	if *value, err = readChoice(string(*value), choices); err != nil {
		return fmt.Errorf("--%s: %w", flag, err)
	}
	return nil
}

func (o *initOptions) readPassword(command *cobra.Command, flag *passwordFlag) (err error) {
	switch database := &o.database; {
	case o.directory.BindDN != "":
		o.directory.BindPassword, err = flag.read(command, "Password of "+o.directory.BindDN)
	case database.Driver == "" || database.Driver == sql.SQLite:
	case setup.HasPassword(database.Driver, database.DSN):
		err = errors.New("leave the password out of --dsn, where other users of this machine can see it; it is asked for, " +
			"or read with --password-stdin")
	case flag.fromStdin || onTerminal():
		var password string
		if password, err = flag.read(command, "The database user's password"); err == nil {
			database.DSN, err = setup.WithPassword(database.Driver, database.DSN, password)
		}
	}
	return err
}

// completeFlags finds out what the flags leave open.
func (o *initOptions) completeFlags() (err error) {
	if o.database.Driver == "" {
		err = o.detect(true)
	} else if o.database.UserQuery == "" {
		err = o.proposeQueries()
	}
	if err == nil && o.signOn.ApplicationURL != "" {
		err = o.completeSignOn()
	}
	return cmp.Or(err, o.tryLoading())
}

func (o *initOptions) proposeQueries() error {
	d := &o.database
	tables, err := sql.Tables(o.ctx, d.Driver, setup.Secured(d.Driver, d.DSN))
	if err != nil {
		return err
	}
	name := matching(tables, cmp.Or(o.table, setup.ProposeTable(tables)))
	if name == "" {
		return fmt.Errorf("name the table of users with --table; there are: %s", shortList(tables))
	}
	columns, err := o.columnsOf(name)
	if err != nil {
		return err
	}
	t := setup.ProposeColumns(name, columns)
	proposal := t.ProposeFormat(columns)
	switch odd := t.UnclearStates(columns); {
	case t.Login == "", t.Password == setup.Unclear, t.Active == setup.Unclear:
		return fmt.Errorf("it is not clear which columns hold the login, the password and whether a user is active (%s); "+
			"give --user-query", shortList(setup.NamesOf(columns)))
	case proposal == password.Clear && d.Password.Format == "":
		return fmt.Errorf("%s seems to hold the passwords themselves; if so, add --password-format clear", t.Password)
	case len(odd) > 0 && len(d.ActiveValues) == 0:
		return fmt.Errorf("%s holds %s; name those that mean active with --active-values", t.Active, shortList(odd))
	}
	switch d.Password.Format = cmp.Or(d.Password.Format, proposal); {
	case d.Password.Format == password.Encrypt64:
		t.Salt = t.Key
	case d.Password.IsDigest() && t.Salt != "" && d.Password.SaltOrder == "":
		d.Password.SaltOrder = password.SaltFirst
		fmt.Fprintln(o.results,
			"salt_first is a guess. If gambridge login refuses the right password, change it to salt_last.")
	case !d.Password.NeedsSalt():
		t.Salt = ""
	}
	o.users = t
	if err := o.refuseRepeatedCodes(); err != nil {
		return fmt.Errorf("%w; give --user-query", err)
	}
	d.UserQuery, d.RolesQuery = t.Query(), cmp.Or(d.RolesQuery, o.proposeRolesQuery(tables))
	fmt.Fprintf(o.results, "Proposed, with the password format %s. Read it before you go on:\n\n%s\n\n",
		d.Password.Format, strings.TrimSpace(d.UserQuery+"\n\n"+d.RolesQuery))
	o.printUnusedColumns()
	return nil
}

func (o *initOptions) completeSignOn() (err error) {
	s := &o.signOn
	if s.ApplicationURL, err = readApplicationURL(s.ApplicationURL); err != nil {
		return err
	}
	s.URL, s.ClientID = cmp.Or(s.URL, o.ownURL()), clientIDFor(s.ApplicationURL)
	s.AfterSignOut = cmp.Or(s.AfterSignOut, s.ApplicationURL+"/")
	if len(s.Roles) == 0 && !o.isBindInDoubt {
		_, _ = o.checkSource() // It prints what fails. Flags are written all the same.
		s.Roles = o.foundRoles
	}
	o.SignOn = s
	return nil
}
