package lockout

import (
	"fmt"
	"math"
	"slices"
	"time"
)

// Rule limits failures. The zero Rule limits nothing.
type Rule struct {
	Failures int
	Window   time.Duration
	// Chained counts failures that each came within Window of the one before, and refuses for Window after the
	// last. Otherwise those within the last Window count.
	Chained bool
}

// count takes the times of the failures, the newest first.
func (r Rule) count(times []time.Time, now time.Time) int {
	since := now.Add(-r.Window)
	for i, at := range times {
		if !at.After(since) {
			return i
		}
		if r.Chained {
			since = at.Add(-r.Window)
		}
	}
	return len(times)
}

// reach is how long a failure can matter.
func (r Rule) reach() time.Duration {
	const longest = 10 * 365 * 24 * time.Hour
	if !r.Chained {
		return r.Window
	}
	return time.Duration(min(float64(r.Window)*float64(r.Failures), float64(longest)))
}

// standing is where an account is under all its rules.
type standing struct {
	// room is how many more failures it may have. At 0, refusal says why.
	room    int
	refusal string
	// isClean says that no failure counts against it.
	isClean bool
	// own holds the accounts whose failures a right password clears.
	own []string
}

func standingOf(who Who, failures []Failure, rules []Rule, now time.Time) standing {
	s := standing{room: math.MaxInt}
	var times []time.Time
	for _, failure := range failures {
		if who.shares(failure.Who) && failure.Expires.After(now) {
			times = append(times, failure.At)
			if who.owns(failure.Who) && !slices.Contains(s.own, failure.Account) {
				s.own = append(s.own, failure.Account)
			}
		}
	}
	s.isClean = len(times) == 0
	slices.SortFunc(times, func(a, b time.Time) int { return b.Compare(a) })
	for _, rule := range rules {
		failed := rule.count(times, now)
		s.room = min(s.room, max(rule.Failures-failed, 0))
		switch {
		case failed < rule.Failures:
		case rule.Chained:
			s.refusal = fmt.Sprintf("locked for up to %s after %d failed logins", rule.Window, failed)
		default:
			s.refusal = fmt.Sprintf("%d failed logins within %s", failed, rule.Window)
		}
	}
	return s
}
