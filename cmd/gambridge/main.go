// Gambridge lets GeneXus Access Manager log people in against LDAP, Active Directory and SQL tables.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/diagnose"
	"github.com/gambridge/gambridge/internal/service/setup"
)

// version is set by the release build.
var version string

var errNoRepository = config.ErrNoRepository

func oneLine(text string) string { return diagnose.OneLine(text) }

func main() {
	if err := rootCommand().ExecuteContext(context.Background()); err != nil {
		if !errors.Is(err, diagnose.ErrReported) {
			fmt.Fprintln(os.Stderr, "gambridge:", err)
		}
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting = false
	root := &cobra.Command{
		Use:           "gambridge",
		Short:         "Log GeneXus applications in against LDAP, Active Directory and SQL tables",
		Version:       buildVersion(),
		SilenceErrors: true, SilenceUsage: true,
		CompletionOptions: cobra.CompletionOptions{HiddenDefaultCmd: true},
	}
	root.SetFlagErrorFunc(func(command *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, command.CommandPath())
	})
	root.AddCommand(
		demoCommand(), initCommand(), checkCommand(), loginCommand(), serveCommand(), serviceCommand(), customCommand(),
		userCommand(), sourceCommand(), backupCommand(), restoreCommand(), newSecretCommand(), rotateKeyCommand(),
		versionCommand(),
	)
	return root
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version", Args: cobra.NoArgs,
		Run: func(command *cobra.Command, _ []string) {
			fmt.Fprintf(command.OutOrStdout(), "gambridge %s (%s, %s/%s)\n",
				buildVersion(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		},
	}
}

func newSecretCommand() *cobra.Command {
	return &cobra.Command{
		Use: "new-secret", Short: "Print a random value for any key or secret of the configuration", Args: cobra.NoArgs,
		Run: func(command *cobra.Command, _ []string) { fmt.Fprintln(command.OutOrStdout(), setup.NewSecret()) },
	}
}

func buildVersion() string {
	if info, known := debug.ReadBuildInfo(); version == "" && known {
		return info.Main.Version
	}
	return version
}
