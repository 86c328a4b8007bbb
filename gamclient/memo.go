package gamclient

import (
	"context"
	"time"

	"github.com/gambridge/gambridge/internal/identity/store"
)

// Memo is a text that all instances share, such as a step of a sign-in or a sealed key. Package idp keeps its own
// under names that start with "idp:", and package remote under "remote:".
type Memo struct {
	Value   string
	Expires time.Time
}

// Memos keeps them. [Repository] is one.
type Memos interface {
	Memo(ctx context.Context, name string) (Memo, error)
	ChangeMemo(ctx context.Context, name string, change func(Memo) (Memo, error)) error
}

// Memo returns the zero Memo if there is none, or it has expired.
func (r *Repository) Memo(ctx context.Context, name string) (memo Memo, err error) {
	err = r.read(ctx, func(tx store.Tx) error {
		row, err := tx.Memo(name, r.config.Now())
		memo = Memo(row)
		return err
	})
	return memo, err
}

// ChangeMemo stores what change makes of a memo, in one step for all instances. change may run more than once.
func (r *Repository) ChangeMemo(ctx context.Context, name string, change func(Memo) (Memo, error)) error {
	return r.write(ctx, func(tx store.Tx) error {
		if err := tx.Lock("memo " + name); err != nil {
			return err
		}
		old, err := tx.Memo(name, r.config.Now())
		if err != nil {
			return err
		}
		changed, err := change(Memo(old))
		if err != nil {
			return err
		}
		return tx.PutMemo(name, store.Memo(changed))
	})
}
