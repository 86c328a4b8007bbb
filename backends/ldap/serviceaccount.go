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
)

// serviceAccount sends one bind at a time, to whichever server, so that the first refusal stops all the others.
type serviceAccount struct {
	name, password string
	now            func() time.Time
	// turn guards the fields below.
	turn           chan struct{}
	refusal        error
	retryAt        time.Time
	wrongPasswords int
}

func newServiceAccount(config *Config) *serviceAccount {
	return &serviceAccount{name: config.BindDN, password: config.BindPassword, now: time.Now, turn: make(chan struct{}, 1)}
}

// ShareServiceAccount makes two backends heed each other's refusals, if they use one account on a common server.
// Otherwise each would try a wrong password for itself. Call it before b is used.
func (b *Backend) ShareServiceAccount(other *Backend) {
	isSameAccount := strings.EqualFold(b.config.BindDN, other.config.BindDN) && b.config.BindPassword == other.config.BindPassword
	if isSameAccount && slices.ContainsFunc(b.config.URLs, func(url string) bool { return slices.Contains(other.config.URLs, url) }) {
		b.replicas.account = other.replicas.account
	}
}

func (a *serviceAccount) bind(ctx context.Context, c *conn) error {
	select {
	case a.turn <- struct{}{}:
		defer func() { <-a.turn }()
	case <-ctx.Done():
		return fmt.Errorf("waiting for another bind of the service account: %w", ctx.Err())
	}
	if a.refusal != nil && (a.wrongPasswords >= maxWrongPasswords || a.now().Before(a.retryAt)) {
		return a.refusal
	}
	controls, err := c.bind(ctx, c.stepTimeout, a.name, a.password)
	switch {
	case err == nil:
		a.refusal, a.wrongPasswords = nil, 0
	case !isServerFailure(err):
		a.noteRefusal(bindVerdict(controls, err, "").Status, secrets.Error(err, a.password))
		return a.refusal
	}
	return err
}

func (a *serviceAccount) noteRefusal(status contract.Status, err error) {
	wait := retryRefusalAfter
	switch status {
	case contract.StatusWrongPassword, contract.StatusUnknownUser:
		a.wrongPasswords++
		wait, err = retryWrongPasswordAfter, fmt.Errorf("%w: %w", ErrWrongServicePassword, err)
	case contract.StatusLocked:
		wait = retryWrongPasswordAfter
	}
	a.retryAt = a.now().Add(wait)
	next := "before " + a.retryAt.Format("15:04") + " or a reload"
	if a.wrongPasswords >= maxWrongPasswords {
		next = "before a reload"
	}
	err = fmt.Errorf("the directory refuses the service account %s: %w", a.name, err)
	a.refusal = setupError{fmt.Errorf("%w; it is not tried again %s", err, next)}
}
