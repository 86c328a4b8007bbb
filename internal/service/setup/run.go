// Package setup is the logic of the command init. It gets its answers from flags or from an interview, tries them,
// writes a first configuration, and says what to type in GAM's back office.
package setup

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/backends/sql"
	"github.com/gambridge/gambridge/internal/base/private"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/diagnose"
)

// Options is one run of init. Its answers start as the values of the flags.
type Options struct {
	Answers
	// SignOnFlags becomes the answer SignOn if it names an application.
	SignOnFlags           SignOn
	Table, GeneXusVersion string
	// Path is the file to write. IsPathGiven says that later commands need --config to find it.
	Path        string
	IsPathGiven bool

	In                 io.Reader
	Questions, Results io.Writer
	// ReadPassword gets the password that goes with the flags. It fails unless CanReadPassword.
	ReadPassword    func(question string) (string, error)
	CanReadPassword bool

	ctx context.Context
	// users is the table that the query was made for, if init has made it.
	users         Table
	foundRoles    []string
	isBindInDoubt bool
}

// Run finds out what the flags leave open, and writes the file. It asks questions unless the flags name a directory
// or a database.
func (o *Options) Run(ctx context.Context) (err error) {
	o.ctx = ctx
	if _, err := os.Lstat(o.Path); err == nil {
		return fmt.Errorf("%s exists and is never overwritten; edit it, or name another file with --config", o.Path)
	}
	if err := cmp.Or(private.CheckWritable(o.Path), o.readFlags()); err != nil {
		return err
	}
	if len(o.LDAP.URLs) == 0 && o.SQL.Driver == "" {
		err = o.interview()
	} else if err = o.readSourcePassword(); err == nil {
		if err = o.completeFlags(); err != nil {
			err = fmt.Errorf("%w\nNothing was written. The flags are named like the settings; see gambridge init --help", err)
		}
	}
	if err != nil {
		return err
	}
	return o.finish()
}

// finish writes the file, and says what to do next.
func (o *Options) finish() error {
	draft, err := writeFiles(o.Path, o.collected())
	if err != nil {
		return err
	}
	_ = os.Remove(o.answersFile()) // There is none after flags.
	flag, serve := "", "serve"
	if o.IsPathGiven {
		flag = " --config " + o.Path
	}
	if runtime.GOOS == "windows" {
		serve = "service install"
	}
	fmt.Fprintf(o.Results, "Wrote %s.\n\n", o.Path)
	draft.printBackOffice(o.Results)
	fmt.Fprintf(o.Results, "\nNext:\n\n  gambridge check%[1]s\n  gambridge login NAME%[1]s\n  gambridge %[2]s%[1]s\n",
		flag, serve)
	return nil
}

// collected are the answers so far, as the file will hold them.
func (o *Options) collected() Answers {
	answers := o.Answers
	files := []*string{&answers.CAFile, &answers.CertFile, &answers.KeyFile, &answers.PFXFile}
	if answers.SQL.Driver == sql.SQLite {
		files = append(files, &answers.SQL.DSN)
	}
	// A typed path starts at the current folder, but a path in the file starts at the file's folder.
	for _, file := range files {
		if absolute, err := filepath.Abs(*file); err == nil && *file != "" && filepath.Dir(o.Path) != "." {
			*file = absolute
		}
	}
	return answers
}

// draft loads the answers so far. While the certificate is still to be made, the draft listens on loopback.
func (o *Options) draft() (draftFile, error) {
	answers := o.collected()
	if answers.CertificateFor != "" {
		_, port, err := net.SplitHostPort(answers.Listen)
		if err != nil {
			return draftFile{}, fmt.Errorf("the address to serve on is a host and a port, such as 0.0.0.0:8443: %w", err)
		}
		answers.Listen = net.JoinHostPort("127.0.0.1", port)
	}
	return newDraft(o.Path, answers)
}

func (o *Options) tryLoading() error {
	_, err := o.draft()
	return err
}

// checkSource prints a check of the backend alone, and notes the roles that it meets.
func (o *Options) checkSource() ([]backends.Step, error) {
	answers := o.collected()
	answers.Listen, answers.CertFile, answers.PFXFile, answers.SignOn = config.DefaultListen, "", "", nil
	draft, err := newDraft(o.Path, answers)
	if err != nil {
		return nil, err
	}
	rehearsal, err := diagnose.Rehearse(draft.Config, false)
	if err != nil {
		return nil, err
	}
	defer rehearsal.Close()
	list := diagnose.Checklist{Out: o.Results}
	o.foundRoles = rehearsal.Check(o.ctx, list.Print)
	return list.Steps, list.Err()
}

func (o *Options) ownURL() string {
	draft, err := o.draft()
	if err != nil {
		return ""
	}
	scheme := "http"
	if draft.Certificate != nil || o.CertificateFor != "" {
		scheme = "https"
	}
	return strings.TrimSuffix(scheme+"://"+net.JoinHostPort(draft.address()), ":443")
}
