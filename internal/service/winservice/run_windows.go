package winservice

import (
	"context"
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/windows"
	"golang.org/x/sys/windows/svc"
	"golang.org/x/sys/windows/svc/eventlog"
)

const (
	failureEvent = 1
	// progressEvery is how often Windows hears that a start or a stop is going on. An upgrade of the database may take
	// minutes.
	progressEvery = 2 * time.Second
)

// Run serves under Windows's service manager until that stops it.
func Run(serve Serve) error {
	err := svc.Run(name, serve)
	if errors.Is(err, windows.ERROR_FAILED_SERVICE_CONTROLLER_CONNECT) {
		return errors.New("only Windows runs this; use gambridge service start, or gambridge serve")
	}
	return err
}

// Execute implements [svc.Handler].
func (serve Serve) Execute(
	_ []string, requests <-chan svc.ChangeRequest, statuses chan<- svc.Status,
) (isOwnCode bool, code uint32) {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	reload, started, ended := make(chan os.Signal, 1), make(chan struct{}, 1), make(chan error, 1)
	go func() { ended <- serve(ctx, reload, func() { started <- struct{}{} }) }()
	progress := time.NewTicker(progressEvery)
	defer progress.Stop()

	for status := pending(svc.StartPending); ; {
		statuses <- status
		select {
		case <-started:
			status = svc.Status{State: svc.Running, Accepts: svc.AcceptStop | svc.AcceptShutdown | svc.AcceptParamChange}
		case <-progress.C:
			if status.State != svc.Running {
				status.CheckPoint++
			}
		case request := <-requests:
			if request.Cmd == svc.Stop || request.Cmd == svc.Shutdown {
				status = pending(svc.StopPending)
				stop()
			} else if request.Cmd == svc.ParamChange && len(reload) == 0 {
				reload <- syscall.SIGHUP
			}
		case err := <-ended:
			if err != nil {
				report(status.State, err)
			}
			// A code would make Windows start again what was told to stop.
			if err == nil || status.State == svc.StopPending {
				return false, 0
			}
			return true, 1
		}
	}
}

func pending(state svc.State) svc.Status {
	return svc.Status{State: state, CheckPoint: 1, WaitHint: uint32(5 * progressEvery.Milliseconds())}
}

func report(state svc.State, failure error) {
	events, err := eventlog.Open(name)
	if err != nil {
		return // There is nowhere left to say it.
	}
	defer events.Close()
	message := "gambridge has stopped: "
	if state == svc.StartPending {
		message = "gambridge could not start: "
	}
	_ = events.Error(failureEvent, message+failure.Error())
}
