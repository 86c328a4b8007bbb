package flow

import (
	"context"

	"github.com/gambridge/gambridge/gamclient"
)

// MemoName hides the handle, which is a secret, from the database.
func (f *Flow) MemoName(kind, handle string) string {
	return "idp:" + kind + ":" + f.Signer.signText(forMemo, handle)
}

// Keep stores a text, sealed, for the next step of a flow on any instance.
func (f *Flow) Keep(ctx context.Context, kind, handle, text string) error {
	name := f.MemoName(kind, handle)
	return f.Repository.ChangeMemo(ctx, name, func(gamclient.Memo) (gamclient.Memo, error) {
		return gamclient.Memo{Value: f.Signer.Seal(name, text), Expires: f.Now().Add(StepLifetime)}, nil
	})
}

// Kept returns what Keep has stored.
func (f *Flow) Kept(ctx context.Context, kind, handle string) (string, error) {
	name := f.MemoName(kind, handle)
	memo, err := f.Repository.Memo(ctx, name)
	text, opened := f.Signer.Open(name, memo.Value)
	if err == nil && !opened {
		err = gamclient.ErrStateExpired.Because("this step is not known, or began more than %s ago", StepLifetime)
	}
	return text, err
}

// spend succeeds once for a handle, on all instances together.
func (f *Flow) spend(ctx context.Context, kind, handle string) error {
	return f.Repository.ChangeMemo(ctx, f.MemoName(kind, handle), func(old gamclient.Memo) (gamclient.Memo, error) {
		if old.Value != "" {
			return old, gamclient.ErrStateNotFound.Because("this %s has been used already", kind)
		}
		return gamclient.Memo{Value: "spent", Expires: f.Now().Add(2 * StepLifetime)}, nil
	})
}
