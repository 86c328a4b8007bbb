package remote

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/gambridge/gambridge/gamclient"
)

const (
	// rereadAfter is well within the days by which providers announce a new certificate.
	rereadAfter = time.Hour
	// rereadPause keeps an outage, or a stranger's messages, from causing a request at every login.
	rereadPause = 10 * time.Second
	// rereadTimeout is short, because the copy at hand will do.
	rereadTimeout = 3 * time.Second
	keepCopyFor   = 90 * 24 * time.Hour
)

// document is what a provider publishes about itself. Its last good copy serves through an outage, and through a
// restart too if there are memos. Its zero value is ready.
type document[Parsed any] struct {
	mu            sync.Mutex
	parsed        *Parsed
	read, retried time.Time
}

type documentSource[Parsed any] struct {
	route, address string
	client         *http.Client
	memos          gamclient.Memos
	logger         *slog.Logger
	now            time.Time
	parse          func([]byte) (*Parsed, error)
}

// get reads the document again if the copy is old, or if it is doubted.
func (d *document[Parsed]) get(ctx context.Context, from documentSource[Parsed], isDoubted bool) (*Parsed, error) {
	d.mu.Lock()
	held := d.parsed
	isDue := held == nil || (isDoubted || from.now.Sub(d.read) >= rereadAfter) && from.now.Sub(d.retried) >= rereadPause
	if isDue && held != nil {
		d.retried = from.now
	}
	d.mu.Unlock()
	if !isDue {
		return held, nil
	}
	if held == nil {
		held = from.stored(ctx)
	}
	if held != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, rereadTimeout)
		defer cancel()
	}
	fresh, err := from.fetch(ctx)
	if err != nil && held != nil && from.logger != nil {
		from.logger.WarnContext(ctx, "the last good copy of the provider's "+from.route+" is used", "cause", err)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch {
	case err == nil:
		d.parsed, d.read = fresh, from.now
	case held == nil:
		return nil, err
	case d.parsed == nil:
		d.parsed, d.retried = held, from.now
	}
	return d.parsed, nil
}

func (from documentSource[Parsed]) fetch(ctx context.Context) (*Parsed, error) {
	status, text, err := call{route: from.route, address: from.address, accept: "*/*"}.send(ctx, from.client)
	if err != nil {
		return nil, err
	}
	if status != http.StatusOK {
		return nil, failure(from.route, status, "check its address")
	}
	parsed, err := from.parse(text)
	if err != nil {
		return nil, gamclient.ErrServiceFailed.Because("the provider's %s: %w", from.route, err)
	}
	if from.memos != nil {
		// Without this copy, only a restart during an outage suffers.
		_ = from.memos.ChangeMemo(ctx, "remote:"+from.address, func(gamclient.Memo) (gamclient.Memo, error) {
			return gamclient.Memo{Value: string(text), Expires: from.now.Add(keepCopyFor)}, nil
		})
	}
	return parsed, nil
}

func (from documentSource[Parsed]) stored(ctx context.Context) *Parsed {
	if from.memos == nil {
		return nil
	}
	memo, readErr := from.memos.Memo(ctx, "remote:"+from.address)
	if parsed, err := from.parse([]byte(memo.Value)); errors.Join(readErr, err) == nil {
		return parsed
	}
	return nil
}

func clock(now func() time.Time) time.Time {
	if now == nil {
		return time.Now()
	}
	return now()
}
