package directory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/base/secrets"
)

// ErrWrongPassword is the refusal of the service account's name or password.
var ErrWrongPassword = errors.New("the name or the password is wrong")

const (
	// maxWrongPasswords bounds the refused binds in a row, both at each server and at all servers together.
	// Some directories never forget a failure, so there is no further try before a reload.
	maxWrongPasswords = 2
	// retryWrongPasswordAfter is longer than the 30 minutes in which Active Directory usually forgets a failure.
	retryWrongPasswordAfter = 31 * time.Minute
	// retryRefusalAfter is for a refusal that counts as no failure, such as a disabled account.
	retryRefusalAfter = time.Minute
	// retrySilenceAfter sends the binds that are waiting to another replica, after a server has not answered one.
	retrySilenceAfter = 10 * time.Second
)

// serviceAccount binds the service account without ever locking it. It sends one bind at a time, to whichever
// server, so that every bind knows of all refusals before it.
type serviceAccount struct {
	name, password string
	Now            func() time.Time
	// turn is held during a bind, and guards the fields below.
	turn *semaphore.Weighted

	// all counts the failures at any server since the last accepted bind. byServer counts each server's own, by URL.
	all      bindFailures
	byServer map[string]*bindFailures
	// wasAccepted says that some server has accepted the password. Until then, an unanswered bind may have been a
	// failure that we did not see.
	wasAccepted bool
}

// bindFailures counts failed binds, and says why no other may be sent for now.
type bindFailures struct {
	wrongPasswords, unanswered int
	reason                     error
	retryAt                    time.Time
}

func (f *bindFailures) objection(now time.Time) error {
	if f.wrongPasswords >= maxWrongPasswords || now.Before(f.retryAt) {
		return f.reason
	}
	return nil
}

// stopUntil notes a refusal, and returns it with the time of the next try.
func (f *bindFailures) stopUntil(retryAt time.Time, refusal error) error {
	next := "before " + retryAt.Format("15:04") + " or a reload"
	if f.wrongPasswords >= maxWrongPasswords {
		next = "before a reload"
	}
	f.retryAt, f.reason = retryAt, setupError{fmt.Errorf("%w; it is not tried again %s", refusal, next)}
	return f.reason
}

// bindService binds a connection as the service account, unless earlier failures forbid that.
func (r *Replicas) bindService(ctx context.Context, c *Conn) error {
	a, url := r.Account, c.URL
	if err := a.turn.Acquire(ctx, 1); err != nil {
		return fmt.Errorf("waiting for another bind of the service account: %w", err)
	}
	defer a.turn.Release(1)
	if a.byServer[url] == nil {
		a.byServer[url] = &bindFailures{}
	}
	here := a.byServer[url]
	if err := cmp.Or(a.all.objection(a.Now()), here.objection(a.Now())); err != nil {
		return err
	}
	// The bind gets its whole time, however long it has waited for its turn.
	controls, err := c.Bind(context.WithoutCancel(ctx), c.StepTimeout, a.name, a.password)
	switch {
	case err == nil:
		a.wasAccepted, a.all, *here = true, bindFailures{}, bindFailures{}
		return nil
	case !IsAnswer(err):
		return a.noteSilence(here, fmt.Errorf("the bind of the service account %s was not answered: %w", a.name, err))
	case IsServerFailure(err):
		return secrets.Error(err, a.password)
	}
	return a.noteRefusal(here, url, bindVerdict(controls, err, false).Status, secrets.Error(err, a.password))
}

func (a *serviceAccount) noteSilence(here *bindFailures, err error) error {
	if !a.wasAccepted || errors.Is(err, context.DeadlineExceeded) {
		here.reason, here.retryAt = err, a.Now().Add(retrySilenceAfter)
	}
	if !a.wasAccepted {
		a.all.unanswered++
		_ = a.stopAllIfSpent(err) // This try is still an outage. The next ones get the refusal.
	}
	return err
}

func (a *serviceAccount) noteRefusal(here *bindFailures, url string, status contract.Status, err error) error {
	wait := retryRefusalAfter
	switch status {
	case contract.StatusWrongPassword, contract.StatusUnknownUser:
		here.wrongPasswords++
		a.all.wrongPasswords++
		wait, err = retryWrongPasswordAfter, fmt.Errorf("%w: %w", ErrWrongPassword, err)
	case contract.StatusLocked:
		wait = retryWrongPasswordAfter
	}
	refusal := fmt.Errorf("%s refuses the service account %s: %w", url, a.name, err)
	return cmp.Or(a.stopAllIfSpent(refusal), here.stopUntil(a.Now().Add(wait), refusal))
}

// stopAllIfSpent stops the binds to every server once too many may have failed, and then returns the reason.
func (a *serviceAccount) stopAllIfSpent(cause error) error {
	if a.all.wrongPasswords+a.all.unanswered < maxWrongPasswords {
		return nil
	}
	return a.all.stopUntil(a.Now().Add(retryWrongPasswordAfter), cause)
}
