package directory

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/gambridge/gambridge/backends"
	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

// UserConnection returns a connection that has worked since the given time, because a bind is never repeated:
// a second try with a wrong password would count twice towards a lockout.
func (r *Replicas) UserConnection(ctx context.Context, since time.Time) (Lease, error) {
	return r.use(ctx, usersPool, func(lease Lease) error {
		if c := lease.Value(); c.reused && lease.IdleDuration() > time.Since(since) {
			return c.Ping(ctx)
		}
		return nil
	})
}

func (r *Replicas) releaseUser(lease Lease, err error) {
	if err == nil || IsAnswer(err) {
		r.lastUserAnswer.Store(new(time.Now()))
	}
	lease.GiveBack(err)
}

func (r *Replicas) prove(ctx context.Context, since time.Time) {
	if lease, err := r.UserConnection(ctx, since); err == nil {
		r.releaseUser(lease, nil)
	}
}

// ProveMeanwhile has a user connection proved while the search runs, unless one has just worked. It holds none for
// the login, so logins that wait for both kinds cannot block each other. The function that it returns waits.
func (r *Replicas) ProveMeanwhile(ctx context.Context, since time.Time) (wait func()) {
	var proving sync.WaitGroup
	if last := r.lastUserAnswer.Load(); last == nil || !last.After(since) {
		proving.Go(func() { r.prove(ctx, since) })
	}
	return proving.Wait
}

// AfterBind gives the result of a login whose password was accepted. It searches on the user's own connection.
type AfterBind func(Searcher) (contract.Result, error)

// BindUser has the directory check the password, once. Another replica is asked only if a server answers that it
// could not check the password at all. then may be nil.
func (r *Replicas) BindUser(
	ctx context.Context, name, password string, provedSince time.Time, then AfterBind,
) (result contract.Result, err error) {
	for range r.servers {
		result, err = r.bindOnOneServer(ctx, name, password, provedSince, then)
		if !isControllerTrouble(err) || len(r.upServers()) == 0 {
			break
		}
	}
	return result, err
}

func (r *Replicas) bindOnOneServer(
	ctx context.Context, name, password string, provedSince time.Time, then AfterBind,
) (result contract.Result, err error) {
	lease, err := r.UserConnection(ctx, provedSince)
	if err != nil {
		return contract.Result{}, err
	}
	defer func() { r.releaseUser(lease, err) }()
	verdict, _, err := lease.SendPassword(ctx, name, password)
	if err != nil || verdict.Status != contract.StatusOK || then == nil {
		return verdict, err
	}
	return then(lease.Value().SearchAll)
}

// SendPassword also says whether the connection is now the user's, as it is with a password that must be changed.
// A server that gives no verdict on the password is passed over by the next logins.
func (lease Lease) SendPassword(
	ctx context.Context, name, password string,
) (verdict contract.Result, isBound bool, err error) {
	s := lease.server
	controls, err := lease.Value().Bind(ctx, s.config.Timeout, name, password)
	if err != nil && IsServerFailure(err) {
		s.markDown(retryOddServerAfter)
		if !expired(ctx) {
			s.dropConnections()
		}
		return contract.Result{}, false, fmt.Errorf("%s: the user's bind got no verdict: %w",
			s.URL, secrets.Error(err, password))
	}
	verdict = bindVerdict(controls, err, s.config.IsFreeIPA)
	isMissingHere := verdict.Status == contract.StatusUnknownUser && s.config.searchesFirst()
	if verdict.Status == contract.StatusMisconfigured || isMissingHere {
		s.markDown(retryOddServerAfter)
	}
	if err != nil && strings.Contains(verdict.Cause, err.Error()) {
		verdict.Cause = strings.Replace(verdict.Cause, err.Error(), secrets.Screen(err.Error(), password), 1)
	}
	backends.Trace(ctx, "bind", "as %s on %s: %s", name, s.URL, verdict.Status)
	return verdict, err == nil, nil
}
