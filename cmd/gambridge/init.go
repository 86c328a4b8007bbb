package main

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/certs"
	"github.com/gambridge/gambridge/internal/config"
	"github.com/gambridge/gambridge/internal/setup"
)

type initOptions struct {
	setup.Answers
	directory ldap.Config
	database  sql.Config
}

func initCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "init", Short: "Write a first configuration", Args: cobra.NoArgs,
		Long: "Write a first configuration. It asks a few questions and tries the answers, unless --url or --driver is given.\nWith --preset and --base-dn, the directory need not be reachable.",
		Example: `  gambridge init
  gambridge init --url ldaps://dc1.corp.example --ca-file ca.pem --bind-dn svc-gam@corp.example
  gambridge init --driver postgres --dsn postgres://gam@db.corp.example/erp \
    --user-query 'SELECT id AS code, pass AS password_hash FROM users WHERE lower(login) = lower(:login)'`,
	}
	file, password, flags := addConfigFlag(command), addPasswordFlag(command), command.Flags()
	var o initOptions
	flags.StringSliceVar(&o.directory.URLs, "url", nil, "a directory server's `URL`; repeat it for replicas")
	flags.BoolVar(&o.directory.StartTLS, "start-tls", false, "secure ldap:// with StartTLS")
	flags.StringVar(&o.CAFile, "ca-file", "", "the certificate `FILE` of the directory's CA")
	flags.StringVar(&o.directory.BindDN, "bind-dn", "", "the service account's `NAME`")
	flags.StringVar(&o.directory.UserDN, "user-dn", "", "without a service account, the `DN` that users bind as, with {login}")
	flags.StringVar(&o.directory.BaseDN, "base-dn", "", "the `DN` that users are below (detected if left out)")
	flags.StringVar((*string)(&o.directory.Preset), "preset", "", "the directory's `KIND`: active-directory, openldap or freeipa (detected if left out)")
	flags.StringVar((*string)(&o.database.Driver), "driver", "", "the database's `KIND`: sqlite, postgres, mysql, sqlserver or oracle")
	flags.StringVar(&o.database.DSN, "dsn", "", "the database's `DSN`, without its password")
	flags.StringVar(&o.database.UserQuery, "user-query", "", "the `SQL` that finds a user by :login")
	flags.StringVar(&o.database.RolesQuery, "roles-query", "", "the `SQL` that lists a user's roles by :code")
	flags.StringVar((*string)(&o.database.Password.Format), "password-format", "", "the `FORM` of stored passwords, if they do not describe themselves")
	flags.StringVar((*string)(&o.database.Password.SaltOrder), "salt-order", "", "for a digest with a column salt, the `ORDER`: salt_first or salt_last")
	flags.StringVar(&o.Listen, "listen", config.DefaultListen, "the `ADDR` to serve on")
	flags.StringVar(&o.CertFile, "cert-file", "", "this server's certificate `FILE`")
	flags.StringVar(&o.KeyFile, "key-file", "", "this server's private key `FILE`")
	flags.BoolVar(&o.AllowPlaintext, "allow-plaintext", false, "serve plain HTTP beyond loopback")
	flags.StringVar(&o.ItemNames, "item-names", "gam16", "the `NAMES` of collection items: gam15 for GeneXus 15, gam16 for later")
	command.MarkFlagsMutuallyExclusive("url", "driver")
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		if _, err := os.Lstat(file.path); err == nil {
			return fmt.Errorf("%s exists and is never overwritten; edit it, or name another file with --config", file.path)
		}
		var draft setup.Draft
		if len(o.directory.URLs) == 0 && o.database.Driver == "" {
			draft, err = o.interview(command, file.path)
		} else if err = o.readPassword(command, password); err == nil {
			if draft, err = o.draft(command, file.path, true); err != nil {
				err = fmt.Errorf("%w\nNothing was written. The flags are named like the settings; see gambridge init --help", err)
			}
		}
		if err == nil {
			err = draft.Write()
		}
		if err != nil {
			return err
		}
		out, flag := command.OutOrStdout(), ""
		if flags.Changed("config") {
			flag = " --config " + file.path
		}
		fmt.Fprintf(out, "Wrote %s.\n\n", file.path)
		draft.PrintBackOffice(out)
		fmt.Fprintf(out, "\nNext:\n\n  gambridge check%[1]s\n  gambridge login NAME%[1]s\n  gambridge serve%[1]s\n", flag)
		return nil
	}
	return command
}

func (o *initOptions) readPassword(command *cobra.Command, flag *passwordFlag) (err error) {
	switch database := &o.database; {
	case o.directory.BindDN != "":
		o.directory.BindPassword, err = flag.read(command, "Password of "+o.directory.BindDN)
	case database.Driver == "" || database.Driver == sql.SQLite:
	case setup.HasPassword(database.Driver, database.DSN):
		err = errors.New("leave the password out of --dsn, where other users of this machine can see it; it is asked for, or read with --password-stdin")
	case flag.fromStdin || onTerminal():
		var password string
		if password, err = flag.read(command, "The database user's password"); err == nil {
			database.DSN, err = setup.WithPassword(database.Driver, database.DSN, password)
		}
	}
	return err
}

// draft works on a copy, so that the answers can be corrected and tried again. Without mayBind, it lacks what only
// the service account may read.
func (o initOptions) draft(command *cobra.Command, path string, mayBind bool) (setup.Draft, error) {
	files := []*string{&o.CAFile, &o.CertFile, &o.KeyFile}
	if o.database.Driver != "" {
		if o.SQL = &o.database; o.database.Driver == sql.SQLite {
			files = append(files, &o.database.DSN)
		}
	} else {
		if err := o.detect(command, mayBind); err != nil {
			return setup.Draft{}, err
		}
	}
	// What was typed is relative to this folder, and what the file holds to its own.
	for _, file := range files {
		if absolute, err := filepath.Abs(*file); err == nil && *file != "" && filepath.Dir(path) != "." {
			*file = absolute
		}
	}
	return setup.NewDraft(path, o.Answers)
}

// detect goes on without the server if the flags say all that it would have told.
func (o *initOptions) detect(command *cobra.Command, mayBind bool) error {
	if o.CAFile != "" {
		authorities, err := config.ReadCAs(o.CAFile)
		if err != nil {
			return err
		}
		o.directory.TLS, o.directory.LegacyCAs = &tls.Config{RootCAs: certs.Pool(authorities)}, authorities
	}
	asking := o.directory
	if !mayBind {
		asking.BindPassword = ""
	}
	detected, err := ldap.Detect(command.Context(), asking)
	detected.BindPassword = o.directory.BindPassword
	if err != nil && (detected.Preset == "" || detected.BaseDN == "") {
		hint := cmp.Or(backends.NetworkHint(err), "check the URL, and whether it needs --start-tls")
		return fmt.Errorf("asking the directory what it is: %w\nmend: %s", err, hint)
	}
	o.LDAP = &detected
	out := command.OutOrStdout()
	fmt.Fprintf(out, "The directory is %s, with the base DN %s.\n", detected.Preset, oneLine(detected.BaseDN))
	// The list holds the DNS name, and before it the short one if the bind worked.
	if hasBound := err == nil && asking.BindPassword != "" && len(detected.Domains) > 0; hasBound && len(detected.Domains) == 1 {
		fmt.Fprintln(out, "One bind as the service account did not yield the domain's short name; add that to domains.",
			"If the password is wrong, that bind counts towards locking the account, so correct it before gambridge check.")
	} else if hasBound {
		fmt.Fprintln(out, "One bind as the service account has read the domain's short name.")
	}
	return nil
}
