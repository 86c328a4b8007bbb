package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/ldap"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/base/certs"
	"github.com/gambridge/gambridge/internal/base/private"
	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/setup"
	"github.com/gambridge/gambridge/internal/service/winservice"
)

type initOptions struct {
	setup.Answers
	directory      ldap.Config
	database       sql.Config
	signOn         setup.SignOn
	table, geneXus string
	// users is the table that the query was made for, if init has made it.
	users         setup.Table
	foundRoles    []string
	isBindInDoubt bool

	ctx     context.Context
	path    string
	results io.Writer
}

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
	file, passwords := addConfigFlag(command), addPasswordFlag(command)
	var o initOptions
	o.addSourceFlags(command)
	o.addServerFlags(command)
	command.RunE = func(command *cobra.Command, _ []string) (err error) {
		o.ctx, o.path, o.results = command.Context(), file.path, command.OutOrStdout()
		if _, err := os.Lstat(o.path); err == nil {
			return fmt.Errorf("%s exists and is never overwritten; edit it, or name another file with --config", o.path)
		}
		if err := cmp.Or(private.CheckWritable(o.path), o.readFlags()); err != nil {
			return err
		}
		if len(o.directory.URLs) == 0 && o.database.Driver == "" {
			err = o.interview(command)
		} else if err = o.readPassword(command, passwords); err == nil {
			if err = o.completeFlags(); err != nil {
				err = fmt.Errorf("%w\nNothing was written. The flags are named like the settings; see gambridge init --help", err)
			}
		}
		if err != nil {
			return err
		}
		return o.write(command.Flags().Changed("config"))
	}
	return command
}

func (o *initOptions) write(namesConfig bool) error {
	draft, err := setup.Write(o.path, o.collected())
	if err != nil {
		return err
	}
	_ = os.Remove(o.answersFile()) // There is none after flags.
	flag, serve := "", "serve"
	if namesConfig {
		flag = " --config " + o.path
	}
	if winservice.IsSupported {
		serve = "service install"
	}
	fmt.Fprintf(o.results, "Wrote %s.\n\n", o.path)
	draft.PrintBackOffice(o.results)
	fmt.Fprintf(o.results, "\nNext:\n\n  gambridge check%[1]s\n  gambridge login NAME%[1]s\n  gambridge %[2]s%[1]s\n",
		flag, serve)
	return nil
}

// collected are the answers so far, as the file will hold them.
func (o *initOptions) collected() setup.Answers {
	answers, directory, database := o.Answers, o.directory, o.database
	files := []*string{&answers.CAFile, &answers.CertFile, &answers.KeyFile, &answers.PFXFile}
	if database.Driver == "" {
		answers.LDAP = &directory
	} else if answers.SQL = &database; database.Driver == sql.SQLite {
		files = append(files, &database.DSN)
	}
	// What was typed is relative to this folder, and what the file holds to its own.
	for _, file := range files {
		if absolute, err := filepath.Abs(*file); err == nil && *file != "" && filepath.Dir(o.path) != "." {
			*file = absolute
		}
	}
	return answers
}

// draft leaves out a certificate that is still to be made.
func (o *initOptions) draft() (setup.Draft, error) {
	answers := o.collected()
	if answers.CertificateFor != "" {
		_, port, err := net.SplitHostPort(answers.Listen)
		if err != nil {
			return setup.Draft{}, fmt.Errorf("the address to serve on is a host and a port, such as 0.0.0.0:8443: %w", err)
		}
		answers.Listen = net.JoinHostPort("127.0.0.1", port)
	}
	return setup.NewDraft(o.path, answers)
}

func (o *initOptions) tryLoading() error {
	_, err := o.draft()
	return err
}

// checkSource prints a check of the backend alone, and notes the roles that it meets.
func (o *initOptions) checkSource() ([]backends.Step, error) {
	answers := o.collected()
	answers.Listen, answers.CertFile, answers.PFXFile, answers.SignOn = config.DefaultListen, "", "", nil
	draft, err := setup.NewDraft(o.path, answers)
	if err != nil {
		return nil, err
	}
	rehearsal, err := app.Rehearse(draft.Config, false)
	if err != nil {
		return nil, err
	}
	defer rehearsal.Close()
	list := checklist{out: o.results}
	o.foundRoles = rehearsal.Check(o.ctx, list.print)
	return list.steps, failureIn(list.steps)
}

func (o *initOptions) ownURL() string {
	draft, err := o.draft()
	if err != nil {
		return ""
	}
	scheme := "http"
	if draft.Certificate != nil || o.CertificateFor != "" {
		scheme = "https"
	}
	return strings.TrimSuffix(scheme+"://"+net.JoinHostPort(draft.Address()), ":443")
}

func (o *initOptions) columnsOf(table string) ([]sql.Column, error) {
	return sql.Columns(o.ctx, o.database.Driver, setup.Secured(o.database.Driver, o.database.DSN), table)
}

func (o *initOptions) proposeRolesQuery(tables []string) string {
	table := setup.ProposeRolesTable(tables)
	if table == "" {
		return ""
	}
	columns, _ := o.columnsOf(table) // Without columns there is no proposal.
	return o.users.ProposeRolesQuery(table, columns)
}

func (o *initOptions) printUnusedColumns() {
	if unused := o.users.Unused(); len(unused) > 0 {
		fmt.Fprintf(o.results,
			"The query does not look at: %s.\nIf one of those keeps people out, add it to the query's WHERE.\n\n",
			shortList(unused))
	}
}

// refuseRepeatedCodes leaves a query that fails to the check of the whole backend.
func (o *initOptions) refuseRepeatedCodes() error {
	if repeated, _ := o.columnsOf(o.users.RepeatedCodes()); len(repeated) > 0 && len(repeated[0].Values) > 0 {
		return fmt.Errorf("several rows have the same %s, so those people would be one user; the id must differ for each",
			o.users.Code)
	}
	return nil
}

// detect goes on without the server if the flags say all that it would have told. Without mayBind, it lacks what
// only the service account may read.
func (o *initOptions) detect(mayBind bool) error {
	asking := o.directory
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
	if o.directory.Preset == "" || o.directory.BaseDN == "" {
		fmt.Fprintf(o.results, "The directory is %s, with the base DN %s.\n", detected.Preset, oneLine(detected.BaseDN))
	}
	o.directory.Preset, o.directory.BaseDN, o.directory.Domains = detected.Preset, detected.BaseDN, detected.Domains
	// The list holds the DNS name, and before it the short one if the bind worked.
	hasBound := err == nil && asking.BindPassword != "" && len(detected.Domains) > 0
	if o.isBindInDoubt = hasBound && len(detected.Domains) == 1; o.isBindInDoubt {
		fmt.Fprintln(o.results, "One bind as the service account did not yield the domain's short name; add that to domains.",
			"If the password is wrong, that bind counts towards locking the account, so correct it before gambridge check.")
	} else if hasBound {
		fmt.Fprintln(o.results, "One bind as the service account has read the domain's short name.")
	}
	return nil
}
