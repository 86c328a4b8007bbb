package backends

import (
	"context"
	"time"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/lockout"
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
type Throttle struct {
	counter lockout.Counter
}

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
	t.counter.SetLimits(lockout.Limits{Throttle: lockout.Rule{Failures: failures, Window: window}})
}

// Limit returns the limit in force. A nil Throttle has 0 failures, which means none.
func (t *Throttle) Limit() (failures int, window time.Duration) {
	if t == nil {
		return 0, 0
	}
	limit := t.counter.Limits().Throttle
	return limit.Failures, limit.Window
}

// Attempt runs check unless the account has used up its failures.
//
// Running attempts count as failures until they end, so parallel guesses cannot
// pass the limit. One that finds no room waits for them rather than being refused.
func (t *Throttle) Attempt(
	ctx context.Context, account string, check func() (contract.Result, error),
) (contract.Result, error) {
	return t.count(ctx, account, check, (*lockout.Attempt).ByID)
}

// AttemptName is Attempt for when only the typed name is known. All spellings that a directory or a collation may
// take for one share a count. They may also be different people, so a right password clears only its own spelling's
// failures.
func (t *Throttle) AttemptName(
	ctx context.Context, name string, check func() (contract.Result, error),
) (contract.Result, error) {
	return t.count(ctx, name, check, (*lockout.Attempt).ByName)
}

type countBy func(*lockout.Attempt, context.Context, string, lockout.Check) (contract.Result, error)

func (t *Throttle) count(ctx context.Context, who string, check lockout.Check, by countBy) (contract.Result, error) {
	if attempt := t.join(ctx); attempt != nil {
		return by(attempt, ctx, who, check)
	}
	if t == nil {
		return check()
	}
	alone := &lockout.Attempt{Counter: &t.counter, Login: contract.Login{Name: who}, IsLastSource: true}
	alone.Obey(t.counter.Limits().Throttle)
	return by(alone, ctx, who, check)
}

// join adds this limit to the login's attempt, if somebody has begun one.
func (t *Throttle) join(ctx context.Context) *lockout.Attempt {
	attempt := lockout.From(ctx)
	if attempt != nil && t != nil {
		attempt.Obey(t.counter.Limits().Throttle)
	}
	return attempt
}
