package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/app"
)

func checkCommand() *cobra.Command {
	command := &cobra.Command{Use: "check", Short: "Validate the configuration and try each connection", Args: cobra.NoArgs}
	command.Long = command.Short + ".\nA wrong service password costs one bind, however many servers there are."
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
		return failureIn(printCheck(command.Context(), out, a))
	}
	return command
}

func printCheck(ctx context.Context, out io.Writer, a *app.App) (steps []backends.Step) {
	a.Check(ctx, func(subject string, step backends.Step) {
		steps = append(steps, step)
		switch {
		case step.Err != nil:
			fmt.Fprintf(out, "FAIL  %s %s: %s\n      mend: %s\n", subject, step.Name, oneLine(step.Err.Error()), oneLine(step.Hint))
		case step.Unwise:
			fmt.Fprintf(out, "warn  %s %s: %s\n", subject, step.Name, oneLine(step.Detail))
		default:
			fmt.Fprintf(out, "ok    %s %s: %s\n", subject, step.Name, oneLine(step.Detail))
		}
	})
	return steps
}

func failureIn(steps []backends.Step) error {
	if slices.ContainsFunc(steps, func(step backends.Step) bool { return step.Err != nil }) {
		return errReported
	}
	return nil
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
