package winservice

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/registry"
	"golang.org/x/sys/windows/svc/eventlog"
	"golang.org/x/sys/windows/svc/mgr"

	"github.com/gambridge/gambridge/internal/base/private"
)

const name = private.ServiceName

// CheckAvailable fails unless the caller may manage services.
func CheckAvailable() error {
	manager, err := connect()
	if err != nil {
		return err
	}
	return manager.Disconnect()
}

// Install makes the service of this program as it stands, and gives it its files. It does not start it.
func Install(configPath string, files Files) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	manager, err := connect()
	if err != nil {
		return err
	}
	defer manager.Disconnect() //nolint:errcheck // The work is done.
	installed, err := manager.CreateService(name, program, mgr.Config{
		DisplayName: "gambridge", Description: "Login bridge for GeneXus Access Manager",
		StartType: mgr.StartAutomatic, ErrorControl: mgr.ErrorNormal, ServiceStartName: Account,
	}, "service", "run", "--config", configPath)
	if errors.Is(err, windows.ERROR_SERVICE_EXISTS) {
		return errors.New("the service is installed already; use gambridge service reload, or gambridge service remove first")
	}
	if err != nil {
		return fmt.Errorf("making the service: %w", err)
	}
	defer installed.Close()
	files.Read = append(files.Read, program)
	if err := errors.Join(restartOnFailure(installed), registerEvents(), Grant(files)); err != nil {
		return errors.Join(fmt.Errorf("the service was not installed: %w", err), installed.Delete())
	}
	return nil
}

// restartOnFailure also covers a database that is not up yet at boot.
func restartOnFailure(installed *mgr.Service) error {
	const forgetAfterSeconds = 24 * 60 * 60
	actions := []mgr.RecoveryAction{
		{Type: mgr.ServiceRestart, Delay: 10 * time.Second}, {Type: mgr.ServiceRestart, Delay: time.Minute},
	}
	if err := installed.SetRecoveryActions(actions, forgetAfterSeconds); err != nil {
		return err
	}
	// Wine does not know this setting.
	if err := installed.SetRecoveryActionsOnNonCrashFailures(true); !errors.Is(err, windows.ERROR_INVALID_LEVEL) {
		return err
	}
	return nil
}

func registerEvents() error {
	_ = eventlog.Remove(name) // It is there only if an earlier removal was cut short.
	return eventlog.InstallAsEventCreate(name, eventlog.Error|eventlog.Warning|eventlog.Info)
}

// Grant sets the permissions of the service's files.
func Grant(files Files) error {
	var problems []error
	unlessMissing := func(err error) {
		if !errors.Is(err, fs.ErrNotExist) {
			problems = append(problems, err)
		}
	}
	for _, path := range files.Read {
		unlessMissing(private.LetServiceRead(path))
	}
	for _, path := range files.Secret {
		problems = append(problems, private.Protect(path, false))
	}
	for _, path := range files.Written {
		problems = append(problems, private.LetServiceAddFiles(filepath.Dir(path)))
		for _, suffix := range []string{"", "-wal", "-shm"} {
			unlessMissing(private.Protect(path+suffix, true))
		}
	}
	return errors.Join(problems...)
}

// OpenToChange lists the files and folders by which an ordinary user could take the service over.
func OpenToChange(files Files) (open []string) {
	program, _ := os.Executable() // Install has needed it.
	for _, path := range slices.Concat([]string{program}, files.Read, files.Secret, files.Written) {
		for _, each := range []string{filepath.Dir(path), path} {
			if private.IsOpenToChange(each) && !slices.Contains(open, each) {
				open = append(open, each)
			}
		}
	}
	return open
}

// ConfigPath returns the file that the service was installed with.
func ConfigPath() (string, error) {
	key, err := registry.OpenKey(registry.LOCAL_MACHINE, `SYSTEM\CurrentControlSet\Services\`+name, registry.QUERY_VALUE)
	if errors.Is(err, fs.ErrNotExist) {
		return "", errNotInstalled
	}
	if err != nil {
		return "", err
	}
	defer key.Close()
	commandLine, _, err := key.GetStringValue("ImagePath")
	if err != nil {
		return "", err
	}
	arguments, err := windows.DecomposeCommandLine(commandLine)
	if err != nil || len(arguments) < 2 || arguments[len(arguments)-2] != "--config" {
		return "", errors.New("the service was not made by gambridge service install; remove it, and install it again")
	}
	return arguments[len(arguments)-1], nil
}

// Remove stops and deletes the service. Its files keep their permissions.
func Remove() error {
	return withService(func(installed *mgr.Service) error {
		if err := stop(installed); err != nil {
			return err
		}
		_ = eventlog.Remove(name) // Events that were written stay.
		return installed.Delete()
	})
}
