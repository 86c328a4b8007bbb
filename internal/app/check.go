package app

import (
	"cmp"
	"context"
	"net/http"
	"os/exec"
	"strconv"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/config"
)

// Check tries each backend, the repository's database and each remote service for real, and reports every step.
func (a *App) Check(ctx context.Context, report func(subject string, step backends.Step)) {
	for _, backend := range a.Backends {
		for _, step := range backend.Check(a.shared.Counting(ctx)) {
			report(backend.Name, step)
		}
	}
	if a.Config.Repository == nil {
		return
	}
	database := backends.Step{Name: "database", Err: a.OpenRepository(ctx)}
	if database.Err == nil {
		database.Detail = "the repository's GUID is " + a.Repository.GUID()
	}
	database.Hint = cmp.Or(backends.NetworkHint(database.Err), "check database: its folder must exist and be writable, or its user be allowed to create tables")
	report("repository", database)
	for _, service := range a.Config.Repository.Services {
		report(service.Type, checkService(ctx, service))
	}
	for _, t := range a.Config.Repository.AuthenticationTypes {
		for _, step := range a.checkRemote(ctx, t) {
			report(t.Name, step)
		}
	}
}

func checkService(ctx context.Context, service config.Service) backends.Step {
	if service.Program != "" {
		path, err := exec.LookPath(service.Program)
		return backends.Step{Name: "program", Detail: path, Err: err, Hint: "correct command, or make that file executable"}
	}
	step := backends.Step{Name: "connection"}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, service.URL, nil)
	if err == nil {
		var status int
		status, _, err = contract.Call(service.Client, request)
		step.Detail = request.URL.Host + " answers a GET with HTTP " + strconv.Itoa(status) + "; only a real login can test more"
	}
	step.Err, step.Hint = err, cmp.Or(backends.NetworkHint(err), "check the type's url")
	return step
}
