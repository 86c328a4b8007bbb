package ldap

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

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
	// vouchedFor is how long after an accepted bind others need not take turns, so that a burst of logins is not held up.
	vouchedFor = time.Second
)

// serviceAccount sends one bind at a time, to whichever server, so that the first refusal stops all the others.
type serviceAccount struct {
	name, password string
	now            func() time.Time
	// turn guards the fields below.
	turn       chan struct{}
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
}

func newServiceAccount(config *Config) *serviceAccount {
	return &serviceAccount{
		name: config.BindDN, password: config.BindPassword, now: time.Now,
		turn: make(chan struct{}, 1), accepting: map[string]bool{}, refusing: map[string]bool{},
	}
}

// ShareServiceAccount makes two backends heed each other's refusals, if they use one account on a common server.
// Otherwise each would try a wrong password for itself. Call it before b is used.
func (b *Backend) ShareServiceAccount(other *Backend) {
	isSameAccount := strings.EqualFold(b.config.BindDN, other.config.BindDN) && b.config.BindPassword == other.config.BindPassword
	if isSameAccount && slices.ContainsFunc(b.config.URLs, func(url string) bool { return slices.Contains(other.config.URLs, url) }) {
		b.replicas.account = other.replicas.account
	}
}

func (a *serviceAccount) bind(ctx context.Context, c *conn, url string) error {
	select {
	case a.turn <- struct{}{}:
	case <-ctx.Done():
		return fmt.Errorf("waiting for another bind of the service account: %w", ctx.Err())
	}
	defer func() { <-a.turn }()
	if a.isBarred(url) {
		return a.refusal
	}
	overlaps := a.accepting[url] && a.now().Sub(a.acceptedAt) < vouchedFor
	if overlaps {
		<-a.turn
	}
	controls, err := c.bind(ctx, c.stepTimeout, a.name, a.password)
	if overlaps {
		a.turn <- struct{}{}
	}
	switch {
	case err == nil:
		a.acceptedAt, a.accepting[url], a.wrongPasswords = a.now(), true, 0
		delete(a.refusing, url)
	case !isServerFailure(err):
		a.noteRefusal(url, bindVerdict(controls, err, "").Status, secrets.Error(err, a.password))
		return a.refusal
	case a.acceptedAt.IsZero() && !isAnswer(err):
		if a.unanswered++; a.unanswered+a.wrongPasswords >= maxWrongPasswords {
			a.unanswered = 0
			a.bar(retryWrongPasswordAfter, fmt.Errorf("%s does not answer the bind of the service account %s: %w", url, a.name, err))
		}
	}
	return err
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
