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

// longestReach is how long a failure can matter to any of the rules. It is 0 if they limit nothing.
func longestReach(rules []Rule) (longest time.Duration) {
	const tenYears = 10 * 365 * 24 * time.Hour
	for _, rule := range rules {
		if rule.Chained {
			longest = max(longest, time.Duration(min(float64(rule.Window)*float64(rule.Failures), float64(tenYears))))
		} else if rule.Failures > 0 {
			longest = max(longest, rule.Window)
		}
	}
	return longest
}

// standing is where a record stands under all its rules.
type standing struct {
	failed int
	// room is how many more failures the record may have. At 0, refusal says why.
	room    int
	refusal string
}

func standingOf(failures []Failure, rules []Rule, now time.Time) standing {
	s := standing{failed: len(failures), room: math.MaxInt}
	var times []time.Time
	for _, failure := range failures {
		times = append(times, failure.At)
	}
	slices.SortFunc(times, func(a, b time.Time) int { return b.Compare(a) })
	for _, rule := range rules {
		switch failed := rule.count(times, now); {
		case rule.Failures == 0:
		case failed < rule.Failures:
			s.room = min(s.room, rule.Failures-failed)
		case rule.Chained:
			s.room, s.refusal = 0, fmt.Sprintf("locked for up to %s after %d failed logins", rule.Window, failed)
		default:
			s.room, s.refusal = 0, fmt.Sprintf("%d failed logins within %s", failed, rule.Window)
		}
	}
	return s
}
