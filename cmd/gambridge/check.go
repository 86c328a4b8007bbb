package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/service/diagnose"
)

func checkCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "check", Short: "Check the configuration, and that someone could log in", Args: cobra.NoArgs,
		Long: `Check the configuration, try each connection, and see that someone could log in. It changes nothing.
A wrong service password costs one bind, however many servers there are.`,
		Example: "  gambridge check\n  gambridge check --user ana",
	}
	file := addConfigFlag(command)
	name := command.Flags().String("user", "",
		"also follow the account with this `NAME`, as far as that goes without a password")
	command.RunE = func(command *cobra.Command, _ []string) error {
		out := command.OutOrStdout()
		c, err := file.load()
		if err != nil {
			fmt.Fprintln(out, "FAIL  configuration:", strings.ReplaceAll(err.Error(), "\n", "\n      "))
			return diagnose.ErrReported
		}
		fmt.Fprintln(out, "ok    configuration:", file.path)
		for _, warning := range c.Warnings {
			fmt.Fprintln(out, "warn ", warning)
		}
		rehearsal, err := diagnose.Rehearse(c, false)
		if err != nil {
			fmt.Fprintln(out, "FAIL ", err)
			return diagnose.ErrReported
		}
		defer rehearsal.Close()
		list := diagnose.Checklist{Out: out}
		rehearsal.Check(command.Context(), list.Print)
		if *name != "" {
			rehearsal.CheckUser(command.Context(), *name, list.Print)
		}
		return list.Err()
	}
	return command
}
