package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/service/app"
)

func (u *userCommands) link() *cobra.Command {
	var args []string
	command := u.onUser("link", "Make a type's id lead to a user; it moves from whoever has it", true,
		func(ctx context.Context, repository *gamclient.Repository, user gamclient.User) (gamclient.User, error) {
			return repository.SetLink(ctx, user.GUID, args[1], args[2])
		})
	command.Use, command.Args = "link USER TYPE ID", keepArguments(&args, 3)
	command.Example = "  gambridge user show ana           # lists her links\n  gambridge user link ana staff 731"
	return command
}

func (u *userCommands) unlink() *cobra.Command {
	var args []string
	command := u.onUser("unlink", "Forget how a type knows a user; its next login is matched anew", true,
		func(ctx context.Context, repository *gamclient.Repository, user gamclient.User) (gamclient.User, error) {
			return repository.RemoveLink(ctx, user.GUID, args[1])
		})
	command.Use, command.Args = "unlink USER TYPE", keepArguments(&args, 2)
	return command
}

func keepArguments(kept *[]string, count int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if *kept = args; len(args) != count {
			return fmt.Errorf("usage: %s", command.UseLine())
		}
		return nil
	}
}

// unblock also serves people who log in only at an endpoint, or have never got in, and so are no user.
func (u *userCommands) unblock() *cobra.Command {
	command := u.fixedChange("unblock", "Undo a block, and lift a lock after failed logins",
		gamclient.UserChange{Blocked: new(false)})
	unblockUser := command.RunE
	command.RunE = func(command *cobra.Command, args []string) error {
		unknown := unblockUser(command, args)
		if unknown != nil && !errors.Is(unknown, gamclient.ErrUserUnknown) {
			return unknown
		}
		return u.withRepository(command, func(a *app.App) error {
			if unknown == nil {
				return u.forgetFailuresOf(command.Context(), a, args[0])
			}
			forgotten, err := a.ForgetFailures(command.Context(), args[0])
			if err != nil || forgotten == 0 {
				return errors.Join(err, fmt.Errorf("%w, and nobody has failed to log in under that name", unknown))
			}
			a.Logger.Info("user changed", "action", command.Name(), "login", args[0])
			if u.asJSON {
				fmt.Fprintf(command.OutOrStdout(), "{\"failures_forgotten\": %d}\n", forgotten)
			} else {
				fmt.Fprintf(command.OutOrStdout(),
					"Done. The failed logins of %s (%d) are cleared. That name is no user here yet.\n", oneLine(args[0]), forgotten)
			}
			return nil
		})
	}
	return command
}

// forgetFailuresOf reaches those that were counted under a user's name or email without its domain.
func (u *userCommands) forgetFailuresOf(ctx context.Context, a *app.App, reference string) error {
	user, err := a.Repository.FindUser(ctx, reference, u.authenticationType)
	for _, name := range []string{user.Name, user.Email} {
		if err == nil && name != "" {
			_, err = a.ForgetFailures(ctx, name)
		}
	}
	return err
}
