// Gambridge lets GeneXus Access Manager log people in against LDAP, Active Directory and SQL tables.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/base/logging"
	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/setup"
)

// version is set by the release build.
var version string

// errReported ends a command that has printed its own failure.
var errReported = errors.New("failed")

var errNoRepository = errors.New(
	"the configuration has no repository; add, for example, repository: {database: {driver: sqlite, dsn: gam.db}}")

func main() {
	if err := rootCommand().ExecuteContext(context.Background()); err != nil {
		if !errors.Is(err, errReported) {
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
		userCommand(), backupCommand(), restoreCommand(), newSecretCommand(), rotateKeyCommand(), versionCommand(),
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

// oneArgument names what is missing, which cobra.ExactArgs does not.
func oneArgument(command *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("usage: %s", command.UseLine())
	}
	return nil
}

func buildVersion() string {
	if info, known := debug.ReadBuildInfo(); version == "" && known {
		return info.Main.Version
	}
	return version
}

// configFlag is the --config of a command.
type configFlag struct{ path string }

func addConfigFlag(command *cobra.Command) *configFlag {
	flag := &configFlag{}
	command.PersistentFlags().StringVar(&flag.path, "config", "gambridge.yaml", "the configuration `FILE`")
	return flag
}

func (f *configFlag) load() (*config.Config, error) {
	c, err := config.Load(f.path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%w; name the file with --config, or make one with gambridge init", err)
	}
	return c, err
}

// withApp runs work on the parts of the configuration, outside a server.
func (f *configFlag) withApp(log io.Writer, work func(*app.App) error) error {
	c, err := f.load()
	if err != nil {
		return err
	}
	c.Log.File = logging.File{} // That one is the server's.
	a, err := app.New(c, app.NewShared(c), log)
	if err != nil {
		return err
	}
	return errors.Join(work(a), a.Close())
}
