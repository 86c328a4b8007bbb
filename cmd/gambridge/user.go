package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity/admin"
	"github.com/gambridge/gambridge/internal/identity/store"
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
		u.add(), readsOnly(u.list()), readsOnly(u.sessions()),
		readsOnly(u.onUser("show USER", "Show a user, with their links",
			func(c userCall) (store.User, error) { return c.AsPerson(c.ctx, c.user) })),
		u.set(), u.setPassword(), u.link(),
		u.onUser("unlink USER TYPE", "Forget how a type knows a user; its next login is matched anew",
			func(c userCall) (store.User, error) { return c.RemoveLink(c.ctx, c.user.GUID, c.args[1]) }),
		u.keepOut("block", "Keep a user out, and end their sessions", admin.Change{Blocked: new(true)}),
		u.changeState("unblock", "Undo a block, and lift a lock after failed logins", admin.Change{Blocked: new(false)}),
		u.keepOut("deactivate", "Mark a user inactive, and end their sessions", admin.Change{Inactive: new(true)}),
		u.changeState("activate", "Mark a user active", admin.Change{Inactive: new(false)}),
		u.onUser("end-sessions USER", "End a user's sessions and tokens", func(c userCall) (store.User, error) {
			_, err := c.EndSessions(c.ctx, c.user.GUID)
			return c.user, err
		}),
		u.onUser("reset-second-factor USER", "Forget a user's second factor, and end their sessions",
			func(c userCall) (store.User, error) { return c.ResetSecondFactor(c.ctx, c.user.GUID) }),
		u.onUser("delete USER", "Delete a user; an external one returns with their next login",
			func(c userCall) (store.User, error) { return c.Delete(c.ctx, c.user.GUID) }),
	)
	return command
}

// userCall is one run of a subcommand.
type userCall struct {
	admin.Admin
	ctx     context.Context
	command *cobra.Command
	args    []string
	// user is the one whom the first argument names, for a subcommand that acts on a user.
	user store.User
}

// subcommand opens the repository for run.
func (u *userCommands) subcommand(use, short string, run func(userCall) error) *cobra.Command {
	return &cobra.Command{
		Use: use, Short: short, Args: argumentsAsInUse,
		RunE: func(command *cobra.Command, args []string) error {
			return u.file.withRepository(command, func(a admin.Admin) error {
				return run(userCall{Admin: a, ctx: command.Context(), command: command, args: args})
			})
		},
	}
}

func (u *userCommands) print(c userCall, user store.User) error {
	out := c.command.OutOrStdout()
	if u.asJSON {
		return printJSON(out, viewOf(c.Admin, user))
	}
	done := map[string]string{"delete": "Deleted", "end-sessions": "Ended the sessions of"}[c.command.Name()]
	if done != "" {
		_, err := fmt.Fprintf(out, "%s %s (%s).\n", done, oneLine(user.Name), user.GUID)
		return err
	}
	return printUser(out, viewOf(c.Admin, user))
}

// onUser is a subcommand that acts on the user whom its first argument names, and then prints the user.
func (u *userCommands) onUser(use, short string, act func(userCall) (store.User, error)) *cobra.Command {
	return u.subcommand(use, short, func(c userCall) (err error) {
		if c.user, err = c.Find(c.ctx, c.args[0], u.authenticationType); err != nil {
			return err
		}
		user, err := act(c)
		if err != nil {
			return err
		}
		return u.print(c, user)
	})
}

// changeState is a subcommand whose argument may also be a name that only a backend knows.
func (u *userCommands) changeState(name, short string, change admin.Change) *cobra.Command {
	return u.subcommand(name+" USER", short, func(c userCall) error {
		done, err := c.ChangeState(c.ctx, c.args[0], u.authenticationType, change)
		if err != nil {
			return err
		}
		if done.Caveat != "" {
			fmt.Fprintf(c.command.ErrOrStderr(), "Warning: %s. There, this holds only for a login that has the user's name, "+
				"email or external id.\n", oneLine(done.Caveat))
		}
		switch out := c.command.OutOrStdout(); {
		case done.User.GUID != "":
			err = u.print(c, done.User)
		case u.asJSON:
			fmt.Fprintf(out, "{\"failures_forgotten\": %d}\n", done.Forgotten)
		default:
			fmt.Fprintf(out, "Done. The failed logins of %s (%d) are cleared. That name is no user here yet.\n",
				oneLine(c.args[0]), done.Forgotten)
		}
		return err
	})
}

