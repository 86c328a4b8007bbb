package idp

import (
	"context"

	"github.com/gambridge/gambridge/gamclient"
)

// memoName hides the handle, which is a secret, from the database.
func (p *Provider) memoName(kind, handle string) string {
	return "idp:" + kind + ":" + p.signer.signText(forMemo, handle)
}

// keep stores a text, sealed, for the next step of a flow on any instance.
func (p *Provider) keep(ctx context.Context, kind, handle, text string) error {
	name := p.memoName(kind, handle)
	return p.repository.ChangeMemo(ctx, name, func(gamclient.Memo) (gamclient.Memo, error) {
		return gamclient.Memo{Value: p.signer.seal(name, text), Expires: p.config.Now().Add(stepLifetime)}, nil
	})
}

func (p *Provider) kept(ctx context.Context, kind, handle string) (string, error) {
	name := p.memoName(kind, handle)
	memo, err := p.repository.Memo(ctx, name)
	text, opened := p.signer.unseal(name, memo.Value)
	if err == nil && !opened {
		err = gamclient.ErrStateExpired.Because("this step is not known, or began more than %s ago", stepLifetime)
	}
	return text, err
}

// spend succeeds once for a handle, on all instances together.
func (p *Provider) spend(ctx context.Context, kind, handle string) error {
	return p.repository.ChangeMemo(ctx, p.memoName(kind, handle), func(old gamclient.Memo) (gamclient.Memo, error) {
		if old.Value != "" {
			return old, gamclient.ErrStateNotFound.Because("this %s has been used already", kind)
		}
		return gamclient.Memo{Value: "spent", Expires: p.config.Now().Add(2 * stepLifetime)}, nil
	})
}
