package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/custom"
	"github.com/gambridge/gambridge/internal/service/app"
)

func customCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "custom", Short: "Answer one JSON login from stdin on stdout", Args: cobra.NoArgs,
		Long: "Answer one JSON login from stdin on stdout. It exits with 0 for any answer, a refusal too, " +
			"and with 1 if the request or the configuration cannot be read.",
	}
	file := addConfigFlag(command)
	name := command.Flags().String("endpoint", "",
		"the `PATH` or name of the endpoint whose key and backends apply, if there are several")
	command.RunE = func(command *cobra.Command, _ []string) error {
		answered := false
		err := file.withApp(command.ErrOrStderr(), func(a *app.App) error {
			if *name == "" && len(a.Config.Endpoints) > 1 {
				return errors.New("the configuration has several endpoints; choose one with --endpoint")
			}
			settings, err := a.Config.Endpoint(*name)
			if err != nil {
				return err
			}
			if err := a.OpenRepository(command.Context()); err != nil {
				a.Logger.Error("this login is not counted, because the repository's database does not answer", "cause", err)
			}
			endpoint, err := a.Endpoint(settings)
			if err != nil {
				return err
			}
			answered = true
			return custom.Serve(command.Context(), endpoint.Authenticator("stdin"), command.InOrStdin(), command.OutOrStdout())
		})
		if !answered {
			// The caller parses stdout whatever happened.
			status := contract.StatusMisconfigured
			_, writeErr := command.OutOrStdout().Write(custom.Reply(contract.Version2,
				contract.Result{Status: status, Message: status.Message(contract.English)}))
			return errors.Join(err, writeErr)
		}
		return err
	}
	return command
}
