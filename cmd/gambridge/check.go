package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/internal/service/app"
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
			return errReported
		}
		fmt.Fprintln(out, "ok    configuration:", file.path)
		for _, warning := range c.Warnings {
			fmt.Fprintln(out, "warn ", warning)
		}
		rehearsal, err := app.Rehearse(c, false)
		if err != nil {
			fmt.Fprintln(out, "FAIL ", err)
			return errReported
		}
		defer rehearsal.Close()
		list := checklist{out: out}
		rehearsal.Check(command.Context(), list.print)
		if *name != "" {
			rehearsal.CheckUser(command.Context(), *name, func(step backends.Step) { list.print(oneLine(*name), step) })
		}
		return failureIn(list.steps)
	}
	return command
}

// checklist prints steps as they come, and keeps them.
type checklist struct {
	out   io.Writer
	steps []backends.Step
}

func (l *checklist) print(subject string, step backends.Step) {
	l.steps = append(l.steps, step)
	switch {
	case step.Err != nil:
		fmt.Fprintf(l.out, "FAIL  %s %s: %s\n      fix: %s\n",
			subject, step.Name, oneLine(step.Err.Error()), oneLine(step.Hint))
	case step.Unwise:
		fmt.Fprintf(l.out, "warn  %s %s: %s\n", subject, step.Name, oneLine(step.Detail))
	default:
		fmt.Fprintf(l.out, "ok    %s %s: %s\n", subject, step.Name, oneLine(step.Detail))
	}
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
