package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/service/winservice"
	"github.com/gambridge/gambridge/internal/service/winservice/manage"
)

func serviceCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "service", Short: "Install and control the Windows service", Args: cobra.NoArgs,
		Long: "Install and control the Windows service. Run these in a prompt that was opened with \"Run as administrator\".",
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	file := addConfigFlag(command)
	// add makes a command that does its steps in order, and then prints done, if there is such a text.
	add := func(use, short, done string, steps ...func() error) {
		run := func(*cobra.Command, []string) error {
			for _, step := range append([]func() error{winservice.CheckAvailable}, steps...) {
				if err := step(); err != nil {
					return err
				}
			}
			if done != "" {
				fmt.Fprintln(command.OutOrStdout(), done)
			}
			return nil
		}
		command.AddCommand(&cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: run})
	}
	install := func() error { return manage.Install(command.OutOrStdout(), file.path) }
	grant := func() error { return manage.GrantFiles(command.OutOrStdout()) }
	add("install", "Make the service, which starts now and at each boot", "", install)
	add("remove", "Stop and remove the service; no file is deleted", "The service is removed.", winservice.Remove)
	add("start", "Start the service", "The service is running.", grant, winservice.Start)
	add("stop", "Stop it, once the logins in progress are done", "The service has stopped.", winservice.Stop)
	add("reload", "Make it read its configuration and certificates again",
		`The service is reloading. Its log will say "configuration reloaded", or why not.`, grant, winservice.Reload)
	command.AddCommand(&cobra.Command{
		Use: "run", Short: "What Windows starts", Hidden: true, Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return manage.Run(file.path) },
	})
	return command
}
