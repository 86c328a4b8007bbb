package sql

import (
	"context"
	"sync"
	"time"

	"github.com/gambridge/gambridge/internal/base/repeat"
)

// warmEvery is well within maxIdle.
const warmEvery = 40 * time.Second

// KeepWarm opens the connections that one login needs, in the background, and keeps them alive until Close. Without
// it, that begins with the first login.
func (b *Backend) KeepWarm() { b.keepWarm(0) }

func (b *Backend) keepWarm(firstAfter time.Duration) {
	if b.config.Driver == SQLite {
		return
	}
	b.warming.Do(func() {
		b.background.Go(func() { repeat.Every(b.closing, firstAfter, warmEvery, b.warm) })
	})
}

// neededConnections is the most that one login uses at a time.
func (b *Backend) neededConnections() int {
	needed := len(b.statements.details)
	switch {
	case b.engine.takesBatches:
		needed = 1
	case b.isLenient:
		needed = max(needed, 2) // See findRows.
	}
	return min(max(needed, 1), b.config.MaxConnections)
}

// warm leaves failures to the next login or readiness probe, which report them.
func (b *Backend) warm(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	var all sync.WaitGroup
	kept := 0
	for _, l := range b.pool.AcquireAllIdle() {
		isOld := time.Since(l.CreationTime()) > maxLifetime-2*warmEvery
		switch {
		case kept < b.neededConnections() && !isOld:
			kept++
			all.Go(func() { b.prove(ctx, l) })
		case isOld || l.IdleDuration() >= warmEvery:
			l.Destroy()
		default:
			l.ReleaseUnused()
		}
	}
	all.Wait()
	for tries := b.neededConnections(); tries > 0 && b.mayOpenOneMore(); tries-- {
		if b.pool.CreateResource(ctx) != nil {
			return
		}
		// The pool hands out the newest first.
		if l, err := b.pool.acquire(ctx); err == nil {
			b.prove(ctx, l)
		}
	}
}

func (b *Backend) mayOpenOneMore() bool {
	return int(b.pool.Stat().IdleResources()) < b.neededConnections() && !b.pool.isRefused.Load()
}

func (b *Backend) prove(ctx context.Context, l lease) {
	texts := []string{b.statements.user.text}
	for _, detail := range b.statements.details {
		texts = append(texts, detail.text)
	}
	b.pool.start(l, 1, func(ctx context.Context, c connection) ([]table, error) {
		if err := c.prepare(ctx, texts); err != nil {
			return nil, err
		}
		return c.run(ctx, []request{{text: b.selectValues("1"), limit: 1}})
	}).wait(ctx)
}
