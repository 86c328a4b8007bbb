package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/internal/identity/admin"
	"github.com/gambridge/gambridge/internal/service/app"
)

func backupCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "backup FILE", Short: "Copy the repository to a new file; the server may be running", Args: oneArgument,
		Long: `Copy the repository to a new file. The server may be running. The file holds users and keys, and no sessions.
Keep a copy of the configuration too: second factors and keys cannot be read without its idp secret.`,
	}
	file := addConfigFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		c, err := file.load()
		if err != nil {
			return err
		}
		if c.Repository == nil {
			return fmt.Errorf("there is no repository, so gambridge stores nothing; "+
				"keep a copy of %s and the files that it names", file.path)
		}
		ctx, stop := untilStopped(command.Context())
		defer stop()
		users, err := gamclient.Backup(ctx, c.Repository.Database, args[0])
		if err == nil {
			fmt.Fprintf(command.OutOrStdout(), "Wrote %s. Users: %d. Keep a copy of %s too.\n", args[0], users, file.path)
		}
		return withoutCode(err)
	}
	return command
}

const plainCopyWarning = `Warning: %s is not a backup. It is a plain copy without its -wal file.
If the server was running, such a copy may lack changes that were made before it was taken, such as a block.
Check those, and use gambridge backup from now on.
`

func restoreCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "restore FILE", Short: "Replace the repository with a backup; stop the server first", Args: oneArgument,
		Long: "Replace the repository with a backup. Stop the server first. Everybody is signed out.",
	}
	file := addConfigFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		return file.withApp(io.Discard, func(a *app.App) error {
			if a.Config.Repository == nil {
				return errNoRepository
			}
			ctx, stop := untilStopped(command.Context())
			defer stop()
			settings, err := a.RepositoryConfig()
			if err != nil {
				return err
			}
			restored, err := gamclient.Restore(ctx, settings, args[0])
			if err != nil {
				return withoutCode(err)
			}
			a.Logger.Warn("repository restored", "file", args[0], "users", restored.Users)
			out := command.OutOrStdout()
			fmt.Fprintf(out, "Restored %s. Users: %d. Everybody is signed out.\n", args[0], restored.Users)
			fmt.Fprintln(out,
				"Blocks, passwords, second factors and keys are as they were in the backup: repeat any later change.")
			if restored.MayLackChanges {
				fmt.Fprintf(out, plainCopyWarning, args[0])
			}
			if restored.NotTold != nil {
				fmt.Fprintf(out, "Warning: applications are not told of this, because the replaced database cannot be read (%v). "+
					"End the sessions in each application yourself.\n", restored.NotTold)
			}
			if restored.SetAside != "" {
				fmt.Fprintf(out, "The database that it replaces is now %s. Delete that once all is well.\n", restored.SetAside)
			}
			return nil
		})
	}
	return command
}

// withoutCode leaves out GAM's number for an error, which means nothing outside a login.
func withoutCode(err error) error {
	if coded, is := errors.AsType[*gamclient.Error](err); is {
		return coded.Cause
	}
	return err
}

func rotateKeyCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "rotate-key", Short: "Replace the key that signs ID tokens", Args: cobra.NoArgs,
		Long: "Replace the key that signs ID tokens. The new key is published now and signs a day later, so no login fails.",
	}
	file := addConfigFlag(command)
	atOnce := command.Flags().Bool("now", false, "withdraw the old keys at once, as after a leak")
	command.RunE = func(command *cobra.Command, _ []string) error {
		return file.withApp(io.Discard, func(a *app.App) error {
			if a.Config.IDP == nil {
				return errors.New("the configuration has no idp section, so there is no key")
			}
			if err := a.OpenRepository(command.Context()); err != nil {
				return err
			}
			signsFrom, err := a.Provider.RotateKey(command.Context(), *atOnce)
			if err == nil {
				fmt.Fprintf(command.OutOrStdout(), "The new key is published, and signs from %s on every instance.\n",
					signsFrom.Format(time.RFC3339))
			}
			return err
		})
	}
	return command
}

const readsOnlyMark = "reads only"

// readsOnly marks a command that changes nothing, so that it upgrades no database either.
func readsOnly(command *cobra.Command) *cobra.Command {
	command.Annotations = map[string]string{readsOnlyMark: "yes"}
	return command
}

// withRepository runs a command on the open repository.
func (f *configFlag) withRepository(command *cobra.Command, work func(admin.Admin) error) error {
	return f.withApp(command.ErrOrStderr(), func(a *app.App) error {
		if a.Config.Repository == nil {
			return errNoRepository
		}
		if database := a.Config.Repository.Database; database.Driver != gamclient.PostgreSQL {
			if _, err := os.Stat(database.DSN); errors.Is(err, fs.ErrNotExist) {
				fmt.Fprintf(command.ErrOrStderr(),
					"%s is new, so it has no users yet. If you have a repository already, dsn is wrong.\n", database.DSN)
			}
		}
		open := a.OpenRepository
		if command.Annotations[readsOnlyMark] != "" {
			open = a.ReadRepository
		}
		if err := open(command.Context()); err != nil {
			return err
		}
		return work(a.Admin())
	})
}
