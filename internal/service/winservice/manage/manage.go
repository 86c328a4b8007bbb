package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/server"
	"github.com/gambridge/gambridge/internal/service/winservice"
)

func serviceCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "service", Short: "Install and control the Windows service", Args: cobra.NoArgs,
		Long: "Install and control the Windows service. Run these in a prompt that was opened with \"Run as administrator\".",
		RunE: func(command *cobra.Command, _ []string) error { return command.Help() },
	}
	file := addConfigFlag(command)
	add := func(use, short string, act func(out io.Writer) error) {
		command.AddCommand(&cobra.Command{Use: use, Short: short, Args: cobra.NoArgs, RunE: func(sub *cobra.Command, _ []string) error {
			if err := winservice.CheckAvailable(); err != nil {
				return err
			}
			return act(sub.OutOrStdout())
		}})
	}
	add("install", "Make the service, which starts now and at each boot", func(out io.Writer) error {
		return installService(out, file)
	})
	add("remove", "Stop and remove the service; no file is deleted", telling(winservice.Remove, "The service is removed."))
	add("start", "Start the service", func(out io.Writer) error {
		return grantAnd(out, winservice.Start, "The service is running.")
	})
	add("stop", "Stop it, once the logins in progress are done", telling(winservice.Stop, "The service has stopped."))
	add("reload", "Make it read its configuration and certificates again", func(out io.Writer) error {
		return grantAnd(out, winservice.Reload,
			`The service is reloading. Its log will say "configuration reloaded", or why not.`)
	})
	command.AddCommand(&cobra.Command{
		Use: "run", Short: "What Windows starts", Hidden: true, Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error { return runService(file) },
	})
	return command
}

func telling(act func() error, done string) func(io.Writer) error {
	return func(out io.Writer) error {
		err := act()
		if err == nil {
			fmt.Fprintln(out, done)
		}
		return err
	}
}

// loadForService adds a log file, since nobody sees what a service prints.
func (f *configFlag) loadForService() (*config.Config, error) {
	c, err := f.load()
	if err == nil && c.Log.File.Path == "" {
		c.Log.File.Path = filepath.Join(filepath.Dir(c.Path), "gambridge.log")
		c.Files = append(c.Files, config.File{Path: c.Log.File.Path, Use: config.Written})
	}
	return c, err
}

func filesOf(c *config.Config) winservice.Files {
	files := winservice.Files{Secret: []string{c.Path}}
	for _, file := range c.Files {
		switch file.Use {
		case config.Secret:
			files.Secret = append(files.Secret, file.Path)
		case config.Written:
			files.Written = append(files.Written, file.Path)
		default:
			files.Read = append(files.Read, file.Path)
		}
	}
	return files
}

func installService(out io.Writer, file *configFlag) error {
	c, err := file.loadForService()
	if err != nil {
		return err
	}
	files := filesOf(c)
	if err := winservice.Install(c.Path, files); err != nil {
		return err
	}
	fmt.Fprintf(out,
		"The service is installed, under the account %s. Only that account and administrators can now read:\n\n  %s\n\n",
		winservice.Account, strings.Join(append(files.Secret, files.Written...), "\n  "))
	if open := winservice.OpenToChange(files); len(open) > 0 {
		fmt.Fprintf(out, "WARNING: every user of this machine can change these, and so could take the service over. "+
			"Take that right away, or move gambridge to C:\\Program Files:\n\n  %s\n\n", strings.Join(open, "\n  "))
	}
	if len(c.Variables) > 0 {
		fmt.Fprintf(out,
			"A service does not get your own environment variables (%s). If it fails to start, use _file in place of _env.\n\n",
			strings.Join(c.Variables, ", "))
	}
	if err := winservice.Start(); err != nil {
		return err
	}
	fmt.Fprintf(out, "It is running on %s, and logs to %s.\n", c.Listen, c.Log.File.Path)
	return nil
}

// grantAnd first checks the service's own configuration, and gives it any file that is new there.
func grantAnd(out io.Writer, act func() error, done string) error {
	path, err := winservice.ConfigPath()
	if err != nil {
		return err
	}
	c, err := (&configFlag{path}).loadForService()
	if err == nil {
		err = winservice.Grant(filesOf(c))
	}
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "Its configuration is %s.\n", path)
	return telling(act, done)(out)
}

func runService(file *configFlag) error {
	return winservice.Run(func(ctx context.Context, reload <-chan os.Signal, started func()) error {
		defer tuneCollector()()
		c, err := file.loadForService()
		if err != nil {
			return err
		}
		return server.Run(ctx, server.Options{
			Config: c, Load: file.loadForService, Reload: reload, Log: io.Discard, Started: started,
		})
	})
}
