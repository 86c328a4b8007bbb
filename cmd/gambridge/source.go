package main

import (
	"cmp"
	"fmt"
	"io"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/identity/admin"
	"github.com/gambridge/gambridge/internal/source"
)

// sourceView is a source as --json prints it. Scripts rely on its keys.
type sourceView struct {
	Name string `json:"name"`
	// Kind is "backend" or "type".
	Kind       string `json:"kind"`
	Links      int    `json:"links"`
	Configured bool   `json:"configured"`
	Issuer     string `json:"issuer"`
	Problem    string `json:"problem"`
}

func sourceCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "source", Short: "Settle the stored links of a renamed backend or a changed provider", Args: cobra.NoArgs,
		Long: "A source is a backend, or a type with a remote provider. A link ties a user to a source's id.\n" +
			"After you rename a source or change its issuer, use these commands to say what should become of its links.",
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	file := addConfigFlag(command)
	add := func(use, short string, run func(*cobra.Command, admin.Admin, []string) error) *cobra.Command {
		subcommand := &cobra.Command{Use: use, Short: short, Args: argumentsAsInUse,
			RunE: func(command *cobra.Command, args []string) error {
				return file.withRepository(command, func(a admin.Admin) error { return run(command, a, args) })
			}}
		command.AddCommand(subcommand)
		return subcommand
	}
	list := readsOnly(add("list", "List the sources that have stored links", listSources))
	list.Flags().Bool("json", false, "print JSON")
	add("rename OLD NEW", "Give a source's links to its new name", renameSource)
	add("trust NAME", "Accept that a type's new issuer has the same people, under the same ids", trustSource)
	add("forget NAME", "Delete a source's links; its people are matched anew, and the users stay", forgetSource)
	return command
}

func listSources(command *cobra.Command, a admin.Admin, _ []string) error {
	sources, err := a.StoredSources(command.Context())
	if err != nil {
		return err
	}
	views := []sourceView{}
	for _, stored := range sources {
		name, isType := source.Name(stored.Name)
		view := sourceView{Name: name, Kind: "backend", Configured: stored.IsConfigured, Issuer: stored.Issuer}
		if isType {
			view.Kind = "type"
		}
		if stored.Problem != nil {
			view.Problem = stored.Problem.Error()
		}
		if view.Links, err = a.CountLinks(command.Context(), stored); err != nil {
			return err
		}
		views = append(views, view)
	}
	if asJSON, _ := command.Flags().GetBool("json"); asJSON {
		return printJSON(command.OutOrStdout(), views)
	}
	return printSources(command.OutOrStdout(), views)
}

func printSources(out io.Writer, views []sourceView) error {
	if len(views) == 0 {
		_, err := fmt.Fprintln(out, "No source has stored links yet.")
		return err
	}
	table, problems := newTable(out), ""
	printRow(table, "NAME", "KIND", "LINKS", "STATE", "ISSUER")
	for _, v := range views {
		state := "ok"
		if v.Problem != "" {
			state, problems = "needs a decision", problems+"\n"+oneLine(v.Problem)+"\n"
		}
		printRow(table, v.Name, v.Kind, strconv.Itoa(v.Links), state, cmp.Or(v.Issuer, "-"))
	}
	fmt.Fprint(table, problems)
	return table.Flush()
}

func renameSource(command *cobra.Command, a admin.Admin, args []string) error {
	links, err := a.RenameSource(command.Context(), args[0], args[1])
	if err != nil {
		return err
	}
	out := command.OutOrStdout()
	fmt.Fprintf(out, "The links of %s now belong to %s. Links: %d.\n", oneLine(args[0]), oneLine(args[1]), links)
	if !a.HasSourceCalled(args[1]) {
		fmt.Fprintln(out, "The configuration does not have that name yet. Its people are refused until it does.")
	}
	return nil
}

func trustSource(command *cobra.Command, a admin.Admin, args []string) error {
	issuer, err := a.TrustSource(command.Context(), args[0])
	if err == nil {
		fmt.Fprintf(command.OutOrStdout(), "The links of %s now hold for %s.\n",
			oneLine(args[0]), cmp.Or(oneLine(issuer), "the provider of the next sign-in"))
	}
	return err
}

func forgetSource(command *cobra.Command, a admin.Admin, args []string) error {
	done, err := a.ForgetSource(command.Context(), args[0])
	if err != nil {
		return err
	}
	out := command.OutOrStdout()
	fmt.Fprintf(out, "Deleted the links of %s, and ended their users' sessions. Links: %d.\n",
		oneLine(args[0]), done.Links)
	if done.Protected > 0 {
		fmt.Fprintf(out, "Of those users, %d are blocked, are inactive or have a second factor. "+
			"That does not hold for a person who now gets a new user.\n", done.Protected)
	}
	return nil
}
