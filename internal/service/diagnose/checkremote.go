package app

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/gamclient"
	"github.com/gambridge/gambridge/gamclient/remote"
	"github.com/gambridge/gambridge/internal/base/certs"
)

// checkRemote reads what a remote provider publishes, and says what to enter there.
func (a *App) checkRemote(ctx context.Context, t gamclient.AuthenticationType) (steps []backends.Step) {
	switch provider := t.VisitProvider.(type) {
	case *remote.OIDC:
		hasSignOut, err := provider.Check(ctx)
		steps = append(steps, backends.Step{
			Name: "discovery", Detail: provider.Issuer, Err: err, Hint: cmp.Or(backends.NetworkHint(err), "check issuer"),
		})
		steps = append(steps, lacksSignOut(t, err == nil && !hasSignOut)...)
	case *remote.SAML:
		steps = checkSAML(ctx, t, provider)
	}
	if !t.Redirects() || a.Provider == nil {
		return steps
	}
	tell := func(name, format string, args ...any) {
		steps = append(steps, backends.Step{Name: name, Detail: fmt.Sprintf(format, args...)})
	}
	ours := a.Provider.Addresses(t.Name)
	if provider, isSAML := t.VisitProvider.(*remote.SAML); isSAML {
		tell("our metadata", "give the provider %s, or enter the next lines there", ours.MetadataURL)
		tell("entity id", "%s", provider.OwnEntityID(ours))
	}
	tell("callback", "register %s at the provider", ours.Callback)
	if t.ForwardSignOut {
		tell("sign-out", "register %s at the provider as the address after a sign-out", ours.SignedOutURL)
	}
	return steps
}

func lacksSignOut(t gamclient.AuthenticationType, lacks bool) []backends.Step {
	if !t.ForwardSignOut || !lacks {
		return nil
	}
	return []backends.Step{
		{Name: "sign-out", Detail: "the provider names no address for it, so sign_out does nothing", Unwise: true},
	}
}

func checkSAML(ctx context.Context, t gamclient.AuthenticationType, provider *remote.SAML) []backends.Step {
	metadata, err := provider.Check(ctx)
	if err != nil {
		return []backends.Step{{Name: "metadata", Err: err, Hint: cmp.Or(backends.NetworkHint(err), "check metadata_url")}}
	}
	steps := []backends.Step{
		{Name: "metadata", Detail: metadata.EntityID + ", which signs people in at " + metadata.SignInURL},
	}
	if metadata.WantsSignedRequests && provider.Key == nil {
		steps = append(steps, backends.Step{
			Name: "requests", Detail: "the provider wants them signed; set cert_file and key_file", Unwise: true,
		})
	}
	last := slices.MaxFunc(metadata.Certificates, func(a, b *x509.Certificate) int {
		return a.NotAfter.Compare(b.NotAfter)
	})
	steps = append(steps,
		certificateEnd("provider's certificate", last, "have the provider renew it, and fetch its metadata again"))
	if provider.Key != nil {
		steps = append(steps, certificateEnd("our certificate", provider.Key.Leaf, "renew cert_file, and tell the provider"))
	}
	return append(steps, lacksSignOut(t, metadata.SignOutURL == "")...)
}

func certificateEnd(name string, certificate *x509.Certificate, fix string) backends.Step {
	day := certificate.NotAfter.Format(time.DateOnly)
	switch {
	case time.Until(certificate.NotAfter) <= 0:
		return backends.Step{Name: name, Err: errors.New("it expired on " + day), Hint: fix}
	case certs.EndsSoon(certificate):
		return backends.Step{Name: name, Detail: "valid only until " + day + "; " + fix, Unwise: true}
	}
	return backends.Step{Name: name, Detail: "valid until " + day}
}
