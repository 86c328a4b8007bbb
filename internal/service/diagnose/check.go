package diagnose

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/certs"
	"github.com/gambridge/gambridge/internal/base/private"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/service/config"
)

// Check tries each backend, the repository's database and each remote service for real, and reports every step.
// It returns the roles of the people whom it has tried.
func (r *Rehearsal) Check(ctx context.Context, report Report) (roles []string) {
	checkFiles(r.Config, report.about("configuration"))
	checkOwnCertificate(r.Config, report)
	samples := r.checkBackends(ctx, report)
	for _, s := range samples {
		roles = append(roles, s.roles()...)
	}
	if r.Config.Repository == nil {
		if len(r.Backends) == 0 {
			report.about("configuration").fail("users",
				errors.New("there is no backend and no repository, so nobody can log in"), "run gambridge init")
		}
		return roles
	}
	r.checkRepository(ctx, report.about("repository"))
	r.checkSecondFactorRoles(samples, roles, report.about("repository"))
	r.checkIdentification(ctx, samples, report)
	for _, service := range r.Config.Repository.Services {
		checkService(ctx, service, report.about(service.Type))
	}
	for _, t := range r.Config.Repository.AuthenticationTypes {
		r.checkProvider(ctx, t, report.about(t.Name))
	}
	r.checkApplications(roles, report.about("idp"))
	return roles
}

// checkBackends returns a sample of the users of each backend that works and can be asked without a password.
func (r *Rehearsal) checkBackends(ctx context.Context, report Report) (samples []sample) {
	for _, backend := range r.Backends {
		steps := backend.Check((&lockout.Attempt{Counter: r.FailedLogins()}).Into(ctx))
		for _, step := range steps {
			report(backend.Name, step)
		}
		if slices.ContainsFunc(steps, hasFailed) {
			continue
		}
		switch s, err := r.takeSample(ctx, backend); {
		case errors.Is(err, contract.ErrCannotRecheck): // The backend's own steps have said so.
		case err != nil:
			hint := cmp.Or(backends.NetworkHint(err), "a login would fail in the same way; check the server")
			report.about(backend.Name).fail("users", err, hint)
		default:
			samples = append(samples, s)
		}
	}
	for _, s := range samples {
		s.summarize(report.about(s.backend.Name), slices.ContainsFunc(samples, func(other sample) bool {
			return r.Config.ShareAChain(s.backend.Name, other.backend.Name) && other.admitted() > 0
		}))
	}
	return samples
}

func checkFiles(c *config.Config, report reporter) {
	for _, path := range []string{c.Log.File.Path, c.Log.Audit.Path} {
		if err := private.CheckWritable(path); path != "" && err != nil {
			report.fail("log", err, "its folder must exist, and the server's account be allowed to write there")
		}
	}
	files := c.Files
	if c.HoldsSecrets {
		files = append(slices.Clip(files), config.File{Path: c.Path, Use: config.Secret})
	}
	for _, file := range files {
		if file.Use != config.Read && private.IsExposed(file.Path) {
			report.warn("permissions", "every user of this machine can read %s; %s", file.Path, private.HowToProtect)
		}
	}
}

func checkOwnCertificate(c *config.Config, report Report) {
	if c.Certificate == nil {
		return
	}
	own := c.Certificate.Leaf
	if c.IDP != nil && len(c.TrustedProxies) == 0 {
		if public, err := url.Parse(c.IDP.URL); err == nil && own.VerifyHostname(public.Hostname()) != nil {
			report.about("idp").warn("url", "the certificate is for %s, so browsers will refuse it at %s",
				listed(certs.Names(own)), public.Hostname())
		}
	}
	if time.Now().After(own.NotAfter) {
		report.about("configuration").expiry("tls certificate", own, "renew it, since GAM and browsers refuse it")
	}
}
