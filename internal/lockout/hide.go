package lockout

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/names"
)

const (
	// firstPace stands in until real checks have been timed.
	firstPace = 150 * time.Millisecond
	maxPace   = 3 * time.Second
)

// Hider gives the same answer, after the same time, whether or not an account exists. Its zero value is ready.
type Hider struct {
	mu     sync.Mutex
	recent [16]time.Duration
	checks int
}

// Ask hides the answer of source. throttle, which may be nil, limits the failures of unknown names.
func (h *Hider) Ask(
	ctx context.Context, source contract.Authenticator, throttle *Counter, login contract.Login,
) (contract.Result, error) {
	// These are refused before any look-up, and must not pull the pace down.
	if refusal, refused := login.Screen(); refused {
		refusal.Status = contract.StatusWrongPassword
		return refusal, nil
	}
	start := time.Now()
	result, err := h.askCounting(ctx, source, throttle, login)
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

func (h *Hider) askCounting(
	ctx context.Context, source contract.Authenticator, throttle *Counter, login contract.Login,
) (contract.Result, error) {
	attempt := throttle.Join(ctx, login.Name)
	if From(ctx) == nil {
		return attempt.ByName(ctx, login.Name, func() (contract.Result, error) { return h.ask(ctx, source, login) })
	}
	attempt.hides = true
	result, err := h.ask(ctx, source, login)
	if err != nil {
		return result, err
	}
	return attempt.CountUnknown(ctx, result)
}

func (h *Hider) ask(ctx context.Context, source contract.Authenticator, login contract.Login) (contract.Result, error) {
	asked := time.Now()
	result, err := source.Authenticate(ctx, login)
	switch {
	case err != nil:
	case isHidden(result):
		result = disguise(result)
	case result.Status == contract.StatusOK, result.Status == contract.StatusWrongPassword:
		h.record(time.Since(asked))
	}
	return result, err
}

// isHidden reports whether an answer would show that an account does or does not exist.
func isHidden(result contract.Result) bool {
	return result.Status == contract.StatusUnknownUser || result.Status == contract.StatusLocked || result.BeforePassword
}

func disguise(result contract.Result) contract.Result {
	hidden := contract.Refuse(contract.StatusWrongPassword, "%s, hidden: %s", result.Status, result.Cause)
	hidden.Backend = result.Backend
	return hidden
}

func (h *Hider) record(took time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.recent[h.checks%len(h.recent)] = min(took, maxPace)
	h.checks++
}

func (h *Hider) pace() time.Duration {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.checks == 0 {
		return firstPace
	}
	return slices.Max(h.recent[:])
}
