package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/identity/grant"
)

// sessionView is a session as --json prints it. Scripts rely on its keys.
type sessionView struct {
	User               string    `json:"user"`
	GUID               string    `json:"guid"`
	AuthenticationType string    `json:"authentication_type"`
	Applications       []string  `json:"applications"`
	Address            string    `json:"address"`
	Since              time.Time `json:"since"`
	Until              time.Time `json:"until"`
}

func (u *userCommands) sessions() *cobra.Command {
	const short = "List who is signed in, where, and since when"
	command := u.subcommand("sessions [USER]", short, func(c userCall) (err error) {
		if len(c.args) == 1 {
			if c.user, err = c.Find(c.ctx, c.args[0], u.authenticationType); err != nil {
				return err
			}
		}
		views := []sessionView{}
		for signIn, err := range grant.SignedIn(c.ctx, c.Repository, c.user.GUID) {
			if err != nil {
				return err
			}
			if u.authenticationType == "" || signIn.User.Type == u.authenticationType {
				views = append(views, viewOfSession(signIn))
			}
		}
		slices.SortFunc(views, func(a, b sessionView) int {
			return cmp.Or(strings.Compare(a.User, b.User), a.Since.Compare(b.Since))
		})
		if u.asJSON {
			return printJSON(c.command.OutOrStdout(), views)
		}
		return printSessions(c.command.OutOrStdout(), views)
	})
	command.Args = cobra.MaximumNArgs(1)
	return command
}

func viewOfSession(s grant.SignIn) sessionView {
	return sessionView{
		User: s.User.Name, GUID: s.User.GUID, AuthenticationType: s.AuthenticationType,
		Applications: append([]string{}, s.Applications...), Address: s.Address,
		Since: s.Since.UTC().Truncate(time.Second), Until: s.Until.UTC().Truncate(time.Second),
	}
}

func printSessions(out io.Writer, views []sessionView) error {
	if len(views) == 0 {
		_, err := fmt.Fprintln(out, "There is no session.")
		return err
	}
	table := newTable(out)
	printRow(table, "USER", "TYPE", "APPLICATIONS", "FROM", "SINCE", "UNTIL")
	for _, v := range views {
		printRow(table, v.User, v.AuthenticationType, cmp.Or(strings.Join(v.Applications, ","), "-"), cmp.Or(v.Address, "-"),
			localTime(v.Since), localTime(v.Until))
	}
	return table.Flush()
}
