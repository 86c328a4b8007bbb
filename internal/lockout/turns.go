package lockout

import (
	"context"
	"fmt"
	"sync"
)

// turns counts the password checks that are running in this process, by account. They count as failures until
// they end, so parallel guesses cannot pass a limit.
type turns struct {
	mu       sync.Mutex
	accounts map[string]*turn
}

type turn struct {
	holders int // guarded by turns.mu
	// mu is held while the failures are read or changed, so that a check is seen as running or as failed.
	mu      sync.Mutex
	running int
	// finished is closed when a check ends. It exists only while someone waits.
	finished chan struct{}
}

func (t *turns) hold(account string) *turn {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.accounts == nil {
		t.accounts = map[string]*turn{}
	}
	if t.accounts[account] == nil {
		t.accounts[account] = &turn{}
	}
	t.accounts[account].holders++
	return t.accounts[account]
}

func (t *turns) release(account string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.accounts[account].holders--; t.accounts[account].holders == 0 {
		delete(t.accounts, account)
	}
}

// begin waits for room among the running checks, rather than refuse a login that may be right.
// Unless it returns a refusal or an error, the caller must call end.
func (t *turn) begin(ctx context.Context, read func() (standing, error)) (refusal string, err error) {
	for {
		t.mu.Lock()
		s, err := read()
		if err != nil || s.room == 0 {
			t.mu.Unlock()
			return s.refusal, err
		}
		if t.running < s.room {
			t.running++
			t.mu.Unlock()
			return "", nil
		}
		if t.finished == nil {
			t.finished = make(chan struct{})
		}
		finished := t.finished
		t.mu.Unlock()
		select {
		case <-finished:
		case <-ctx.Done():
			return "", fmt.Errorf("waiting behind other logins of this account: %w", ctx.Err())
		}
	}
}

// end runs record and frees the place, as one step.
func (t *turn) end(record func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	record()
	t.running--
	if t.finished != nil {
		close(t.finished)
		t.finished = nil
	}
}
