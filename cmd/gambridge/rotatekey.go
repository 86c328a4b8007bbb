package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/service/app"
)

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
