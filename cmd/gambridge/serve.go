package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/demo"
	"github.com/gambridge/gambridge/internal/service/server"
)

// untilStopped ends at the first signal to stop. A second one kills the process.
func untilStopped(ctx context.Context, signals ...os.Signal) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, append(signals, os.Interrupt, syscall.SIGTERM)...)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

func serveCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "serve", Short: "Run the server", Args: cobra.NoArgs,
		Long: "Run the server. SIGHUP reloads the configuration and certificates; " +
			"SIGTERM or Ctrl-C stops it once the logins in progress are done.\nOn Windows, see gambridge service.",
	}
	file := addConfigFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		reload := make(chan os.Signal, 1)
		signal.Notify(reload, syscall.SIGHUP)
		ctx, stop := untilStopped(command.Context())
		defer stop()
		return server.RunFile(ctx, server.Options{Load: file.load, Reload: reload, Log: command.ErrOrStderr()})
	}
	return command
}

func demoCommand() *cobra.Command {
	command := &cobra.Command{Use: "demo", Short: "Try it on made-up users, with no configuration", Args: cobra.NoArgs}
	listen := command.Flags().String("listen", config.DefaultListen, "the loopback `ADDR` to serve on")
	command.RunE = func(command *cobra.Command, _ []string) error {
		ctx, stop := untilStopped(command.Context(), syscall.SIGHUP)
		defer stop()
		return demo.Run(ctx, *listen, command.OutOrStdout(), command.ErrOrStderr())
	}
	return command
}
