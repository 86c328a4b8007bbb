// Package manage is the logic of the commands under gambridge service. It joins the configuration and the server to
// package winservice, which imports neither, so that it can be checked for Windows without a C compiler.
package manage

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/gambridge/gambridge/internal/service/config"
	"github.com/gambridge/gambridge/internal/service/server"
	"github.com/gambridge/gambridge/internal/service/winservice"
)

// load reads a configuration and gives it a log file, since nobody sees what a service prints.
func load(path string) (*config.Config, error) {
	c, err := config.Load(path)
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

// Install makes the service for a configuration, and starts it.
func Install(out io.Writer, path string) error {
	c, err := load(path)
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

// GrantFiles checks the installed service's configuration, and gives the service any file that is new there.
func GrantFiles(out io.Writer) error {
	path, err := winservice.ConfigPath()
	if err != nil {
		return err
	}
	c, err := load(path)
	if err == nil {
		err = winservice.Grant(filesOf(c))
	}
	if err == nil {
		fmt.Fprintf(out, "Its configuration is %s.\n", path)
	}
	return err
}

// Run serves a configuration under Windows's service manager.
func Run(path string) error {
	return winservice.Run(func(ctx context.Context, reload <-chan os.Signal, started func()) error {
		return server.RunFile(ctx, server.Options{
			Load: func() (*config.Config, error) { return load(path) }, Reload: reload, Log: io.Discard, Started: started,
		})
	})
}
