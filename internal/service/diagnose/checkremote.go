package diagnose

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"net/http/httptrace"
	"os/exec"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/internal/base/certs"
	"github.com/gambridge/gambridge/internal/service/config"
)

const noSignOut = "the provider names no address for it, so sign_out does nothing"

// checkService checks that the program or the server which an authentication type calls is there.
func checkService(ctx context.Context, service config.Service, report reporter) {
	if service.Program != "" {
		path, err := exec.LookPath(service.Program)
		report(backends.Step{Name: "program", Detail: path, Err: err, Hint: "correct command, or make that file executable"})
		return
	}
	ctx, reportCertificate := watchCertificates(ctx, report)
	defer reportCertificate()
	status := 0
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, service.URL, nil)
	if err == nil {
		status, _, err = contract.Call(service.Client, request)
	}
	if err != nil {
		report.fail("connection", err, cmp.Or(backends.NetworkHint(err), "check the type's url"))
		return
	}
	report.ok("connection", "%s answers a GET with HTTP %d; only a real login can test more", request.URL.Host, status)
}

// checkProvider reads what a remote provider publishes, and says what to enter there.
func (r *Rehearsal) checkProvider(ctx context.Context, t gamclient.AuthenticationType, report reporter) {
	ctx, reportCertificate := watchCertificates(ctx, report)
	defer reportCertificate()
	switch provider := t.VisitProvider.(type) {
	case *remote.OIDC:
		hasSignOut, err := provider.Check(ctx)
		report(backends.Step{
			Name: "discovery", Detail: provider.Issuer, Err: err, Hint: cmp.Or(backends.NetworkHint(err), "check issuer"),
		})
		if t.ForwardSignOut && err == nil && !hasSignOut {
			report.warn("sign-out", noSignOut)
		}
	case *remote.SAML:
		checkSAML(ctx, t, provider, report)
	}
	if !t.Redirects() || r.Provider == nil {
		return
	}
	ours := r.Provider.Addresses(t.Name)
	if provider, isSAML := t.VisitProvider.(*remote.SAML); isSAML {
		report.ok("our metadata", "give the provider %s, or enter the next lines there", ours.MetadataURL)
		report.ok("entity id", "%s", provider.OwnEntityID(ours))
	}
	report.ok("callback", "register %s at the provider", ours.Callback)
	if _, isOpenID := t.VisitProvider.(*remote.OIDC); isOpenID {
		report.ok("back-channel logout", "register %s at the provider, if it can send one", ours.BackChannelURL)
	}
	if t.ForwardSignOut {
		report.ok("sign-out", "register %s at the provider as the address after a sign-out", ours.SignedOutURL)
	}
}

func checkSAML(ctx context.Context, t gamclient.AuthenticationType, provider *remote.SAML, report reporter) {
	metadata, err := provider.Check(ctx)
	if err != nil {
		report.fail("metadata", err, cmp.Or(backends.NetworkHint(err), "check metadata_url"))
		return
	}
	report.ok("metadata", "%s, which signs people in at %s", metadata.EntityID, metadata.SignInURL)
	if metadata.WantsSignedRequests && provider.Key == nil {
		report.warn("requests", "the provider wants them signed; set cert_file and key_file")
	}
	last := slices.MaxFunc(metadata.Certificates, func(a, b *x509.Certificate) int {
		return a.NotAfter.Compare(b.NotAfter)
	})
	report.expiry("provider's certificate", last, "have the provider renew it, and fetch its metadata again")
	if provider.Key != nil {
		report.expiry("our certificate", provider.Key.Leaf, "renew cert_file, and tell the provider")
	}
	if t.ForwardSignOut && metadata.SignOutURL == "" {
		report.warn("sign-out", noSignOut)
	}
}

// watchCertificates returns a context for requests, and a function to call after them. That function warns if a
// server's certificate expires soon.
func watchCertificates(ctx context.Context, report reporter) (context.Context, func()) {
	var expiring atomic.Pointer[x509.Certificate]
	trace := &httptrace.ClientTrace{TLSHandshakeDone: func(state tls.ConnectionState, err error) {
		if err != nil {
			return
		}
		if first := certs.FirstToEnd(state.PeerCertificates); certs.EndsSoon(first) {
			expiring.Store(first)
		}
	}}
	return httptrace.WithClientTrace(ctx, trace), func() {
		if certificate := expiring.Load(); certificate != nil {
			report.expiry("server's certificate", certificate, "have it renewed")
		}
	}
}

// expiry reports until when a certificate is valid.
func (report reporter) expiry(name string, certificate *x509.Certificate, fix string) {
	day := certificate.NotAfter.Format(time.DateOnly)
	switch {
	case time.Until(certificate.NotAfter) <= 0:
		report.fail(name, errors.New("it expired on "+day), fix)
	case certs.EndsSoon(certificate):
		report.warn(name, "valid only until %s; %s", day, fix)
	default:
		report.ok(name, "valid until %s", day)
	}
}
