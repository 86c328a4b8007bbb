package backends

import (
	"context"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/lockout"
	"github.com/gambridge/gambridge/internal/source"
)

// The default limit of a [Throttle].
const (
	DefaultFailures = 5
	DefaultWindow   = 5 * time.Minute
)

// Throttle limits failed logins by account. A right password clears the count,
// and an outage adds nothing to it. A nil Throttle adds no limit.
//
// For a login that comes through a repository, the count is the repository's. Otherwise it is in memory, for at most
// 50,000 accounts. Past that, those with the fewest failures are forgotten, so a flood of names frees no throttled one.
type Throttle lockout.Counter

func (t *Throttle) counter() *lockout.Counter { return (*lockout.Counter)(t) }

// NewThrottle allows this many failures for an account within any window.
func NewThrottle(failures int, window time.Duration) *Throttle {
	throttle := &Throttle{}
	throttle.SetLimit(failures, window)
	return throttle
}

// SetLimit changes the limit and keeps the counts. Values below 1 mean the defaults.
func (t *Throttle) SetLimit(failures int, window time.Duration) {
	if failures < 1 {
		failures = DefaultFailures
	}
	if window < 1 {
		window = DefaultWindow
	}
	t.counter().SetLimits(lockout.Limits{Throttle: lockout.Rule{Failures: failures, Window: window}})
}

// Limit returns the limit in force. A nil Throttle has 0 failures, which means none.
func (t *Throttle) Limit() (failures int, window time.Duration) {
	if t == nil {
		return 0, 0
	}
	limit := t.counter().Limits().Throttle
	return limit.Failures, limit.Window
}

// Attempt runs check unless the account has used up its failures.
//
// Running attempts count as failures until they end, so parallel guesses cannot
// pass the limit. One that finds no room waits for them rather than being refused.
func (t *Throttle) Attempt(
	ctx context.Context, account string, check func() (contract.Result, error),
) (contract.Result, error) {
	return t.counter().Join(ctx, account).ByID(ctx, account, check)
}

// AttemptName is Attempt for when only the typed name is known. All spellings that a directory or a collation may
// take for one share a count. They may also be different people, so a right password clears only its own spelling's
// failures.
func (t *Throttle) AttemptName(
	ctx context.Context, name string, check func() (contract.Result, error),
) (contract.Result, error) {
	return t.counter().Join(ctx, name).ByName(ctx, name, check)
}

// HideUnknownUsers answers [contract.StatusWrongPassword] wherever the answer
// would tell a stranger that an account does or does not exist. All these
// answers take as long as the slowest of the last 16 real password checks.
//
// Unknown names are counted too, and reach [contract.StatusThrottled] as real ones do. For a login that does not come
// through a repository, throttle counts them: give it the backends' limit, but do not share it with them.
func HideUnknownUsers(next contract.Authenticator, throttle *Throttle) contract.Authenticator {
	hiding := &hider{handle: source.NewHandle(source.ChainOf(next)), next: next, throttle: throttle}
	if rechecker, can := next.(contract.Rechecker); can {
		return struct {
			*hider
			contract.Rechecker
		}{hiding, rechecker}
	}
	return hiding
}

type hider struct {
	handle
	next     contract.Authenticator
	throttle *Throttle
	answers  lockout.Hider
}

func (h *hider) Authenticate(ctx context.Context, login contract.Login) (contract.Result, error) {
	return h.answers.Ask(ctx, h.next, h.throttle.counter(), login)
}

func (h *hider) CountsGuesses() bool { return lockout.IsCounting(h.next) }
