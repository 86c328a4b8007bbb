package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// cancelTime is how long a server may take to report that it has ended a query at the time limit.
const cancelTime = time.Second

// work sends statements on a connection and reads the answers.
type work func(context.Context, connection) ([]Table, error)

// exchange is work that is under way.
type exchange struct {
	done <-chan outcome
	// cut closes the connection, unless the work has ended.
	cut func()
}

type outcome struct {
	tables []Table
	err    error
}

// start runs work in the background, and gives the connection up afterwards.
//
// The connection keeps its place in the pool until the server has answered, even if no login waits for the answer
// any more. Cutting it sooner would not end a query that waits for a lock, so the server would collect our sessions.
// Each statement has the configured timeout. Only a server that is silent after that is cut off.
func (p *Pool) start(l lease, statements int, run work) exchange {
	limit := time.Duration(statements) * p.Timeout
	holding, cut := context.WithTimeout(context.Background(), limit+cancelTime)
	done, c := make(chan outcome, 1), l.Value()
	keep := context.AfterFunc(holding, c.sockets.cut)
	go func() {
		defer cut()
		running := context.Background()
		if p.isTimeout == nil { // The driver ends the query, since the server has no limit of ours.
			var cancel context.CancelFunc
			running, cancel = context.WithTimeout(running, limit)
			defer cancel()
		}
		var o outcome
		o.err = withoutCrash(func() (err error) {
			o.tables, err = run(running, c)
			return err
		})
		socket, wasCut := c.sockets.last(), !keep()
		switch hasFailed := socket != nil && socket.hasFailed.Load(); {
		case wasCut:
			o = outcome{err: errNoAnswer(holding)}
			discard(l)
		case hasFailed && o.err == nil:
			o = outcome{err: errors.New("the connection failed in the middle of an answer")}
			discard(l)
		case o.err == nil, !hasFailed && p.survives(o.err):
			l.Release()
		default:
			discard(l)
		}
		done <- o
	}()
	return exchange{done: done, cut: cut}
}

// send starts an exchange of these requests.
func (p *Pool) send(l lease, requests []Request) exchange {
	return p.start(l, len(requests), func(ctx context.Context, c connection) ([]Table, error) {
		return c.run(ctx, requests)
	})
}

// wait returns the outcome, or an error when ctx ends.
func (e exchange) wait(ctx context.Context) outcome {
	select {
	case o := <-e.done:
		return o
	case <-ctx.Done():
		return outcome{err: errNoAnswer(ctx)}
	}
}

// run answers the requests in one round trip: on one connection if the engine takes them together, else side by side.
// Its error names the request that failed.
func (p *Pool) run(ctx context.Context, requests []Request) ([]Table, error) {
	if len(requests) == 1 || p.takesBatches {
		return p.runOnOne(ctx, requests)
	}
	tables, failures := make([]Table, len(requests)), make([]error, len(requests))
	var all sync.WaitGroup
	for i := range requests {
		all.Go(func() {
			var one []Table
			if one, failures[i] = p.runOnOne(ctx, requests[i:i+1]); failures[i] == nil {
				tables[i] = one[0]
			}
		})
	}
	all.Wait()
	return tables, cmp.Or(failures...)
}

// runOnOne tries a second time if the connection breaks, because a pooled connection may have been closed by the
// server. The requests only read, so a second try is safe.
func (p *Pool) runOnOne(ctx context.Context, requests []Request) ([]Table, error) {
	o := p.ask(ctx, requests)
	if p.isBroken(o.err) && ctx.Err() == nil && p.Driver != SQLite {
		p.discardIdle() // Whatever killed one idle connection has killed the others.
		o = p.ask(ctx, requests)
	}
	if key := requests[max(len(o.tables), 1)-1].key; o.err != nil && key != "" {
		o.err = fmt.Errorf("%s: %w", key, o.err)
	}
	return o.tables, o.err
}

// isBroken reports a failure of the connection or the server, as opposed to the server's answer to a query.
func (p *Pool) isBroken(err error) bool {
	return err != nil && p.FaultOf(err) == FaultOutage && !p.survives(err)
}

func (p *Pool) ask(ctx context.Context, requests []Request) outcome {
	l, err := p.acquire(ctx)
	if err != nil {
		return outcome{err: err}
	}
	first := p.send(l, requests)
	if p.Driver == SQLite {
		return first.wait(ctx)
	}
	select {
	case o := <-first.done:
		return o
	case <-ctx.Done():
		return outcome{err: errNoAnswer(ctx)}
	case <-time.After(p.Timeout / 3):
		return p.askTwice(ctx, first, requests)
	}
}

// askTwice is for requests that have had no answer for a while. Either the query is slow, or a firewall has dropped
// the connection without a word. To tell which, askTwice sends them on the spare connection too, and takes the answer
// that comes first.
func (p *Pool) askTwice(ctx context.Context, first exchange, requests []Request) outcome {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	second := make(chan outcome, 1)
	go func() {
		defer p.spare.Reset() // Closes the connection once the server has answered, so that the next one is new too.
		if l, err := p.spare.Acquire(ctx); err == nil {
			if o := p.send(l, requests).wait(ctx); !p.isBroken(o.err) {
				second <- o
			}
		}
	}()
	select {
	case o := <-first.done:
		return o
	case o := <-second:
		first.cut()
		p.discardIdle()
		return o
	case <-ctx.Done():
		return outcome{err: errNoAnswer(ctx)}
	}
}
