package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/service/app"
)

// userCommands holds the flags that the subcommands of user share.
type userCommands struct {
	file               *configFlag
	authenticationType string
	asJSON             bool
}

func userCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "user", Short: "Manage the repository's users", Args: cobra.NoArgs,
		Long: "Manage the repository's users. USER is a name, an email or a GUID. " +
			"Changes take effect at once in a running server.",
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	u := &userCommands{file: addConfigFlag(command)}
	command.PersistentFlags().StringVar(&u.authenticationType, "type", "", "the user's authentication `TYPE`")
	command.PersistentFlags().BoolVar(&u.asJSON, "json", false, "print JSON")
	command.AddCommand(
		u.add(), u.list(), u.sessions(),
		u.onUser("show", "Show a user, with their links", false,
			func(_ context.Context, _ *gamclient.Repository, user gamclient.User) (gamclient.User, error) {
				return user, nil
			}),
		u.set(), u.setPassword(), u.link(), u.unlink(),
		u.keepOut("block", "Keep a user out, and end their sessions", gamclient.UserChange{Blocked: new(true)}),
		u.unblock(),
		u.keepOut("deactivate", "Mark a user inactive, and end their sessions", gamclient.UserChange{Inactive: new(true)}),
		u.fixedChange("activate", "Mark a user active", gamclient.UserChange{Inactive: new(false)}),
		u.onUser("end-sessions", "End a user's sessions and tokens", true,
			func(ctx context.Context, repository *gamclient.Repository, user gamclient.User) (gamclient.User, error) {
				_, err := repository.EndSessions(ctx, user.GUID)
				return user, err
			}),
		u.onUser("reset-second-factor", "Forget a user's second factor, and end their sessions", true,
			func(ctx context.Context, repository *gamclient.Repository, user gamclient.User) (gamclient.User, error) {
				return repository.ResetSecondFactor(ctx, user.GUID)
			}),
		u.onUser("delete", "Delete a user; an external one returns with their next login", true,
			func(ctx context.Context, repository *gamclient.Repository, user gamclient.User) (gamclient.User, error) {
				return user, repository.DeleteUser(ctx, user.GUID)
			}),
	)
	return command
}

func (u *userCommands) withRepository(command *cobra.Command, work func(*app.App) error) error {
	return u.file.withApp(command.ErrOrStderr(), func(a *app.App) error {
		if a.Config.Repository == nil {
			return errNoRepository
		}
		if database := a.Config.Repository.Database; database.Driver != gamclient.PostgreSQL {
			if _, err := os.Stat(database.DSN); errors.Is(err, fs.ErrNotExist) {
				fmt.Fprintf(command.ErrOrStderr(),
					"%s is new, so it has no users yet. If you have a repository already, dsn is wrong.\n", database.DSN)
			}
		}
		if err := a.OpenRepository(command.Context()); err != nil {
			return err
		}
		return work(a)
	})
}

// finish logs a change for the audit trail, and prints the user.
func (u *userCommands) finish(command *cobra.Command, a *app.App, user gamclient.User, changed bool) error {
	if changed {
		a.Logger.Info("user changed", "action", command.Name(), "guid", user.GUID, "user", user.Name)
	}
	if u.asJSON {
		return printJSON(command.OutOrStdout(), viewOf(user))
	}
	done := map[string]string{"delete": "Deleted", "end-sessions": "Ended the sessions of"}[command.Name()]
	if done != "" {
		_, err := fmt.Fprintf(command.OutOrStdout(), "%s %s (%s).\n", done, oneLine(user.Name), user.GUID)
		return err
	}
	return printUser(command.OutOrStdout(), viewOf(user))
}

type userAction func(ctx context.Context, repository *gamclient.Repository, user gamclient.User) (gamclient.User, error)

func (u *userCommands) onUser(name, short string, changes bool, act userAction) *cobra.Command {
	return &cobra.Command{Use: name +
		" USER", Short: short, Args: oneArgument, RunE: func(command *cobra.Command, args []string) error {
		return u.withRepository(command, func(a *app.App) error {
			user, err := a.Repository.FindUser(command.Context(), args[0], u.authenticationType)
			if err == nil {
				user, err = act(command.Context(), a.Repository, user)
			}
			if err != nil {
				return err
			}
			return u.finish(command, a, user, changes)
		})
	}}
}

func (u *userCommands) change(name, short string, build func() (gamclient.UserChange, error)) *cobra.Command {
	return u.onUser(name, short, true,
		func(ctx context.Context, repository *gamclient.Repository, user gamclient.User) (gamclient.User, error) {
			change, err := build()
			if err != nil {
				return user, err
			}
			return repository.UpdateUser(ctx, user.GUID, change)
		})
}

