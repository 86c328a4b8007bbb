package password

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
)

const keepOutcomeFor = 10 * time.Minute

// submissions gives a form that is sent again, by a double click or a reload, its first answer. Otherwise it would
// say that the old password is wrong, just after changing it.
type submissions struct {
	running singleflight.Group
	// sent holds the error, or nil, of each form whose old password was right.
	sent sync.Map
}

// changeOnce knows a form by its ticket, which also salts the digest of its passwords.
func (p *Page) changeOnce(ctx context.Context, ticket string, request Request) (contract.Result, error) {
	if ticket == "" {
		return p.Change(ctx, request)
	}
	digest := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %t",
		ticket, request.Login.Name, request.Login.Password, request.New, request.IsLocal))
	key := string(digest[:])
	shared, err, _ := p.submissions.running.Do(key, func() (any, error) {
		if earlier, isRepeated := p.submissions.sent.Load(key); isRepeated {
			err, _ := earlier.(error)
			return contract.Result{Status: contract.StatusOK}, err
		}
		// A second click hangs up on the first request.
		result, err := p.Change(context.WithoutCancel(ctx), request)
		if errors.As(err, new(backends.ChangeError)) || err == nil && result.Status == contract.StatusOK {
			p.submissions.sent.Store(key, err)
			time.AfterFunc(keepOutcomeFor, func() { p.submissions.sent.Delete(key) })
		}
		return result, err
	})
	result, _ := shared.(contract.Result)
	return result, err
}
