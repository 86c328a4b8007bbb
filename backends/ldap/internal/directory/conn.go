package ldap

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-ldap/ldap/v3"
	"golang.org/x/sync/errgroup"
)

// maxAtOnce keeps the searches that one connection has under way below the 100 that OpenLDAP allows a stranger.
const maxAtOnce = 32

// conn is a connection that one login uses at a time.
type conn struct {
	session     *ldap.Conn
	raw         net.Conn
	stepTimeout time.Duration
	reused      bool
	// timedOut is set when a call has had no answer in time, which ends the connection.
	timedOut atomic.Bool
	// paging is held during a paged search, since OpenLDAP has one such state for each connection.
	paging sync.Mutex
}

// query is a search. A limit of 0 asks for every entry.
type query struct {
	base       string
	scope      int
	filter     string
	attributes []string
	limit      int
}

// answer is what the server said to one query.
type answer struct {
	entries []*ldap.Entry
	err     error
}

// searcher runs queries in one round trip, as the service account or as the user. Its error is a server's failure.
type searcher func(ctx context.Context, queries ...query) ([]answer, error)

func (search searcher) one(ctx context.Context, q query) ([]*ldap.Entry, error) {
	answers, err := search(ctx, q)
	if err != nil {
		return nil, err
	}
	return answers[0].entries, answers[0].err
}

// noAttributes asks for the DN alone.
var noAttributes = []string{"1.1"}

func rootQuery(attributes ...string) query {
	return query{scope: ldap.ScopeBaseObject, filter: "(objectClass=*)", attributes: attributes, limit: 1}
}

func (c *conn) close() {
	_ = c.raw.SetDeadline(time.Now()) // Frees a blocked write, which Close would wait for.
	_ = c.session.Close()
}

func (c *conn) isUsable() bool { return !c.timedOut.Load() && !c.session.IsClosing() }

// within keeps the deadline on the socket, because go-ldap's calls take no context and its own timeout
// does not cover a write. A caller that hangs up does not end the call, so its outcome is always known.
func (c *conn) within(ctx context.Context, limit time.Duration, call func() error) error {
	if overall, set := ctx.Deadline(); set {
		limit = min(limit, time.Until(overall))
	}
	if limit <= 0 {
		return fmt.Errorf("no time is left: %w", context.DeadlineExceeded)
	}
	alarm := time.AfterFunc(limit, func() {
		c.timedOut.Store(true)
		_ = c.raw.SetDeadline(time.Now())
	})
	err := call()
	if !alarm.Stop() {
		c.timedOut.Store(true)
	}
	if err != nil && !isAnswer(err) && c.timedOut.Load() {
		return fmt.Errorf("no answer: %w", context.DeadlineExceeded)
	}
	return err
}

// isAnswer tells a result code of the server from a failure to get one.
func isAnswer(err error) bool {
	failure, ok := errors.AsType[*ldap.Error](err)
	return ok && failure.ResultCode < ldap.ErrorNetwork
}

// ping proves that the server still hears this connection. Any answer will do.
func (c *conn) ping(ctx context.Context) error {
	if _, err := c.search(ctx, rootQuery(noAttributes...)); err != nil && !isAnswer(err) {
		return err
	}
	return nil
}

// bind asks for the password policy's verdict, without which OpenLDAP gives no reasons.
func (c *conn) bind(
	ctx context.Context, limit time.Duration, name, password string,
) (controls []ldap.Control, err error) {
	err = c.within(ctx, limit, func() error {
		result, err := c.session.SimpleBind(ldap.NewSimpleBindRequest(name,
			password, []ldap.Control{ldap.NewControlBeheraPasswordPolicy()}))
		if result != nil {
			controls = result.Controls
		}
		return err
	})
	return controls, err
}

// searchAll is the [searcher] of this connection. It sends the queries without waiting for each other.
func (c *conn) searchAll(ctx context.Context, queries ...query) ([]answer, error) {
	answers := make([]answer, len(queries))
	ask := func(i int) error {
		answers[i].entries, answers[i].err = c.search(ctx, queries[i])
		if answers[i].err != nil && isServerFailure(answers[i].err) {
			return answers[i].err
		}
		return nil
	}
	if len(queries) == 1 {
		return answers, ask(0)
	}
	var all errgroup.Group
	all.SetLimit(maxAtOnce)
	for i := range queries {
		all.Go(func() error { return ask(i) })
	}
	return answers, all.Wait()
}
