package main

import (
	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/setup"
)

func initCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "init", Short: "Write a first configuration", Args: cobra.NoArgs,
		Long: `Write a first configuration. It asks a few questions and tries the answers, unless --url or --driver is given.
With --preset and --base-dn, the directory need not be reachable.`,
		Example: `  gambridge init
  gambridge init --url ldaps://dc1.corp.example --ca-file ca.pem --bind-dn svc-gam@corp.example
  gambridge init --driver postgres --dsn postgres://gam@db.corp.example/erp --table users
  gambridge init --driver postgres --dsn postgres://gam@db.corp.example/erp \
    --user-query 'SELECT id AS code, pass AS password_hash FROM users WHERE lower(login) = lower(:login)'`,
	}
	file, password, o := addConfigFlag(command), addPasswordFlag(command), &setup.Options{}
	addSourceFlags(command, o)
	addServerFlags(command, o)
	command.RunE = func(command *cobra.Command, _ []string) error {
		o.Path, o.IsPathGiven = file.path, command.Flags().Changed("config")
		o.In, o.Questions, o.Results = command.InOrStdin(), command.ErrOrStderr(), command.OutOrStdout()
		o.ReadPassword = func(question string) (string, error) { return password.read(command, question) }
		o.CanReadPassword = password.fromStdin || setup.OnTerminal()
		return o.Run(command.Context())
	}
	return command
}

func addSourceFlags(command *cobra.Command, o *setup.Options) {
	flags, directory, database := command.Flags(), &o.LDAP, &o.SQL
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
	flags.StringVar(&o.Table, "table", "",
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

func addServerFlags(command *cobra.Command, o *setup.Options) {
	flags := command.Flags()
	flags.StringVar(&o.Listen, "listen", config.DefaultListen, "the `ADDR` to serve on")
	flags.StringVar(&o.CertFile, "cert-file", "", "this server's certificate `FILE`")
	flags.StringVar(&o.KeyFile, "key-file", "", "this server's private key `FILE`")
	flags.StringVar(&o.PFXFile, "pfx-file", "",
		"this server's certificate and key as a .pfx `FILE`, whose password is in the variable PFX_PASSWORD")
	flags.StringVar(&o.CertificateFor, "make-certificate", "", "make a certificate for this `HOST`")
	flags.BoolVar(&o.AllowPlaintext, "allow-plaintext", false, "serve plain HTTP beyond loopback")
	flags.StringVar((*string)(&o.Language), "language", "en", "the `LANGUAGE` of messages and pages: en, es or pt")
	flags.StringVar(&o.GeneXusVersion, "genexus-version", "", "the `VERSION` of GeneXus, such as 18")
	flags.StringVar(&o.ItemNames, "item-names", "gam16",
		"the `NAMES` of collection items: gam15 for GeneXus 15, gam16 for later")
	flags.StringVar(&o.SignOnFlags.ApplicationURL, "sso-application", "",
		"set up single sign-on for the GeneXus application at this `URL`")
	flags.StringVar(&o.SignOnFlags.URL, "sso-url", "", "gambridge's `URL` as browsers use it (default: from --listen)")
	flags.StringVar(&o.SignOnFlags.AfterSignOut, "sso-after-sign-out", "",
		"the `URL` to return to after signing out (default: the application's)")
	flags.StringSliceVar(&o.SignOnFlags.Roles, "sso-roles", nil,
		"the `ROLES` that applications are told of (default: those found)")
	command.MarkFlagsMutuallyExclusive("cert-file", "pfx-file", "make-certificate")
	command.MarkFlagsMutuallyExclusive("genexus-version", "item-names")
}
