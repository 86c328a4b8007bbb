//go:build unix

package testserver

import (
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// Clock moves only when it is told to.
type Clock struct{ passed atomic.Int64 }

// Now starts in 2030.
func (c *Clock) Now() time.Time {
	return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(c.passed.Load()))
}

// Pass moves the clock on.
func (c *Clock) Pass(d time.Duration) { c.passed.Add(int64(d)) }

// Log collects what goroutines write.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *Log) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// InParallel runs work this many times at once, and counts the outcomes.
func InParallel[Outcome comparable](times int, work func(i int) Outcome) map[Outcome]int {
	outcomes, start := make([]Outcome, times), make(chan struct{})
	var all sync.WaitGroup
	for i := range outcomes {
		all.Go(func() {
			<-start
			outcomes[i] = work(i)
		})
	}
	close(start)
	all.Wait()
	counts := map[Outcome]int{}
	for _, outcome := range outcomes {
		counts[outcome]++
	}
	return counts
}