func (u *userCommands) fixedChange(name, short string, change gamclient.UserChange) *cobra.Command {
	return u.change(name, short, func() (gamclient.UserChange, error) { return change, nil })
}

const notCovered = `This covers the repository and its provider. It does not cover:
  - a GAM that calls an endpoint, or anything else that uses the directory or the table: disable the account there too;
  - an application's own session, which lasts until that application next asks for the user or refreshes its token.`

func (u *userCommands) keepOut(name, short string, change gamclient.UserChange) *cobra.Command {
	command := u.fixedChange(name, short, change)
	command.Long = short + ".\n\n" + notCovered
	command.PostRun = func(command *cobra.Command, _ []string) {
		if !u.asJSON {
			fmt.Fprintln(command.OutOrStdout(), "\n"+notCovered)
		}
	}
	return command
}

func addProfileFlags(command *cobra.Command, user *gamclient.NewUser) {
	command.Flags().StringVar(&user.Email, "email", "", "the email `ADDRESS`")
	command.Flags().StringVar(&user.ExternalID, "external-id", "", "the `ID` by which a remote provider knows the user")
	command.Flags().StringSliceVar(&user.Roles, "roles", nil, "the role `NAMES`, with commas between, the main role first")
}

func (u *userCommands) add() *cobra.Command {
	command := &cobra.Command{Use: "add NAME", Short: "Add a user, a local one unless --type is given", Args: oneArgument}
	var user gamclient.NewUser
	password := addPasswordFlag(command)
	addProfileFlags(command, &user)
	command.Flags().StringVar(&user.FirstName, "first-name", "", "the first `NAME`")
	command.Flags().StringVar(&user.LastName, "last-name", "", "the last `NAME`")
	noPassword := command.Flags().Bool("no-password", false, "add a local user who logs in only through impersonation")
	command.MarkFlagsMutuallyExclusive("no-password", "password-stdin")
	command.RunE = func(command *cobra.Command, args []string) error {
		return u.withRepository(command, func(a *app.App) (err error) {
			user.Name, user.AuthenticationType = args[0], u.authenticationType
			isLocal := user.AuthenticationType == "" || user.AuthenticationType == gamclient.Local
			if isLocal && !*noPassword || password.fromStdin {
				if user.Password, err = password.readNew(command); err != nil {
					return err
				}
			}
			added, err := a.Repository.AddUser(command.Context(), user)
			if err != nil {
				return err
			}
			return u.finish(command, a, added, true)
		})
	}
	return command
}

func (u *userCommands) set() *cobra.Command {
	var command *cobra.Command
	var given gamclient.NewUser
	command = u.change("set", "Set a user's name, email, external id or roles; an empty value clears",
		func() (gamclient.UserChange, error) {
			ifGiven := func(flag string, value *string) *string {
				if command.Flags().Changed(flag) {
					return value
				}
				return nil
			}
			change := gamclient.UserChange{
				Name: ifGiven("name", &given.Name), Email: ifGiven("email", &given.Email),
				ExternalID: ifGiven("external-id", &given.ExternalID),
			}
			if command.Flags().Changed("roles") {
				change.Roles = &given.Roles
			}
			return change, nil
		})
	command.Flags().StringVar(&given.Name, "name", "", "the new user `NAME`")
	addProfileFlags(command, &given)
	command.MarkFlagsOneRequired("name", "email", "external-id", "roles")
	return command
}

func (u *userCommands) setPassword() *cobra.Command {
	var command *cobra.Command
	var flag *passwordFlag
	command = u.change("set-password", "Set a local user's password, and end their sessions",
		func() (gamclient.UserChange, error) {
			password, err := flag.readNew(command)
			return gamclient.UserChange{Password: &password}, err
		})
	flag = addPasswordFlag(command)
	return command
}

func (u *userCommands) list() *cobra.Command {
	return &cobra.Command{Use: "list", Short: "List the users", Args: cobra.NoArgs, RunE: func(command *cobra.Command, _ []string) error {
		return u.withRepository(command, func(a *app.App) error {
			list := newUserList(command.OutOrStdout(), u.asJSON)
			for user, err := range a.Repository.Users(command.Context()) {
				if err == nil && (u.authenticationType == "" || user.AuthenticationType == u.authenticationType) {
					err = list.add(viewOf(user))
				}
				if err != nil {
					return err
				}
			}
			return list.end()
		})
	}}
}