const notCovered = `This covers the repository, its provider and the endpoints of this configuration. It does not cover:
  - anything else that uses the directory or the table: disable the account there too;
  - a session that GAM has already, after a login at an endpoint;
  - the own session of an application without backchannel_logout_uri, until it next asks for the user or refreshes.`

func (u *userCommands) keepOut(name, short string, change admin.Change) *cobra.Command {
	command := u.changeState(name, short, change)
	command.Long = short + ".\n\n" + notCovered
	command.PostRun = func(command *cobra.Command, _ []string) {
		if !u.asJSON {
			fmt.Fprintln(command.OutOrStdout(), "\n"+notCovered)
		}
	}
	return command
}

func addProfileFlags(command *cobra.Command, user *admin.NewUser) {
	command.Flags().StringVar(&user.Email, "email", "", "the email `ADDRESS`")
	command.Flags().StringVar(&user.ExternalID, "external-id", "", "the `ID` by which a remote provider knows the user")
	command.Flags().StringSliceVar(&user.Roles, "roles", nil, "the role `NAMES`, with commas between, the main role first")
}

func (u *userCommands) add() *cobra.Command {
	var user admin.NewUser
	var password *passwordFlag
	var noPassword bool
	command := u.subcommand("add NAME", "Add a user, a local one unless --type is given", func(c userCall) (err error) {
		user.Name, user.AuthenticationType = c.args[0], u.authenticationType
		isLocal := user.AuthenticationType == "" || user.AuthenticationType == gamclient.Local
		if isLocal && !noPassword || password.fromStdin {
			if user.Password, err = password.readNew(c.command); err != nil {
				return err
			}
		}
		added, err := c.Add(c.ctx, user)
		if err != nil {
			return err
		}
		return u.print(c, added)
	})
	password = addPasswordFlag(command)
	addProfileFlags(command, &user)
	command.Flags().StringVar(&user.FirstName, "first-name", "", "the first `NAME`")
	command.Flags().StringVar(&user.LastName, "last-name", "", "the last `NAME`")
	command.Flags().BoolVar(&noPassword, "no-password", false, "add a local user who logs in only through impersonation")
	command.MarkFlagsMutuallyExclusive("no-password", "password-stdin")
	return command
}

func (u *userCommands) set() *cobra.Command {
	var given admin.NewUser
	command := u.onUser("set USER", "Set a user's name, email, external id or roles; an empty value clears",
		func(c userCall) (store.User, error) {
			return c.Update(c.ctx, c.user.GUID, admin.Change{
				Name: ifGiven(c.command, "name", &given.Name), Email: ifGiven(c.command, "email", &given.Email),
				ExternalID: ifGiven(c.command, "external-id", &given.ExternalID),
				Roles:      ifGiven(c.command, "roles", &given.Roles),
			})
		})
	command.Flags().StringVar(&given.Name, "name", "", "the new user `NAME`")
	addProfileFlags(command, &given)
	command.MarkFlagsOneRequired("name", "email", "external-id", "roles")
	return command
}

func ifGiven[Value string | []string](command *cobra.Command, flag string, value *Value) *Value {
	if command.Flags().Changed(flag) {
		return value
	}
	return nil
}

func (u *userCommands) setPassword() *cobra.Command {
	var flag *passwordFlag
	command := u.onUser("set-password USER", "Set a local user's password, and end their sessions",
		func(c userCall) (store.User, error) {
			password, err := flag.readNew(c.command)
			if err != nil {
				return c.user, err
			}
			return c.Update(c.ctx, c.user.GUID, admin.Change{Password: &password})
		})
	flag = addPasswordFlag(command)
	return command
}

func (u *userCommands) link() *cobra.Command {
	command := u.onUser("link USER TYPE ID", "Make a type's id lead to a user; it moves from whoever has it",
		func(c userCall) (store.User, error) { return c.SetLink(c.ctx, c.user.GUID, c.args[1], c.args[2]) })
	command.Example = "  gambridge user show ana           # lists her links\n  gambridge user link ana staff 731"
	return command
}

func (u *userCommands) list() *cobra.Command {
	return u.subcommand("list", "List the users", func(c userCall) error {
		list := newUserList(c.command.OutOrStdout(), u.asJSON)
		for user, err := range c.Users(c.ctx) {
			if err == nil && (u.authenticationType == "" || user.Type == u.authenticationType) {
				err = list.add(viewOf(c.Admin, user))
			}
			if err != nil {
				return err
			}
		}
		return list.end()
	})
}
