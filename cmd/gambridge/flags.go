package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/logging"
	"github.com/gambridge/gambridge/internal/service/app"
	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/setup"
)

// configFlag is the --config of a command.
type configFlag struct{ path string }

func addConfigFlag(command *cobra.Command) *configFlag {
	flag := &configFlag{}
	command.PersistentFlags().StringVar(&flag.path, "config", "gambridge.yaml", "the configuration `FILE`")
	return flag
}

func (f *configFlag) load() (*config.Config, error) { return config.Load(f.path) }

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

// passwordFlag is the --password-stdin of a command.
type passwordFlag struct{ fromStdin bool }

func addPasswordFlag(command *cobra.Command) *passwordFlag {
	flag := &passwordFlag{}
	command.Flags().BoolVar(&flag.fromStdin, "password-stdin", false, "read the password from stdin instead of asking")
	return flag
}

func (f *passwordFlag) read(command *cobra.Command, question string) (string, error) {
	if f.fromStdin {
		text, err := contract.ReadText(command.InOrStdin(), 4*contract.MaxPasswordBytes, "")
		return strings.TrimSuffix(strings.TrimSuffix(string(text), "\n"), "\r"), err
	}
	if !setup.OnTerminal() {
		return "", errors.New("there is no terminal to ask for the password; pipe it in with --password-stdin")
	}
	return setup.AskHidden(command.ErrOrStderr(), question)
}

// readNew asks twice, since a typing mistake would lock the user out.
func (f *passwordFlag) readNew(command *cobra.Command) (string, error) {
	password, err := f.read(command, "New password")
	if err == nil && password == "" {
		return "", errors.New("the password is empty")
	}
	if err != nil || f.fromStdin {
		return password, err
	}
	if again, err := f.read(command, "Once more"); err != nil || again != password {
		return "", cmp.Or(err, errors.New("the two passwords differ"))
	}
	return password, nil
}

// oneArgument names what is missing, which cobra.ExactArgs does not.
func oneArgument(command *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("usage: %s", command.UseLine())
	}
	return nil
}

// argumentsAsInUse requires each argument that the command's Use names after its first word.
func argumentsAsInUse(command *cobra.Command, args []string) error {
	if len(args) != strings.Count(command.Use, " ") {
		return fmt.Errorf("usage: %s", command.UseLine())
	}
	return nil
}
