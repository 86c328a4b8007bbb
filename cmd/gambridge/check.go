package main

import (
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/app"
)

func checkCommand() *cobra.Command {
	command := &cobra.Command{Use: "check", Short: "Validate the configuration and try each connection", Args: cobra.NoArgs}
	file := addConfigFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		out := command.OutOrStdout()
		c, err := file.load()
		if err != nil {
			fmt.Fprintln(out, "FAIL  configuration:", strings.ReplaceAll(err.Error(), "\n", "\n      "))
			return errReported
		}
		fmt.Fprintln(out, "ok    configuration:", file.path)
		for _, warning := range c.Warnings {
			fmt.Fprintln(out, "warn ", warning)
		}
		a, err := app.New(c, app.NewShared(c), io.Discard)
		if err != nil {
			fmt.Fprintln(out, "FAIL ", err)
			return errReported
		}
		defer a.Close()
		return printCheck(command.Context(), out, a)
	}
	return command
}

func printCheck(ctx context.Context, out io.Writer, a *app.App) (err error) {
	a.Check(ctx, func(subject string, step backends.Step) {
		switch {
		case step.Err != nil:
			fmt.Fprintf(out, "FAIL  %s %s: %s\n      mend: %s\n", subject, step.Name, oneLine(step.Err.Error()), oneLine(step.Hint))
			err = errReported
		case step.Unwise:
			fmt.Fprintf(out, "warn  %s %s: %s\n", subject, step.Name, oneLine(step.Detail))
		default:
			fmt.Fprintf(out, "ok    %s %s: %s\n", subject, step.Name, oneLine(step.Detail))
		}
	})
	return err
}

// oneLine keeps text from a server or a user record from moving the terminal's cursor.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if !strconv.IsGraphic(r) {
			return ' '
		}
		return r
	}, text)
}
