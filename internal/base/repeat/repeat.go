// Package repeat runs work in the background, until it is told to stop.
package repeat

import (
	"context"
	"time"
)

// Every runs work after first, and then again each time that pause has passed since it ended.
func Every(ctx context.Context, first, pause time.Duration, work func(context.Context)) {
	for wait := first; ; wait = pause {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
			work(ctx)
		}
	}
}
