package ldap

import (
	"context"
	"slices"
	"time"

	"github.com/jackc/puddle/v2"

	"github.com/gambridge/gambridge/internal/base/repeat"
)

const (
	// warmEvery is well within maxIdle, and costs three small requests a minute.
	warmEvery = 40 * time.Second
	// provedFor is how long before a login a user connection may last have worked, and still be sent a password.
	provedFor = time.Second
)

// KeepWarm opens a connection of each kind in the background, and keeps them alive until Close, so that no login
// waits for one. It replaces them every few minutes. Without KeepWarm, all that begins with the first login.
func (b *Backend) KeepWarm() { b.keepWarm(0) }

func (b *Backend) keepWarm(firstAfter time.Duration) {
	b.warming.Do(func() {
		b.replicas.inBackground(func(ctx context.Context) { repeat.Every(ctx, firstAfter, b.warmEvery, b.warm) })
	})
}

// warm leaves failures to the next login or readiness probe, which report them.
func (b *Backend) warm(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, b.config.Timeout)
	defer cancel()
	for _, s := range b.replicas.servers {
		s.renew(ctx, s.service)
		s.renew(ctx, s.users)
	}
	if b.config.searchesFirst() {
		if b.groups.rootDN.Load() == nil {
			_, _ = b.groups.root(ctx, b.replicas.search)
		} else {
			_, _ = b.replicas.search(ctx, rootQuery(noAttributes...))
		}
	}
	b.replicas.prove(ctx, time.Now())
}

// renew closes the connections that nobody uses, and replaces those whose lifetime is nearly over. The new ones are
// opened first, as far as the pool has room, so that no login has to wait for one.
func (s *server) renew(ctx context.Context, pool *puddle.Pool[*conn]) {
	isOld := func(lease *puddle.Resource[*conn]) bool {
		return time.Since(lease.CreationTime()) > s.lifetime-2*warmEvery
	}
	old := 0
	closeIdleIf(pool, func(lease *puddle.Resource[*conn]) bool {
		isUnused := lease.IdleDuration() >= maxIdle
		if !isUnused && isOld(lease) {
			old++
		}
		return isUnused
	})
	started := time.Now()
	for range old {
		if pool.CreateResource(ctx) != nil {
			break
		}
	}
	closeIdleIf(pool, func(lease *puddle.Resource[*conn]) bool {
		return isOld(lease) && lease.CreationTime().Before(started)
	})
}

func closeIdleIf(pool *puddle.Pool[*conn], mustClose func(*puddle.Resource[*conn]) bool) {
	if pool.Stat().IdleResources() == 0 {
		return
	}
	// The most recent come first, and must go back last to be taken first.
	for _, lease := range slices.Backward(pool.AcquireAllIdle()) {
		if mustClose(lease) {
			lease.Destroy()
		} else {
			lease.ReleaseUnused()
		}
	}
}

func (r *replicas) prove(ctx context.Context, since time.Time) {
	if _, lease, err := r.userConnection(ctx, since); err == nil {
		r.releaseUser(lease, nil)
	}
}

// proveMeanwhile has a user connection proved while the search runs, unless one has just worked. It holds none for
// the login, so logins that wait for both kinds cannot block each other. The function that it returns waits.
func (r *replicas) proveMeanwhile(ctx context.Context, since time.Time) (wait func()) {
	if last := r.lastUserAnswer.Load(); last != nil && last.After(since) {
		return func() {}
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.prove(ctx, since)
	}()
	return func() { <-done }
}
