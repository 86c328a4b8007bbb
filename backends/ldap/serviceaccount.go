package ldap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/gambridge/gambridge/contract"
	"github.com/gambridge/gambridge/internal/secrets"
)

// ErrWrongServicePassword is the directory's refusal of the service account's name or password.
// Each try with it counts towards locking that account.
var ErrWrongServicePassword = errors.New("the name or the password is wrong")

const (
	// A wrong password is tried once more, after the 30 minutes in which Active Directory usually forgets a failure.
	// Some directories never forget, so there is no third try.
	retryWrongPasswordAfter = 31 * time.Minute
	maxWrongPasswords       = 2
	// retryRefusalAfter is for a refusal that counts as no failure, such as a disabled account.
	retryRefusalAfter = time.Minute
	// vouchedFor is how long after an accepted bind two may run at once, so that a burst of logins is held up less.
	vouchedFor = time.Second
	// restAfterSilence lets another replica have the next bind.
	restAfterSilence = 10 * time.Second
)

// serviceAccount sends one bind at a time, to whichever server, so that the first refusal stops all the others.
type serviceAccount struct {
	name, password string
	now            func() time.Time
	// line is held by the bind that waits for room. A bind that is not vouched for takes all the room.
	line, room *semaphore.Weighted

	mu         sync.Mutex
	acceptedAt time.Time
	// accepting holds the URLs whose last answer was yes. One replica's refusal may be its own fault.
	accepting map[string]bool
	// refusal holds until retryAt for the other servers, and for those in refusing even after another's yes.
	refusal        error
	refusing       map[string]bool
	retryAt        time.Time
	wrongPasswords int
	// unanswered counts the binds that may have failed unseen, while the password has never been accepted.
	unanswered int
	silentAt   map[string]time.Time
}

func newServiceAccount(config *Config) *serviceAccount {
	return &serviceAccount{
		name: config.BindDN, password: config.BindPassword, now: time.Now,
		line: semaphore.NewWeighted(1), room: semaphore.NewWeighted(maxWrongPasswords),
		accepting: map[string]bool{}, refusing: map[string]bool{}, silentAt: map[string]time.Time{},
	}
}

// ShareServiceAccount makes two backends heed each other's refusals, if they use one account on a common server.
// Otherwise each would try a wrong password for itself. Call it before b is used.
func (b *Backend) ShareServiceAccount(other *Backend) {
	isSameAccount := strings.EqualFold(b.config.BindDN, other.config.BindDN) &&
		b.config.BindPassword == other.config.BindPassword
	if isSameAccount &&
		slices.ContainsFunc(b.config.URLs, func(url string) bool { return slices.Contains(other.config.URLs, url) }) {
		b.replicas.account = other.replicas.account
	}
}

func (a *serviceAccount) bind(ctx context.Context, c *conn, url string) error {
	taken, err := a.takeRoom(ctx, url)
	if err != nil {
		return fmt.Errorf("waiting for another bind of the service account: %w", err)
	}
	defer a.room.Release(taken)
	if err := a.objection(url); err != nil {
		return err
	}
	controls, err := c.bind(ctx, c.stepTimeout, a.name, a.password)
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case err == nil:
		a.acceptedAt, a.accepting[url], a.wrongPasswords = a.now(), true, 0
		delete(a.refusing, url)
	case !isServerFailure(err):
		a.noteRefusal(url, bindVerdict(controls, err, "").Status, secrets.Error(err, a.password))
		return a.refusal
	case a.acceptedAt.IsZero() && !isAnswer(err):
		a.silentAt[url] = a.now()
		if a.unanswered++; a.unanswered+a.wrongPasswords >= maxWrongPasswords {
			a.bar(retryWrongPasswordAfter,
				fmt.Errorf("%s does not answer the bind of the service account %s: %w", url, a.name, err))
		}
	}
	return err
}

func (a *serviceAccount) takeRoom(ctx context.Context, url string) (taken int64, err error) {
	if err := a.line.Acquire(ctx, 1); err != nil {
		return 0, err
	}
	defer a.line.Release(1)
	a.mu.Lock()
	if taken = maxWrongPasswords; a.accepting[url] && a.now().Sub(a.acceptedAt) < vouchedFor {
		taken = 1
	}
	a.mu.Unlock()
	return taken, a.room.Acquire(ctx, taken)
}

// objection says why no bind may go to this server now.
func (a *serviceAccount) objection(url string) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.isBarred(url) {
		return a.refusal
	}
	if at, wasSilent := a.silentAt[url]; wasSilent && a.now().Sub(at) < restAfterSilence {
		return errors.New("it has just left a bind of the service account unanswered")
	}
	return nil
}

func (a *serviceAccount) isBarred(url string) bool {
	if a.wrongPasswords >= maxWrongPasswords {
		return true
	}
	isCleared := !a.refusing[url] && (a.accepting[url] || !a.acceptedAt.IsZero() && a.wrongPasswords == 0)
	return a.refusal != nil && a.now().Before(a.retryAt) && !isCleared
}

func (a *serviceAccount) noteRefusal(url string, status contract.Status, err error) {
	wait := retryRefusalAfter
	switch status {
	case contract.StatusWrongPassword, contract.StatusUnknownUser:
		a.wrongPasswords++
		wait, err = retryWrongPasswordAfter, fmt.Errorf("%w: %w", ErrWrongServicePassword, err)
	case contract.StatusLocked:
		wait = retryWrongPasswordAfter
	}
	a.accepting[url], a.refusing[url] = false, true
	a.bar(wait, fmt.Errorf("%s refuses the service account %s: %w", url, a.name, err))
}

func (a *serviceAccount) bar(wait time.Duration, err error) {
	a.retryAt = a.now().Add(wait)
	next := "before " + a.retryAt.Format("15:04") + " or a reload"
	if a.wrongPasswords >= maxWrongPasswords {
		next = "before a reload"
	}
	a.refusal = setupError{fmt.Errorf("%w; it is not tried again %s", err, next)}
}
