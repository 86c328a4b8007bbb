package winservice

import (
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/svc"
	"golang.org/x/sys/windows/svc/mgr"
)

// maxWait is longer than the slowest login, which a stop waits for.
const maxWait = 2 * time.Minute

var errNotInstalled = errors.New("the service is not installed; see gambridge service install")

func connect() (*mgr.Mgr, error) {
	manager, err := mgr.Connect()
	if errors.Is(err, windows.ERROR_ACCESS_DENIED) {
		return nil, errors.New(`this needs a prompt that was opened with "Run as administrator"`)
	}
	return manager, err
}

func withService(work func(*mgr.Service) error) error {
	manager, err := connect()
	if err != nil {
		return err
	}
	defer manager.Disconnect() //nolint:errcheck // The work is done.
	installed, err := manager.OpenService(name)
	if errors.Is(err, windows.ERROR_SERVICE_DOES_NOT_EXIST) {
		return errNotInstalled
	}
	if err != nil {
		return err
	}
	defer installed.Close()
	return work(installed)
}

// awaitSteadyState waits until the service is running or has stopped.
func awaitSteadyState(installed *mgr.Service) (svc.State, error) {
	for deadline := time.Now().Add(maxWait); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		status, err := installed.Query()
		if err != nil || status.State == svc.Running || status.State == svc.Stopped {
			return status.State, err
		}
	}
	return 0, fmt.Errorf("the service is still starting or stopping after %s; see its log", maxWait)
}

// Start returns once the service accepts requests.
func Start() error {
	return withService(func(installed *mgr.Service) error {
		err := installed.Start()
		if err == nil || errors.Is(err, windows.ERROR_SERVICE_ALREADY_RUNNING) {
			var state svc.State
			if state, err = awaitSteadyState(installed); state == svc.Running {
				return nil
			}
		}
		const where = "the service did not start. The reason is in the Event Viewer, under Windows Logs, Application, " +
			"with the source gambridge. Fix it, and run gambridge service start"
		return errors.Join(errors.New(where), err)
	})
}

// Stop returns once the logins in progress are answered.
func Stop() error {
	return withService(func(installed *mgr.Service) error {
		status, err := installed.Query()
		if err == nil && status.State == svc.Stopped && status.ServiceSpecificExitCode != 0 {
			return errors.New("the service has failed, and Windows may start it again at any moment; " +
				"gambridge service remove ends that")
		}
		return stop(installed)
	})
}

func stop(installed *mgr.Service) error {
	state, err := awaitSteadyState(installed)
	if err != nil || state == svc.Stopped {
		return err
	}
	if _, err := installed.Control(svc.Stop); err != nil {
		return err
	}
	for deadline := time.Now().Add(maxWait); err == nil && state != svc.Stopped; time.Sleep(100 * time.Millisecond) {
		if state, err = awaitSteadyState(installed); time.Now().After(deadline) {
			return errors.New("the service does not stop; see its log")
		}
	}
	return err
}

// Reload asks for one, and does not wait.
func Reload() error {
	return withService(func(installed *mgr.Service) error {
		_, err := installed.Control(svc.ParamChange)
		if errors.Is(err, windows.ERROR_SERVICE_NOT_ACTIVE) {
			return errors.New("the service is not running; see gambridge service start")
		}
		return err
	})
}
