package backends

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
	"github.com/gambridge/gambridge/internal/lockout"
)

const (
	// firstPace stands in until real checks have been timed.
	firstPace = 150 * time.Millisecond
	maxPace   = 3 * time.Second
)

// HideUnknownUsers answers [contract.StatusWrongPassword] wherever the answer
// would tell a stranger that an account does or does not exist. All these
// answers take as long as the slowest of the last 16 real password checks.
//
// Unknown names are counted too, and reach [contract.StatusThrottled] as real ones do. For a login that does not come
// through a repository, throttle counts them: give it the backends' limit, but do not share it with them.
func HideUnknownUsers(next contract.Authenticator, throttle *Throttle) contract.Authenticator {
	hiding := &hider{next: next, throttle: throttle}
	if source, can := next.(contract.Rechecker); can {
		return struct {
			*hider
			contract.Rechecker
		}{hiding, source}
	}
	return hiding
}

type hider struct {
	next     contract.Authenticator
	throttle *Throttle

	mu     sync.Mutex
	recent [16]time.Duration
	checks int
}

func (h *hider) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	// These are refused before any look-up, and must not pull the pace down.
	if refusal, refused := login.Screen(); refused {
		refusal.Status = contract.StatusWrongPassword
		return refusal, nil
	}
	start := time.Now()
	result, err := h.askCounting(ctx, login)
	// A real name is throttled sooner than an invented one is found to be, so that answer waits too.
	if err == nil && (result.Status == contract.StatusWrongPassword || result.Status == contract.StatusThrottled) {
		// A table checks each form of a password that has accents, so a real account takes that many times as long.
		pace := h.pace() * time.Duration(len(names.AccentForms(login.Password)))
		select {
		case <-time.After(pace - time.Since(start)):
		case <-ctx.Done():
		}
	}
	return result, err
}

func (h *hider) CountsGuesses() bool { return lockout.IsCounting(h.next) }

func (h *hider) askCounting(ctx context.Context, login contract.Login) (contract.Result, error) {
	attempt := h.throttle.join(ctx)
	if attempt == nil {
		return h.throttle.AttemptName(ctx, login.Name, func() (contract.Result, error) { return h.ask(ctx, login) })
	}
	attempt.Hides = true
	result, err := h.ask(ctx, login)
	if err != nil {
		return result, err
	}
	return attempt.Settle(ctx, result)
}

func (h *hider) ask(ctx context.Context, login contract.Login) (contract.Result, error) {
	asked := time.Now()
	result, err := h.next.Authenticate(ctx, login)
	switch {
	case err != nil:
	case result.Status == contract.StatusUnknownUser, result.Status == contract.StatusLocked, result.BeforePassword:
		result = disguise(result)
	case result.Status == contract.StatusOK, result.Status == contract.StatusWrongPassword:
		h.record(time.Since(asked))
	}
	return result, err
}

func disguise(result contract.Result) contract.Result {
	hidden := contract.Refuse(contract.StatusWrongPassword, "%s, hidden: %s", result.Status, result.Cause)
	hidden.Backend = result.Backend
	return hidden
}

func (h *hider) record(took time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.recent[h.checks%len(h.recent)] = min(took, maxPace)
	h.checks++
}

func (h *hider) pace() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.checks == 0 {
		return firstPace
	}
	return slices.Max(h.recent[:])
}
