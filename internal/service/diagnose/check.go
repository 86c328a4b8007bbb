package app

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"os/exec"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/certs"
	"github.com/gambridge/gambridge/internal/base/private"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/service/config"
)

// Report gets each step of a check, with the name of the part that it is about.
type Report func(subject string, step backends.Step)

// Check tries each backend, the repository's database and each remote service for real, and reports every step.
// It returns the roles of the people whom it has tried.
func (r *Rehearsal) Check(ctx context.Context, report Report) (roles []string) {
	r.checkFiles(report)
	censuses := r.checkBackends(ctx, report)
	for _, c := range censuses {
		roles = append(roles, c.roles()...)
	}
	if r.Config.Repository == nil {
		if len(r.Backends) == 0 {
			report("configuration", backends.Step{
				Name: "users", Err: errors.New("there is no backend and no repository, so nobody can log in"),
				Hint: "run gambridge init",
			})
		}
		return roles
	}
	r.checkRepository(ctx, report.about("repository"))
	r.checkIdentification(ctx, censuses, report)
	for _, service := range r.Config.Repository.Services {
		watched, certificateSteps := watchCertificates(ctx)
		for _, step := range append([]backends.Step{checkService(watched, service)}, certificateSteps()...) {
			report(service.Type, step)
		}
	}
	for _, t := range r.Config.Repository.AuthenticationTypes {
		watched, certificateSteps := watchCertificates(ctx)
		for _, step := range append(r.checkRemote(watched, t), certificateSteps()...) {
			report(t.Name, step)
		}
	}
	r.checkApplications(roles, report)
	return roles
}

func (report Report) about(subject string) Tell {
	return func(step backends.Step) { report(subject, step) }
}

// checkBackends returns the census of each backend that has one.
func (r *Rehearsal) checkBackends(ctx context.Context, report Report) (censuses []census) {
	for _, backend := range r.Backends {
		steps := backend.Check((&lockout.Attempt{Counter: &r.shared.guesses}).Into(ctx))
		for _, step := range steps {
			report(backend.Name, step)
		}
		if slices.ContainsFunc(steps, func(step backends.Step) bool { return step.Err != nil }) {
			continue
		}
		switch c, err := r.takeCensus(ctx, backend); {
		case errors.Is(err, contract.ErrCannotRecheck): // The backend's own steps have said so.
		case err != nil:
			hint := cmp.Or(backends.NetworkHint(err), "a login would fail in the same way; check the server")
			report(backend.Name, backends.Step{Name: "users", Err: err, Hint: hint})
		default:
			censuses = append(censuses, c)
		}
	}
	families := r.Config.BackendFamilies()
	for _, c := range censuses {
		family := families[c.backend.Name]
		c.tell(report.about(c.backend.Name), slices.ContainsFunc(censuses, func(other census) bool {
			return family != "" && families[other.backend.Name] == family && other.admitted() > 0
		}))
	}
	return censuses
}

func (r *Rehearsal) checkFiles(report Report) {
	c := r.Config
	for _, path := range []string{c.Log.File.Path, c.Log.Audit.Path} {
		if err := private.CheckWritable(path); path != "" && err != nil {
			report("configuration", backends.Step{
				Name: "log", Err: err, Hint: "its folder must exist, and the server's account be allowed to write there",
			})
		}
	}
	files := c.Files
	if c.HoldsSecrets {
		files = append(slices.Clip(files), config.File{Path: c.Path, Use: config.Secret})
	}
	for _, file := range files {
		if file.Use != config.Read && private.IsExposed(file.Path) {
			detail := "every user of this machine can read " + file.Path + "; " + private.HowToProtect
			report("configuration", backends.Step{Name: "permissions", Detail: detail, Unwise: true})
		}
	}
	if c.Certificate != nil && c.IDP != nil && len(c.TrustedProxies) == 0 {
		if public, err := url.Parse(c.IDP.URL); err == nil && c.Certificate.Leaf.VerifyHostname(public.Hostname()) != nil {
			report.about("idp").warn("url", "the certificate is for %s, so browsers will refuse it at %s",
				listed(certs.Names(c.Certificate.Leaf)), public.Hostname())
		}
	}
	if c.Certificate != nil && time.Now().After(c.Certificate.Leaf.NotAfter) {
		report("configuration",
			certificateEnd("tls certificate", c.Certificate.Leaf, "renew it, since GAM and browsers refuse it"))
	}
}

// watchCertificates returns a context for requests, and then a warning if a server's certificate ends soon.
func watchCertificates(ctx context.Context) (context.Context, func() []backends.Step) {
	var ending atomic.Pointer[x509.Certificate]
	ctx = httptrace.WithClientTrace(ctx,
		&httptrace.ClientTrace{TLSHandshakeDone: func(state tls.ConnectionState, err error) {
			if err != nil {
				return
			}
			if first := certs.FirstToEnd(state.PeerCertificates); certs.EndsSoon(first) {
				ending.Store(first)
			}
		}})
	return ctx, func() []backends.Step {
		if certificate := ending.Load(); certificate != nil {
			return []backends.Step{certificateEnd("server's certificate", certificate, "have it renewed")}
		}
		return nil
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
		step.Detail = request.URL.Host + " answers a GET with HTTP " + strconv.Itoa(status) +
			"; only a real login can test more"
	}
	step.Err, step.Hint = err, cmp.Or(backends.NetworkHint(err), "check the type's url")
	return step
}
